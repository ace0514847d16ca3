"""Where nodes are undefined: which operand can make one so, and the operation whose domain says when."""

from typing import Any, NamedTuple

from gossip_jax import operations
from gossip_jax.model import graph
from gossip_jax.model.graph import Node
from gossip_jax.operations import Operation
from gossip_jax.operations.record import EVERYWHERE


class Use(NamedTuple):
    """The operation that takes an operand's value."""

    op: Operation
    param: tuple[float, ...] = ()

    @property
    def harmless(self) -> float:
        """Return an operand at which the operation has a value."""
        return 0.0 if 1.0 in self.op.poles else 1.0

    @property
    def is_partial(self) -> bool:
        return self.op.domain != EVERYWHERE or bool(self.op.poles)

    def __reduce__(self) -> tuple[Any, ...]:
        return _named_use, (self.op.name, self.param)  # an operation's rules do not pickle


def _named_use(name: str, param: tuple[float, ...]) -> Use:
    return Use(operations.power(*param) if param else operations.FUNCTIONS[name], param)


class Claim(NamedTuple):
    """The data of a "within" node: a test for NaN has taken its operand to be in the domain of this use."""

    use: Use
    term: str  # the formula that may be undefined
    place: str  # of the test, in the user's code


LOGARITHM = Use(operations.LOG)


def critical_operand(node: Node) -> tuple[int, Use | None]:
    """Return the place of the operand that may make the node undefined or overflow, and its use if any.

    A power whose exponent is not one number counts as a logarithm: it is defined at least where that is.
    """
    if node.kind == "div":
        return 1, Use(operations.power(-1), (-1.0,))
    if node.kind == "pow" and graph.is_float(node.args[1]):
        c = node.args[1].data
        return 0, (Use(operations.power(c), (c,)) if c < 0 or c % 1 > 0 else None)
    if node.kind in ("log", "pow", "variable_pow"):
        return 0, LOGARITHM
    op = operations.FUNCTIONS.get(node.kind)
    return 0, (None if op is None or op.integral else Use(op))

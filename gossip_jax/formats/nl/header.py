"""The ten lines of text that begin every .nl file."""

from collections.abc import Iterator
from dataclasses import dataclass

from gossip_jax.formats.source import SourceFile, quoted

# For each line after the first: the fewest numbers that it may hold, and what they count.
_LINES = (
    (3, "variables, constraints and objectives"),
    (2, "nonlinear constraints and objectives"),
    (2, "network constraints"),
    (3, "nonlinear variables"),
    (2, "network variables and functions"),
    (5, "discrete variables"),
    (2, "nonzeros"),
    (2, "name lengths"),
    (5, "defined variables"),
)
_MOST = 6  # numbers on a line; those left out are zero
_BYTE_ORDERS = {0: "=", 1: "<", 2: ">"}  # by the kind of arithmetic
LINES = 1 + len(_LINES)


@dataclass(frozen=True)
class Header:
    options: tuple[int, ...]  # AMPL's, which a .sol file must repeat
    tolerance: float | None  # likewise; it follows the options if the second is 3
    commented: bool
    byte_order: str  # as `struct` writes it
    variables: int
    constraints: int
    objectives: int
    logical: int
    nonlinear_in: tuple[int, int, int]  # variables: in constraints, in objectives, in both
    discrete_in: tuple[int, int, int]  # of these: in constraints only, in objectives only, in both
    binary: int  # among the linear variables
    integer: int  # likewise
    nonzeros: tuple[int, int]  # in the constraints' gradients, and in the objectives'
    defined: int

    def integers(self, objective: set[int]) -> list[int]:
        """List the integer variables, which only their places mark. `objective` holds the objective's."""
        constraints, objectives, both = self.nonlinear_in
        ends = [constraints, max(constraints, objectives), both]
        own = range(constraints, constraints + objectives - both)
        if objectives <= constraints and objectives > both:  # JuMP then puts the objective's own ones first
            ends[1] = objectives
        elif not self.commented and len(objective) == objectives and objective == {*range(both), *own}:
            ends[1] = own.stop  # unlike AMPL, JuMP does not count the constraints' ones among the objective's
        runs = [*zip(ends, self.discrete_in, strict=True), (self.variables, self.binary + self.integer)]
        return [k for end, count in runs for k in range(end - count, end)]

    def binaries(self) -> range:
        return range(self.variables - self.integer - self.binary, self.variables - self.integer)


def read_header(source: SourceFile, lines: Iterator[str]) -> Header:
    first = next(lines, "").strip()
    if first[:1] not in ("g", "b"):
        raise source.damaged(
            f"an .nl file begins with g or b, not {quoted(first)}" if first else "it is empty"
        )
    options, tolerance = _options(source, first[1:].partition("#")[0].split())
    rows = []
    for least, what in _LINES:
        line = next(lines, "")
        words = line.partition("#")[0].split()
        if len(words) < least or not all(map(_is_count, words)):
            raise source.unexpected(f"the counts of {what}", line)
        rows.append([*map(int, words), *[0] * _MOST])
    sizes, _, _, places, machine, discrete, nonzeros, _, defined = rows
    variables, constraints, objectives, _, _, logical = sizes[:6]
    in_constraints, in_objectives, in_both = places[:3]
    binary, integer, discrete_in_both, discrete_in_constraints, discrete_in_objectives = discrete[:5]
    arithmetic = machine[2]
    if max(variables, constraints, objectives, sum(defined)) > len(source.content):
        raise source.damaged("the header counts more than the file can hold, so it may be cut short", 2)
    if (
        max(in_constraints, in_objectives) + binary + integer > variables
        or not discrete_in_both <= in_both <= min(in_constraints, in_objectives)
        or discrete_in_constraints > in_constraints - in_both
        or discrete_in_objectives > in_objectives - in_both
    ):
        raise source.damaged("the header's counts of nonlinear and discrete variables do not fit together", 7)
    if first[0] == "b" and arithmetic not in _BYTE_ORDERS:
        cause = f"binary arithmetic of kind {arithmetic} is not supported: write the file as text"
        raise source.refused(cause, 6)
    return Header(
        options=options,
        tolerance=tolerance,
        commented="#" in first,
        byte_order=_BYTE_ORDERS.get(arithmetic, "="),
        variables=variables,
        constraints=constraints,
        objectives=objectives,
        logical=logical,
        nonlinear_in=(in_constraints, in_objectives, in_both),
        discrete_in=(discrete_in_constraints, discrete_in_objectives, discrete_in_both),
        binary=binary,
        integer=integer,
        nonzeros=(nonzeros[0], nonzeros[1]),
        defined=sum(defined),
    )


def _is_count(word: str) -> bool:
    return word.isascii() and word.isdigit() and len(word) < 19  # it fits 64 bits


def _options(source: SourceFile, words: list[str]) -> tuple[tuple[int, ...], float | None]:
    count = int(words[0]) if words and _is_count(words[0]) else 0
    given = words[1 : 1 + count]
    if (words and not _is_count(words[0])) or not all(_is_count(word.removeprefix("-")) for word in given):
        raise source.unexpected("AMPL's options after the first letter", *words)
    options = tuple(map(int, given))
    if options[1:2] != (3,):
        return options, None
    return options, source.number(words[1 + count]) if len(words) > 1 + count else 0.0

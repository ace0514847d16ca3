"""The extensive form of a small problem, which takes turns with the prices.

Few scenarios leave a wide duality gap and many leave a hopeless tree, and no rule tells where one ends.
"""

from functools import cached_property

from gossip_jax.forest import Forest
from gossip_jax.methods.extensive.whole_tree import WholeTree
from gossip_jax.methods.state import Forests
from gossip_jax.runtime import Work

_MOST_COLUMNS = 1500  # beyond which a node of the whole takes about as long as a priced problem
_COLUMNS_EACH = 2000  # over the nodes that the tree gets for each priced problem, so that both take as long
_TURN = 12  # priced problems, which are enough for most solves


class Rival:
    def __init__(self, forests: Forests) -> None:
        systems = [block.system for block in forests.scenarios.blocks]
        self._forests = forests
        self._columns = sum(s.members * (s.structure.columns - s.first) for s in systems)
        self._counters = forests.scenarios.runtime.counters
        self._matched = self._counters[Work.DUAL_EVALUATION]  # the priced problems that it has had nodes for

    @cached_property
    def _forest(self) -> Forest:
        bounds = self._forests.bounds
        return WholeTree(self._forests, self._forests.scenarios.root, bounds.lower, bounds.prove).forest

    def catch_up(self) -> None:
        """Search the tree for as long as the prices have had since its last turn."""
        bounds = self._forests.bounds
        behind = self._counters[Work.DUAL_EVALUATION] - self._matched
        if self._columns <= _MOST_COLUMNS and behind >= _TURN:
            self._matched += behind
            self._forest.grow(bounds.tolerance, bounds.cutoff, behind * _COLUMNS_EACH / self._columns)

"""One tree of families, which branches until the twins agree on an integer first stage."""

import heapq
import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gossip_jax.forest.pseudocosts import Branchings, Pseudocosts
from gossip_jax.methods.benders.enumeration import Key, key_of
from gossip_jax.methods.coordination.families import Families, Family
from gossip_jax.methods.state.master_answers import MasterAnswer
from gossip_jax.runtime.steps import Site

_FAMILIES_PER_PARENT = 30  # made so far, for each parent in a round: the first rounds teach the pseudocosts
_MOST_TWINS = 512  # of the parents in a round; more gain nothing, and would make the turns long
_PLUNGE_SHARES = 1.0, 0.2  # of the other rounds' parents, that plunges may split: in a young tree, and later
_YOUNG = 400  # families
_FIRST_WAIT = 15.0  # parents before the first plunge, since the portfolio judges the tree by its bound
_MOST_REPEATS = 8  # of one box with new tangents, after which its point goes to a primal problem
_MEMORY_SHARE = 0.2  # beyond which a family keeps its parent's twins instead of its own


class Ranking(NamedTuple):
    """Better scores than the pseudocosts', for splitting one family."""

    family: int
    score: np.ndarray  # (first,)


@dataclass
class Splitting(Site):
    """Families that are about to be split, each on the variable of its highest score."""

    lps: Families
    families: list[Family]
    gains: np.ndarray  # (families, 2, first): what the pseudocosts expect of the lower and the upper parts
    score: np.ndarray  # (families, first): zero for a variable that is not disputed
    cutoff: float

    def accept(self, finding: Ranking) -> bool:
        changed = finding.score.argmax() != self.score[finding.family].argmax()
        self.score[finding.family] = finding.score
        return bool(changed)


class _Child(NamedTuple):
    family: Family
    column: int = -1  # none for a box that is bounded again, or whose split teaches nothing
    side: int = 0
    promise: float = 0.0


class FamilyTree:
    """A `Master` for NGBD's enumeration. Between rounds on its lowest families, it plunges for points."""

    points_left = np.inf

    def __init__(self, lps: Families) -> None:
        self._lps = lps
        self._scenarios = lps.scenarios
        self._limits = lps.scenarios.runtime.limits
        self._pseudocosts = Pseudocosts(lps.scenarios.blocks[0].system.structure)
        self._open: list[tuple[float, int, Family]] = []  # a heap, in which the newest of equals comes first
        self._order = itertools.count(0, -1)
        self._plunge: list[Family] = []  # the open family that is split next, if any; it is not in the heap
        self._is_plunging = False
        self._plunge_credit = -_FIRST_WAIT  # parents that plunges may split
        self._made = 0
        self._known: set[Key] = set()  # the points whose bounds the enumeration keeps
        self._proposed: dict[Key, float] = {}  # the last answer's points, with their bounds
        (root,) = lps.bounded([lps.root()])
        self._room = _MEMORY_SHARE * self._limits.memory / sum(t.nbytes for own in root.twins for t in own)
        self._push(root)

    @property
    def bound(self) -> float:
        """Return the least bound of the open families."""
        lowest = [family for _, _, family in self._open[:1]]
        return min((family.bound for family in lowest + self._plunge), default=np.inf)

    def value(self, point: np.ndarray) -> float:
        return self._proposed[self._key(point)]

    def visit(self, point: np.ndarray) -> float:
        self.exclude(point)
        return self.value(point)

    def exclude(self, point: np.ndarray) -> None:
        self._known.add(self._key(point))

    def propose(self, cutoff: float, gap: float) -> MasterAnswer:
        """Do one round, and return the new points on which some family's twins agree."""
        self._limits.check(nodes_wanted=2)
        self._proposed = {}
        parents = self._parents(cutoff)
        disputed = [family for family in parents if family.choices.disputed.any()]
        children = self._split(disputed, cutoff) if disputed else []
        for family in parents:
            if family not in disputed:
                children += self._settle(family)
        if children:
            self._enter(children, cutoff)
        points = [np.array(key) for key in sorted(self._proposed, key=self._proposed.__getitem__)]
        # Each family that is gone was above some cutoff, and those only fall.
        return MasterAnswer(min(self.bound, cutoff), points, self.bound < cutoff)

    def _key(self, point: np.ndarray) -> Key:
        return key_of(point, self._scenarios.integer)

    def _push(self, family: Family) -> None:
        heapq.heappush(self._open, (family.bound, next(self._order), family))

    def _parents(self, cutoff: float) -> list[Family]:
        """Take out the plunge's family if there is one, or else the lowest ones."""
        parents = self._plunge
        self._plunge = []
        if parents:
            self._plunge_credit -= 1
        else:
            count = min(self._made // _FAMILIES_PER_PARENT, _MOST_TWINS // self._scenarios.count)
            count = min(max(count, 1), len(self._open), self._limits.nodes_left // 2)
            parents = [heapq.heappop(self._open)[2] for _ in range(count)]
            self._plunge_credit += count * _PLUNGE_SHARES[0 if self._made < _YOUNG else 1]
            self._is_plunging = self._plunge_credit > 0
        return [family for family in parents if family.bound < cutoff]

    def _split(self, families: list[Family], cutoff: float) -> list[_Child]:
        distance = np.array([family.choices.distance for family in families])
        disputed = np.array([family.choices.disputed for family in families])
        columns = slice(disputed.shape[1])
        score = disputed * distance.prod(axis=1) * self._pseudocosts.weights.fractional[columns]
        gains = distance * self._pseudocosts.fractional_rates[:, columns]
        self._scenarios.schedule.run(site := Splitting(self._lps, families, gains, score, cutoff))
        return [
            _Child(family.part(j, side, family.choices.value[j]), j, side, -family.choices.distance[side, j])
            for family, j in zip(families, np.where(disputed, site.score, -1).argmax(axis=1), strict=True)
            for side in (0, 1)
        ]

    def _settle(self, family: Family) -> list[_Child]:
        """Refine a family whose twins agree, or propose its point, or part that point from the rest."""
        lo, hi = family.box
        point = family.choices.mean.round() + 0.0
        key = self._key(point)
        if family.choices.is_loose and family.repeats < _MOST_REPEATS:
            return [_Child(replace(family, repeats=family.repeats + 1))]
        if key not in self._known:
            self._proposed[key] = family.bound
            self._push(family)
            return []
        if not len(free := np.flatnonzero(lo < hi)):
            return []
        j = free[(point > lo)[free].argmax()]  # a variable that is on decides most
        return [_Child(family.part(j, side, max(point[j] - 1, lo[j]))) for side in (0, 1)]

    def _enter(self, children: list[_Child], cutoff: float) -> None:
        """Bound the children and learn from them. A plunge goes on with the better of the first two."""
        before, column, side, promise = zip(*children, strict=True)
        families = self._lps.bounded(list(before))
        self._made += len(families)
        self._limits.nodes += len(families)
        made = Branchings(*map(np.array, (column, side, promise, [family.bound for family in before])))
        self._pseudocosts.learn(made, np.minimum([family.bound for family in families], cutoff))
        deepest = min(families[:2], key=lambda family: family.bound)
        for family, unbounded in zip(families, before, strict=True):
            if not family.bound < cutoff:
                continue
            if len(self._open) > self._room and not family.choices.is_loose:
                family.twins = unbounded.twins
            if family is deepest and self._is_plunging:
                self._plunge.append(family)
            else:
                self._push(family)

"""The segments of an .nl file, each introduced by a letter."""

import math
from collections.abc import Callable, Container, Sequence
from functools import partial

from gossip_jax.formats.nl.expressions import ExpressionReader, Term
from gossip_jax.formats.nl.fields import Records
from gossip_jax.formats.nl.header import Header
from gossip_jax.formats.source import SourceFile, quoted
from gossip_jax.model import Node

_REAL_SUFFIX = 4  # a flag in a suffix's kind; the two lowest bits say what it is attached to
_BOTH, _UPPER, _LOWER, _FREE, _EQUAL, _COMPLEMENTARY = "0", "1", "2", "3", "4", "5"  # the kinds of range
_RANGE_FIELDS = {_BOTH: "dd", _UPPER: "d", _LOWER: "d", _FREE: "", _EQUAL: "d"}


class SegmentReader:
    """All segments of a file, in tables by letter and then by the index of a constraint or objective."""

    def __init__(
        self, source: SourceFile, header: Header, records: Records, variables: Sequence[Node]
    ) -> None:
        self._source = source
        self._header = header
        self._records = records
        self._expressions = ExpressionReader(source, records, variables)
        self.maximize = False
        self.nonlinear: dict[str, dict[int, Term]] = {"C": {}, "O": {}}
        self.linear: dict[str, dict[int, dict[int, float]]] = {"J": {}, "G": {}}
        self.ranges: dict[str, list[tuple[float, float]]] = {}  # of constraints (r) and variables (b)
        self.start: dict[int, float] = {}
        self.suffixes: dict[str, dict[int, float]] = {}  # of variables, by name
        self._mentioned: dict[int, set[int]] = {}  # the variables in each constraint's nonlinear part
        self._order: dict[str, int] = {}  # in which the letters first came
        readers: dict[str, Callable[[], object]] = {
            "C": partial(self._nonlinear, "C", header.constraints),
            "O": partial(self._nonlinear, "O", header.objectives),
            "J": partial(self._linear, "J", header.constraints),
            "G": partial(self._linear, "G", header.objectives),
            "r": partial(self._ranges, "r", header.constraints),
            "b": partial(self._ranges, "b", header.variables),
            "x": lambda: self.start.update(self._pairs(records.fields("i")[0], header.variables)),
            "d": lambda: self._pairs(records.fields("i")[0], header.constraints, finite=False),
            "k": self._column_counts,
            "K": self._column_counts,
            "V": self._defined,
            "S": self._suffix,
            "F": self._function,
            "L": self._logical,
        }
        while letter := records.letter(needed=False):
            if letter not in readers:
                raise source.damaged(f"unknown segment {quoted(letter)}")
            self._order.setdefault(letter, len(self._order))
            readers[letter]()
        self._check_complete()

    def body(self, nonlinear: str, linear: str, index: int) -> Node:
        """Return a constraint's or an objective's expression, from the segments of these two letters."""
        weights = self.linear[linear].get(index, {})
        return self._expressions.plus_linear(self.nonlinear[nonlinear][index], weights).node

    def _index(self, index: int, count: int, taken: Container[int] = ()) -> int:
        if not 0 <= index < count:
            raise self._source.damaged(f"index {index} is out of range: the header allows {count}")
        if index in taken:
            raise self._source.damaged(f"index {index} comes a second time")
        return index

    def _pairs(self, count: int, limit: int, kinds: str = "id", finite: bool = True) -> dict[int, float]:
        """Read `count` records of an index below `limit` and a value."""
        pairs: dict[int, float] = {}
        for _ in range(self._index(count, limit + 1)):
            index, value = self._records.record(kinds)
            pairs[self._index(index, limit, pairs)] = self._source.finite(str(value)) if finite else value
        return pairs

    def _nonlinear(self, letter: str, count: int) -> None:
        index, *sense = self._records.fields("ii" if letter == "O" else "i")
        self._index(index, count, self.nonlinear[letter])
        if sense:
            if sense[0] not in (0, 1):
                raise self._source.damaged(f"an objective's sense is 0 or 1, not {sense[0]}")
            self.maximize = sense[0] == 1
        self.nonlinear[letter][index] = self._expressions.read()
        if letter == "C" and self._expressions.mentioned:
            self._mentioned[index] = self._expressions.mentioned

    def _linear(self, letter: str, count: int) -> None:
        index, terms = self._records.fields("ii")
        self._index(index, count, self.linear[letter])
        self.linear[letter][index] = self._pairs(terms, self._header.variables)

    def _ranges(self, letter: str, count: int) -> None:
        self._records.fields("")
        if letter in self.ranges:
            raise self._source.damaged(f"a second {letter} segment")
        self.ranges[letter] = [self._range() for _ in range(count)]

    def _range(self) -> tuple[float, float]:
        kind = self._records.letter()
        if kind == _COMPLEMENTARY:
            raise self._source.refused(
                "complementarity constraints are not supported: write them as products"
            )
        if kind not in _RANGE_FIELDS:
            raise self._source.unexpected("a kind of range from 0 to 4", kind)
        values = self._records.fields(_RANGE_FIELDS[kind])
        lo = -math.inf if kind in (_UPPER, _FREE) else values[0]
        hi = math.inf if kind in (_LOWER, _FREE) else values[-1]
        return lo, hi

    def _column_counts(self) -> None:
        (count,) = self._records.fields("i")
        for _ in range(count):
            self._records.record("i")

    def _defined(self) -> None:
        index, terms, _ = self._records.fields("iii")
        limit = self._header.variables + self._header.defined
        expressions = self._expressions
        self._index(index, limit, expressions.variables)
        linear = self._pairs(terms, limit)
        expressions.variables[index] = expressions.plus_linear(expressions.read(), linear)

    def _suffix(self) -> None:
        kind, count, name = self._records.fields("iis")
        header = self._header
        target = kind % _REAL_SUFFIX
        limit = (header.variables, header.constraints + header.logical, header.objectives, 1)[target]
        values = self._pairs(count, limit, "id" if kind & _REAL_SUFFIX else "iw", finite=False)
        if target == 0 and self.suffixes.setdefault(name, values) is not values:
            raise self._source.damaged(f"a second suffix of variables is named {quoted(name)}")

    def _function(self) -> None:
        name = self._records.fields("iiis")[-1]
        raise self._source.refused(
            f"imported function {quoted(name)} cannot be bounded: write out its formula"
        )

    def _logical(self) -> None:
        raise self._source.refused("logical constraints are not supported: write them with binary variables")

    def _jacobian_entries(self) -> int:
        """Count the terms as the header does. SCIP counts nonlinear variables, but lists none in J.

        Its files put the bounds first. One that puts them last, and then ends, has lost its J segments.
        """
        linear = self.linear["J"]
        listed = sum(map(len, linear.values()))
        bounds_first = self._order.get("b", 0) < self._order.get("C", 0)
        if listed == self._header.nonzeros[0] or not bounds_first or self._order.keys() & {"k", "K"}:
            return listed
        return listed + sum(len(found.difference(linear.get(k, ()))) for k, found in self._mentioned.items())

    def _check_complete(self) -> None:
        """Compare the segments with the header's counts. With no end mark, nothing else shows a cut."""
        header = self._header
        counts = {
            "C segments": (len(self.nonlinear["C"]), header.constraints),
            "O segments": (len(self.nonlinear["O"]), header.objectives),
            "L segments": (0, header.logical),
            "ranges in its r segment": (len(self.ranges.setdefault("r", [])), header.constraints),
            "bounds in its b segment": (len(self.ranges.setdefault("b", [])), header.variables),
            "terms in its J segments": (self._jacobian_entries(), header.nonzeros[0]),
            "terms in its G segments": (sum(map(len, self.linear["G"].values())), header.nonzeros[1]),
        }
        for what, (found, promised) in counts.items():
            if found != promised:
                cause = f"the file has {found} {what} but its header says {promised}, so it may be cut short"
                raise self._source.damaged(cause)

"""The stoch file: its INDEP, BLOCKS and SCENARIOS sections."""

import math
import operator
from collections.abc import Callable

from gossip_jax.formats.mps.core import Core
from gossip_jax.formats.mps.records import LineReader, parsed
from gossip_jax.formats.smps import entries
from gossip_jax.formats.smps.distributions import Continuous, Discrete, JointDistribution
from gossip_jax.formats.smps.entries import CoreEntry
from gossip_jax.formats.smps.periods import Periods
from gossip_jax.formats.source import SourceFile, is_number, quoted

_SECTIONS = ("STOCH", "NAME", "INDEP", "BLOCKS", "SCENARIOS")
_CHANGES: dict[str, Callable[[float, float], float]] = {  # of the core's value and the line's
    "REPLACE": lambda _, value: value,
    "ADD": operator.add,
    "MULTIPLY": operator.mul,
}


def read_distribution(source: SourceFile, core: Core, periods: Periods) -> JointDistribution:
    return parsed(source, _SECTIONS, lambda records: _StochParser(source, core, periods).parse(records))


class _StochParser:
    def __init__(self, source: SourceFile, core: Core, periods: Periods) -> None:
        self._source = source
        self._core = core
        self._periods = periods
        self._factors: dict[object, Discrete] = {}
        self._continuous: list[Continuous] = []
        self._scenarios: dict[str, int] = {}
        self._random: set[CoreEntry] = set()
        self._kind = "DISCRETE"  # the section's distribution
        self._change = "REPLACE"  # how the section's values act on the core's
        self._factor: Discrete | None = None  # the one whose last outcome is being read
        self._given: set[CoreEntry] = set()  # in that outcome
        self._later = ""  # what this file calls the second period

    def parse(self, records: LineReader) -> JointDistribution:
        readers = {"INDEP": self._independent, "BLOCKS": self._block, "SCENARIOS": self._scenario}
        read = None
        for section, fields in records.read(self._core):
            if section:
                read = readers.get(section)
                self._factor = None
                if read:
                    self._heading(section, [word.upper() for word in fields])
            elif read:
                read(fields)
            else:
                raise self._source.unexpected("INDEP, BLOCKS or SCENARIOS", *fields)
        if not self._factors and not self._continuous:
            raise self._source.damaged("the file has no distribution")
        if self._scenarios and len(self._factors) + len(self._continuous) > 1:
            raise self._source.refused("SCENARIOS cannot be combined with INDEP or BLOCKS", 0)
        discrete = list(self._factors.values())
        return JointDistribution(discrete, self._continuous, list(self._scenarios), len(self._random))

    def _heading(self, section: str, words: list[str]) -> None:
        self._change = words.pop() if words and words[-1] in _CHANGES else "REPLACE"
        self._kind = " ".join(words) or "DISCRETE"
        if self._kind not in (("DISCRETE", "UNIFORM", "NORMAL") if section == "INDEP" else ("DISCRETE",)):
            raise self._source.refused(f"{section} with distribution {quoted(self._kind)} is not supported")

    def _independent(self, fields: list[str]) -> None:
        source = self._source
        width = 4 if entries.is_bound(self._core, fields) else 3
        source.expect(
            fields, (width + 1, width + 2), "a column or vector, row, value, period and probability"
        )
        if len(fields) == width + 2:
            self._check_period(fields[width])
        found = dict(entries.values(source, self._core, fields[:width]))
        if self._kind == "DISCRETE":
            self._outcome(tuple(found), str(next(iter(found))), fields[-1], None)
            return self._values(fields[:width])
        if len(found) > 1:
            raise source.refused(f"an FX bound with distribution {self._kind} is not supported")
        ((entry, first),) = found.items()
        second = source.finite(fields[-1])  # the interval's upper end, or the variance
        if second < (first if self._kind == "UNIFORM" else 0):
            raise source.damaged(f"{entry} has an empty interval or a negative variance")
        scale = second - first if self._kind == "UNIFORM" else math.sqrt(second)
        scale *= entry.get(self._core) if self._change == "MULTIPLY" else 1.0
        self._claim(entry)
        shift = self._changed(entry, first)
        self._continuous.append(Continuous(entry, source.line, self._kind, shift, scale))

    def _block(self, fields: list[str]) -> None:
        if fields[0].upper() != "BL" or entries.is_entry(self._core, fields):
            return self._values(fields)
        self._source.expect(fields, (3, 4), "BL, the block's name, period and probability")
        if len(fields) == 4:
            self._check_period(fields[2])
        name = fields[1]
        parent = 0 if name in self._factors else None  # later outcomes list where they differ from the first
        self._outcome(name, f"block {quoted(name)}", fields[-1], parent)

    def _scenario(self, fields: list[str]) -> None:
        source = self._source
        if fields[0].upper() != "SC" or entries.is_entry(self._core, fields):
            return self._values(fields)
        source.expect(fields, (4, 5), "SC, the scenario's name, parent, probability and period")
        if len(fields) == 5:
            self._check_period(fields[4])
        name = fields[1]
        parent = self._scenarios.get(fields[2])
        if name in self._scenarios:
            raise source.damaged(f"a second scenario is named {quoted(name)}")
        if parent is None and fields[2].strip("'\"").upper() != "ROOT":
            raise source.damaged(f"the parent {quoted(fields[2])} is neither ROOT nor an earlier scenario")
        if parent is not None and self._change != "REPLACE":
            raise source.refused(f"{self._change} is supported only for scenarios whose parent is ROOT")
        self._scenarios[name] = len(self._scenarios)
        self._outcome(None, "the scenarios", fields[3], parent)

    def _check_period(self, name: str) -> None:
        """Accept one other name for the second period than the time file's, as PySP writes it."""
        first, second = self._periods.names
        if name.upper() == first.upper():
            return
        self._later = self._later or name
        if is_number(name) and name != second:
            raise self._source.damaged(f"the time file has no period {quoted(name)}")
        if name.upper() != self._later.upper():
            unknown = self._later if name.upper() == second.upper() else name
            raise self._source.damaged(f"the time file has no period {quoted(unknown)}")

    def _outcome(self, key: object, title: str, word: str, parent: int | None) -> None:
        """Begin an outcome of the factor `key`, with the probability that `word` spells."""
        probability = self._source.finite(word)
        if not 0 <= probability <= 1:
            raise self._source.unexpected("a probability from 0 to 1", word)
        if key not in self._factors:
            self._factors[key] = Discrete(title, self._source.line)
        self._factor = self._factors[key]
        self._given = set()
        self._factor.open(probability, parent)

    def _values(self, fields: list[str]) -> None:
        factor = self._factor
        if factor is None:
            raise self._source.unexpected("a BL or SC line", *fields)
        for entry, value in entries.values(self._source, self._core, fields):
            if entry in self._given:
                raise self._source.damaged(f"{entry} is given twice in one outcome")
            self._given.add(entry)
            if entry not in factor.entries:
                self._claim(entry)
                factor.entries[entry] = len(factor.entries)
                factor.defaults.append(entry.get(self._core))
            factor.positions.append(factor.entries[entry])
            factor.numbers.append(value if self._change == "REPLACE" else self._changed(entry, value))

    def _changed(self, entry: CoreEntry, value: float) -> float:
        return _CHANGES[self._change](entry.get(self._core), value)

    def _claim(self, entry: CoreEntry) -> None:
        if entry in self._random:
            raise self._source.damaged(f"{entry} already has a distribution")
        self._random.add(entry)

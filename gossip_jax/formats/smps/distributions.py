"""The independent parts of a distribution, and the table of scenarios that they give."""

import math
from array import array
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gossip_jax.formats.smps.entries import CoreEntry
from gossip_jax.formats.source import SourceFile

MAX_SCENARIOS = 1_000_000  # combinations that are enumerated
MAX_SAMPLE = 10_000_000  # scenarios that are drawn
MAX_NUMBERS = 200_000_000  # scenarios times random entries
_MAX_DIGITS = 18  # of a count of scenarios that a message writes out
ROUNDING = 1.000001e-3  # how far from 1 probabilities may sum, as files write few digits


@dataclass
class Discrete:
    """Entries that vary together. An outcome takes what it does not set from its parent, or from the core."""

    title: str
    line: int
    entries: dict[CoreEntry, int] = field(default_factory=dict)  # their positions
    defaults: list[float] = field(default_factory=list)  # (entries,)
    probabilities: list[float] = field(default_factory=list)  # (outcomes,)
    parents: list[int | None] = field(default_factory=list)  # (outcomes,)
    # What the file sets, as a sparse matrix with a row for each outcome.
    starts: list[int] = field(default_factory=list)
    positions: array = field(default_factory=lambda: array("q"))
    numbers: array = field(default_factory=lambda: array("d"))

    def open(self, probability: float, parent: int | None) -> None:
        self.probabilities.append(probability)
        self.parents.append(parent)
        self.starts.append(len(self.numbers))

    def weights(self, source: SourceFile) -> np.ndarray:
        total = math.fsum(self.probabilities)
        if abs(total - 1) > ROUNDING:
            raise source.damaged(f"the probabilities of {self.title} sum to {total:.9g}, not 1", self.line)
        return np.array(self.probabilities) / total

    def table(self, source: SourceFile) -> np.ndarray:
        """Return the value of each entry in each outcome, of shape (outcomes, entries)."""
        _check_size(source, len(self.starts), len(self.entries))
        table = np.empty((len(self.starts), len(self.entries)))
        positions = np.array(self.positions)
        numbers = np.array(self.numbers)
        defaults = np.array(self.defaults)
        ends = [*self.starts[1:], len(numbers)]
        for row, parent, start, end in zip(table, self.parents, self.starts, ends, strict=True):
            row[:] = defaults if parent is None else table[parent]
            row[positions[start:end]] = numbers[start:end]
        return table


class Continuous(NamedTuple):
    """An entry that is `shift + scale * X`, for a standard X."""

    entry: CoreEntry
    line: int
    kind: str  # UNIFORM or NORMAL
    shift: float
    scale: float

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        standard = rng.random(count) if self.kind == "UNIFORM" else rng.standard_normal(count)
        return self.shift + self.scale * standard


class JointDistribution(NamedTuple):
    discrete: list[Discrete]
    continuous: list[Continuous]
    names: list[str]  # of the scenarios, if the file lists them
    entries: int  # how many are random


# The probabilities, and the values of each random entry, all of shape (scenarios,).
ScenarioTable = tuple[np.ndarray, dict[CoreEntry, np.ndarray]]
_ADVICE = "ask for a sample, with scenarios=N and seed= (--scenarios and --seed)"


def enumerated(source: SourceFile, distribution: JointDistribution) -> ScenarioTable:
    """Return every combination of outcomes. The last factor varies fastest."""
    for part in distribution.continuous:
        raise source.refused(f"{part.entry} has a continuous distribution, {part.kind}: {_ADVICE}", part.line)
    factors = distribution.discrete
    sizes = [len(factor.probabilities) for factor in factors]
    digits = math.fsum(map(math.log10, sizes))
    if digits > _MAX_DIGITS or (len(factors) > 1 and math.prod(sizes) > MAX_SCENARIOS):
        rounded = f"about {10 ** (digits % 1):.3g}e{int(digits)}"
        told = rounded if digits > _MAX_DIGITS else f"{math.prod(sizes):,}"
        cause = f"it has {told} scenarios, more than the limit of {MAX_SCENARIOS:,}"
        raise source.refused(f"{cause}: {_ADVICE}", 0)
    count = math.prod(sizes)
    stride = count
    _check_size(source, count, distribution.entries)
    probabilities = np.ones(count)
    values = {}
    for factor, size in zip(factors, sizes, strict=True):
        stride //= size
        outcomes = np.arange(count) // stride % size
        probabilities *= factor.weights(source)[outcomes]
        values.update(_taken(source, factor, outcomes))
    return probabilities / probabilities.sum(), values


def sampled(source: SourceFile, distribution: JointDistribution, count: int, seed: int) -> ScenarioTable:
    """Return independent draws of equal weight."""
    if count > MAX_SAMPLE:
        raise source.refused(f"a sample of {count:,} scenarios exceeds the limit of {MAX_SAMPLE:,}", 0)
    _check_size(source, count, distribution.entries)
    rng = np.random.default_rng(seed)
    values = {}
    for factor in distribution.discrete:
        weights = factor.weights(source)
        values.update(_taken(source, factor, rng.choice(len(weights), count, p=weights)))
    values.update((part.entry, part.draw(rng, count)) for part in distribution.continuous)
    return np.full(count, 1 / count), values


def _taken(source: SourceFile, factor: Discrete, outcomes: np.ndarray) -> dict[CoreEntry, np.ndarray]:
    return dict(zip(factor.entries, factor.table(source).T.take(outcomes, axis=1), strict=True))


def _check_size(source: SourceFile, scenarios: int, entries: int) -> None:
    if scenarios * max(entries, 1) > MAX_NUMBERS:
        size = f"{scenarios:,} scenarios of {entries:,} random entries"
        raise source.refused(f"{size} exceed the limit of {MAX_NUMBERS:,} numbers", 0)

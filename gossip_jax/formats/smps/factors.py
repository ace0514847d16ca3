"""The independent parts of a distribution, and the table of scenarios that they give."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gossip_jax.formats.smps.entries import Entry
from gossip_jax.formats.source import Source

MAX_SCENARIOS = 1_000_000  # combinations that are enumerated
MAX_SAMPLE = 10_000_000
MAX_NUMBERS = 200_000_000  # scenarios times random entries
ROUNDING = 1.000001e-3  # how far from 1 probabilities may sum, as files write few digits


@dataclass
class Discrete:
    """Entries that vary together. An outcome takes what it does not set from its parent, or from the core."""

    title: str
    line: int
    entries: dict[Entry, int] = field(default_factory=dict)  # their positions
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

    def weights(self, source: Source) -> np.ndarray:
        if abs((total := math.fsum(self.probabilities)) - 1) > ROUNDING:
            raise source.damaged(f"the probabilities of {self.title} sum to {total:.9g}, not 1", self.line)
        return np.array(self.probabilities) / total

    def table(self, source: Source) -> np.ndarray:
        """(outcomes, entries)"""
        _check_size(source, len(self.starts), len(self.entries))
        table = np.empty((len(self.starts), len(self.entries)))
        positions, numbers, defaults = (
            np.array(self.positions),
            np.array(self.numbers),
            np.array(self.defaults),
        )
        ends = [*self.starts[1:], len(numbers)]
        for row, parent, start, end in zip(table, self.parents, self.starts, ends, strict=True):
            row[:] = defaults if parent is None else table[parent]
            row[positions[start:end]] = numbers[start:end]
        return table


class Continuous(NamedTuple):
    """An entry that is `shift + scale * X`, for a standard X."""

    entry: Entry
    line: int
    kind: str  # UNIFORM or NORMAL
    shift: float
    scale: float

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.shift + self.scale * (rng.random if self.kind == "UNIFORM" else rng.standard_normal)(
            count
        )


class Distribution(NamedTuple):
    discrete: list[Discrete]
    continuous: list[Continuous]
    names: list[str]  # of the scenarios, if the file lists them


class Table(NamedTuple):
    probabilities: np.ndarray  # (scenarios,)
    values: dict[Entry, np.ndarray]  # each (scenarios,)


_ADVICE = "ask for a sample, with scenarios=N and seed= (--scenarios and --seed)"


def enumerated(source: Source, distribution: Distribution) -> Table:
    """Every combination of outcomes. The last factor varies fastest."""
    for part in distribution.continuous:
        raise source.refused(f"{part.entry} has a continuous distribution, {part.kind}: {_ADVICE}", part.line)
    factors = distribution.discrete
    sizes = [len(factor.probabilities) for factor in factors]
    digits = math.fsum(map(math.log10, sizes))
    if digits > 18 or (len(factors) > 1 and math.prod(sizes) > MAX_SCENARIOS):
        told = f"about {10 ** (digits % 1):.3g}e{int(digits)}" if digits > 18 else f"{math.prod(sizes):,}"
        raise source.refused(
            f"it has {told} scenarios, more than the limit of {MAX_SCENARIOS:,}: {_ADVICE}", 0
        )
    count = stride = math.prod(sizes)
    _check_size(source, count, _entries(factors))
    probabilities, values = np.ones(count), {}
    for factor, size in zip(factors, sizes, strict=True):
        stride //= size
        outcomes = np.arange(count) // stride % size
        probabilities *= factor.weights(source)[outcomes]
        values.update(_taken(source, factor, outcomes))
    return Table(probabilities / probabilities.sum(), values)


def sampled(source: Source, distribution: Distribution, count: int, seed: int) -> Table:
    """Independent draws of equal weight."""
    if count > MAX_SAMPLE:
        raise source.refused(f"a sample of {count:,} scenarios exceeds the limit of {MAX_SAMPLE:,}", 0)
    _check_size(source, count, _entries(distribution.discrete) + len(distribution.continuous))
    rng, values = np.random.default_rng(seed), {}
    for factor in distribution.discrete:
        weights = factor.weights(source)
        values.update(_taken(source, factor, rng.choice(len(weights), count, p=weights)))
    values.update((part.entry, part.draw(rng, count)) for part in distribution.continuous)
    return Table(np.full(count, 1 / count), values)


def _taken(source: Source, factor: Discrete, outcomes: np.ndarray) -> dict[Entry, np.ndarray]:
    return dict(zip(factor.entries, factor.table(source).T.take(outcomes, axis=1), strict=True))


def _entries(factors: Sequence[Discrete]) -> int:
    return sum(len(factor.entries) for factor in factors)


def _check_size(source: Source, scenarios: int, entries: int) -> None:
    if scenarios * max(entries, 1) > MAX_NUMBERS:
        size = f"{scenarios:,} scenarios of {entries:,} random entries"
        raise source.refused(f"{size} exceed the limit of {MAX_NUMBERS:,} numbers", 0)

"""Guessing how large each variable is, from its range and from the rows in which it appears.

A vast range says little, since bounds such as 1e9 often stand for none. So each row and term votes for the
size that would let a column balance the rest, and the user's unit stands unless all votes are against it.
"""

import numpy as np

from gossip_jax import operations
from gossip_jax.model.scales import units
from gossip_jax.model.scales.origins import matters, origins
from gossip_jax.model.scales.sample import NOISE, Sample, ranges, sample_of, with_simple_bounds
from gossip_jax.model.scales.units import LARGE, SMALL, Units
from gossip_jax.model.tape import Affine, Tape, Terms
from gossip_jax.operations import Interval
from gossip_jax.runtime import paced, pause

_ROUNDS = 30  # of voting: a column that is further from any known size keeps its unit
_SMALL_IN_POWERS = 0.5  # a size whose powers may need huge coefficients
_TRACE = 1e-5  # share of its range under which a variable is lost in the tolerances
_WORTHWHILE = np.log(100)  # the gain in spread for which a bolder guess is taken
_TYPICAL = 16.0  # the size of a variable in its new unit; sizes are mostly guessed from above


class _Votes:
    """Rows and homogeneous terms, which tell the size of a column from those of their other columns."""

    def __init__(self, sample: Sample, tape: Tape, origin: np.ndarray) -> None:
        self._sample = sample
        self._coefficient = units.sizes(sample.values)
        rest = sample.rest(origin)
        moved = sample.by_row(abs(sample.values * origin[sample.col]))
        self._constant = units.sizes(np.where(abs(rest) < NOISE * moved, 0.0, rest))
        self._constant[-1] = 0.0  # the objective's can be anything
        found = [(step, units.degrees(step)) for step in paced(tape.steps) if isinstance(step, Terms)]
        steps = [(step, degrees) for step, degrees in found if degrees is not None]
        none = np.zeros(0, int)
        self._results = np.concatenate([none, *(step.out for step, _ in steps)])
        # These three have an entry for each operand of each term.
        self._term = np.concatenate([none, *(np.tile(step.out, len(step.args)) for step, _ in steps)])
        self._operand = np.concatenate([none, *(step.args.ravel() for step, _ in steps)])
        self._degree = np.concatenate([[], *(degrees.ravel() for _, degrees in steps)])

    def _of_rows(self, size: np.ndarray, with_objective: bool) -> np.ndarray:
        """Return for each entry the size at which it equals the row's largest known term."""
        sample = self._sample
        largest = self._constant.copy()
        np.fmax.at(largest, sample.row, self._coefficient * size[sample.col])
        if not with_objective:
            largest[-1] = 0.0
        return largest[sample.row] / self._coefficient

    def _of_terms(self, size: np.ndarray, jointly: bool) -> tuple[np.ndarray, np.ndarray]:
        """Vote on each result and each operand. Several unknown operands can only get one size `jointly`."""
        logs = np.log(size)
        count = len(size)
        unknown = np.isnan(size[self._operand])
        known = np.bincount(self._term, np.where(unknown, 0.0, self._degree * logs[self._operand]), count)
        missing = np.bincount(self._term, unknown * self._degree, count)
        unknowns = np.bincount(self._term, unknown, count)
        results = np.where(unknowns == 0, np.exp(known), np.nan)
        operands = np.where((unknowns == 1) | jointly, np.exp((logs - known) / missing), np.nan)
        return results[self._results], operands[self._term]

    def outcome(self, size: np.ndarray, with_objective: bool, jointly: bool) -> np.ndarray:
        """Return for each column whose `size` is NaN the vote that is nearest to 1, if there is any."""
        columns = np.concatenate([self._sample.col, self._results, self._operand])
        votes = np.concatenate([self._of_rows(size, with_objective), *self._of_terms(size, jointly)])
        return np.where(np.isnan(size), units.nearest_to_one(columns, votes, len(size)), np.nan)


def _reach(box: Interval) -> np.ndarray:
    return np.maximum(abs(box.lo), abs(box.hi))


def _from(origin: np.ndarray, box: Interval) -> Interval:
    """Return the box as seen from the origin, without what rounding leaves of an end."""
    return Interval(*(np.where(abs(end - origin) < NOISE * abs(origin), 0.0, end - origin) for end in box))


def _evident(tape: Tape, box: Interval, declared: Interval, integer: np.ndarray) -> np.ndarray:
    """Return the columns' sizes that need no vote, and NaN elsewhere. Ranges start from the origins."""
    reach = _reach(box)
    distance = abs(np.clip(0.0, *box))
    size = np.where(units.is_moderate(reach), reach, np.where(distance > LARGE, distance, np.nan))
    pure = np.zeros(tape.columns, bool)  # a number without a unit
    pure[: tape.inputs] = integer
    for step in tape.steps:
        if isinstance(step, Terms) and units.degrees(step) is None:
            pure[step.out] = True
            pure[step.args] |= (step.op is not operations.LOG) & (step.args >= tape.inputs)
    size[pure & np.isnan(size)] = 1.0
    given = _reach(declared)
    size[: tape.inputs] = np.where((given > 0) & (given < SMALL), given, size[: tape.inputs])
    return size


def _voted(votes: _Votes, size: np.ndarray, box: Interval, jointly: bool) -> np.ndarray:
    """Fill in the unknown sizes. Moderate ones spread as far as they can before any other is believed."""
    reach = _reach(box)
    distance = abs(np.clip(0.0, *box))
    for _ in range(_ROUNDS):
        pause()
        found = votes.outcome(size, with_objective=False, jointly=False)
        if np.isnan(found).all():
            found = votes.outcome(size, with_objective=True, jointly=jointly)
        if np.isnan(found).all():
            break
        found = np.maximum(found, distance)
        bounded = (reach > 0) & (reach < np.inf)  # such a range has a vote too
        found = np.where(bounded, np.clip(1.0, np.minimum(found, reach), np.maximum(found, reach)), found)
        moderate = units.is_moderate(found)
        size = np.fmax(size, np.where(moderate, found, np.nan) if moderate.any() else found)
    return size


def _with_traces(
    sample: Sample, tape: Tape, origin: np.ndarray, box: Interval, size: np.ndarray, integer: np.ndarray
) -> np.ndarray:
    """Lower the sizes that the rows alone put far below their range, as `h * oh == 1e-14` does in [0, 1]."""
    above = Interval(np.where(box.lo > 0, box.lo, -np.inf), np.where(box.hi < 0, box.hi, np.inf))
    known = _evident(tape, above, Interval(*(end[: tape.inputs] for end in above)), integer)
    votes = _Votes(sample.without(sample.simple_bounds(tape.inputs)), tape, origin)
    found = _voted(votes, known, above, jointly=True)
    return np.where(found < _TRACE * size, found, size)


def _spread(sample: Sample, tape: Tape, inputs: Units, integer: np.ndarray) -> float:
    """Sum over the rows the logarithm of the ratio between a row's largest and smallest number.

    What may be a big-M is left out. `integer` is by column.
    """
    columns = units.column_units(tape, inputs)
    gates = sample.gates(integer)
    constants = np.where(gates, 0.0, units.sizes(sample.rest(columns.origin)))[:-1]
    size = units.sizes(sample.values) * columns.unit[sample.col]
    size = np.append(np.where(gates[sample.row] & integer[sample.col], 0.0, size), constants)
    row = np.append(sample.row, np.arange(len(constants)))
    least, most = units.extremes(row[size > 0], size[size > 0], sample.rows)
    return float(np.nansum(np.log(most / least)))


def _is_ordinary(sample: Sample, declared: Interval) -> bool:
    numbers = [units.sizes(table) for table in (sample.values, sample.lo, sample.hi, np.array(declared))]
    size = np.concatenate(numbers)
    return bool(np.all(units.is_moderate(size) | (size == 0)))


def _largest_plain(sample: Sample, box: Interval, operand: np.ndarray) -> np.ndarray:
    """Return the size up to which each column keeps its unit.

    With moderate coefficients, a linear or unbounded variable may be large for an offset that was not found.
    """
    count = len(operand)
    size = units.sizes(sample.values)
    extreme = np.bincount(sample.col, (size > 0) & ~units.is_moderate(size), count) > 0
    in_sum = np.bincount(sample.col, (sample.row >= sample.constraints) & ~sample.in_objective, count) > 0
    return np.where(extreme | operand | (in_sum & (_reach(box) < np.inf)), LARGE, LARGE**2)


def input_units(
    tape: Tape, objective: Affine, rows: Affine, sides: Interval, bounds: Interval, integer: np.ndarray
) -> Units:
    """Choose the inputs' units, from tables (members or 1, items). An integer can get only an origin."""
    sample = sample_of(tape, objective, rows, sides)
    declared = Interval(units.sampled(bounds.lo).min(axis=0), units.sampled(bounds.hi).max(axis=0))
    if _is_ordinary(sample, declared):
        return Units.plain(tape.inputs)
    declared = with_simple_bounds(sample, declared)
    # A big-M says as little as a vast range does, so it counts last.
    whole = np.pad(integer, (0, tape.columns - tape.inputs))
    gates = sample.gates(whole)
    parts = [sample.without(gates), sample] if gates.any() else [sample]
    boxes = [ranges(part, tape, declared) for part in parts]
    own = slice(tape.inputs)
    operand = units.operands(tape)
    origin = origins(parts[0], boxes[0], movable=~operand & (np.arange(tape.columns) < tape.inputs))
    origin = np.where(whole, origin.round(), origin)
    declared = _from(origin[own], declared)
    boxes = [_from(origin, box) for box in boxes]
    size = evident = _evident(tape, boxes[0], declared, integer)
    for part, box in zip(parts, boxes, strict=True):
        size = np.where(np.isnan(size), _evident(tape, box, declared, integer), size)
        size = _voted(_Votes(part, tape, origin), size, box, jointly=part is sample)
    needless = ~matters(origin, size) & (origin != 0)
    size = np.where(needless, np.maximum(size, abs(origin)), size)
    origin = np.where(needless, 0.0, origin)
    largest = _largest_plain(sample, boxes[0], operand)[own]

    def with_sizes(size: np.ndarray, least: float) -> Units:
        stays = integer | ((size[own] >= least) & (size[own] <= largest))
        return Units(origin[own], np.where(stays, 1.0, units.power_of_four(size[own] / _TYPICAL)))

    # A tiny variable is always enlarged, or tolerances would swallow it. The bolder guesses, that the other
    # votes hold, that an unopposed range does, or that a range is loose, must even out the model's numbers.
    guesses = [
        np.where(size < SMALL, size, evident),
        size,
        np.where(np.isnan(size), _reach(box), size),
        _with_traces(parts[0], tape, origin, boxes[0], size, integer),
    ]
    choices = [with_sizes(guess, least) for guess in guesses for least in (SMALL, _SMALL_IN_POWERS)]
    spreads = np.array([_spread(sample, tape, choice, whole) for choice in paced(choices, stride=1)])
    return choices[int(np.argmax(spreads <= spreads.min() + _WORTHWHILE))]

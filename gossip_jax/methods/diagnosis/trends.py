"""What becomes of a tape's columns in the long run, as some inputs move away with a time t.

A column's trend says that every limit point of `column / t ** order` lies between `lo` and `hi`. No order is
negative. Tables are (columns, members).
"""

from typing import NamedTuple

import numpy as np

from gossip_jax.lifted import Segments
from gossip_jax.model import Affine, Sums, Tape, Terms, row_of_entry
from gossip_jax.operations import ABS, EXP, LOG, PRODUCT, QUOTIENT, RAMP, TINY, Interval
from gossip_jax.operations.products import multiply
from gossip_jax.operations.rounding import HUGE
from gossip_jax.presolve.posynomials import is_power

_EXPONENTIAL = 64.0  # an order that an exponential exceeds, as it does any other
_LOGARITHMIC = 2.0**-30  # stands for log t: it is below any difference between orders that a model can mean
_POLYNOMIAL = 2.0**-10  # the least order that is no power of a logarithm
_LARGE = 1e290  # of which many can be added up
_SAME = 1e-12  # orders this close differ by rounding
_DOUBT = 1e-9  # relative, of a sum's parts: what is left of those that cancel has no sign


class Trend(NamedTuple):
    order: np.ndarray
    lo: np.ndarray
    hi: np.ndarray
    moves: np.ndarray  # if not, the column keeps its value exactly

    def take(self, columns: np.ndarray | int) -> "Trend":
        return Trend(*(table[columns] for table in self))

    def put(self, columns: np.ndarray | int, new: "Trend", where: np.ndarray | bool = True) -> None:
        for table, values in zip(self, new, strict=True):
            table[columns] = np.where(where, values, table[columns])

    @property
    def lead(self) -> Interval:
        return Interval(self.lo, self.hi)

    @property
    def limits(self) -> Interval:
        """Return a range for the limit points of the column itself, with the largest float for infinity."""
        lo = np.where(self.order > 0, np.where(self.lo > 0, HUGE, -np.inf), self.lo)
        hi = np.where(self.order > 0, np.inf, self.hi)
        return Interval(lo, np.where(self.falls_for_ever, -HUGE, hi))

    @property
    def falls_for_ever(self) -> np.ndarray:
        return (self.order > 0) & (self.hi < 0)

    def stays_within(self, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
        """Mark the columns that are within these bounds in the long run, given that they are at first."""
        least, most = self.limits
        return ~self.moves | (((least > lo) | (lo == -np.inf)) & ((most < hi) | (hi == np.inf)))


def total(parts: Trend, weights: np.ndarray, owners: Segments, constant: np.ndarray) -> Trend:
    """Return the trend of `constant + sum(weights * parts)` over each owner's parts."""
    order = np.where(weights != 0, parts.order, 0.0)
    top = np.maximum(owners.max(order), 0.0)
    leads = order >= top[owners.owner] - _SAME
    constant = np.where(top > 0, 0.0, constant)

    def least(ends: np.ndarray, constant: np.ndarray) -> np.ndarray:
        ends = np.where(leads | (ends == -np.inf), np.minimum(ends, _LARGE), 0.0)
        return owners.sum(ends - _DOUBT * abs(ends)) + constant - _DOUBT * abs(constant)

    lo, hi = multiply(np, Interval(weights, weights), parts.lead)
    moves = owners.sum((parts.moves & (weights != 0)).astype(float)) > 0
    return Trend(top, least(lo, constant), -least(-hi, -constant), moves)


def of_rows(affine: Affine, columns: Trend, members: np.ndarray) -> Trend:
    weights, constant = (by_member(table, members) for table in (affine.values, affine.constant))
    return total(columns.take(affine.indices), weights, Segments(row_of_entry(affine), affine.rows), constant)


def by_member(table: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return a table (members or 1, items) as (items, these members)."""
    return table[members % len(table)].T


def _of_terms(t: Terms, operands: list[Trend]) -> tuple[Trend, np.ndarray]:
    """Return the results' trends, and where they are defined in the long run."""
    a, b = operands[0], operands[-1]
    param = t.param[:, :, None]
    moves = np.any([x.moves for x in operands], axis=0)
    limits = [x.limits for x in operands]
    order = np.zeros_like(a.order)
    lead = t.op.interval(np, limits, param)

    def rather(holds: np.ndarray | bool, new_order: np.ndarray | float, new_lead: Interval) -> None:
        nonlocal order, lead
        order = np.where(holds, new_order, order)
        lead = Interval(*np.where(holds, new_lead, lead))

    if t.op is PRODUCT:  # a limit of zero is no zero, and has no sign to give to an infinite factor
        rather(True, a.order + b.order, multiply(np, *(Interval(x.lo - TINY, x.hi + TINY) for x in operands)))
        is_zero = np.any([~x.moves & (x.lo == 0) & (x.hi == 0) for x in operands], axis=0)
        rather(is_zero, 0.0, Interval(0 * order, 0 * order))
        moves &= ~is_zero
    elif t.op is QUOTIENT:
        has_sign = (b.lo > 0) | (b.hi < 0)
        rather(has_sign & (a.order >= b.order), a.order - b.order, t.op.interval(np, [a.lead, b.lead], param))
    elif t.op in (ABS, RAMP) or (is_power(t) and t.param[0, 0] > 0):
        rather(True, a.order * (param[0] if len(param) else 1.0), t.op.interval(np, [a.lead], param))
    elif t.op in (EXP, LOG):
        grows = (a.order >= _POLYNOMIAL) & (a.lo > 0)
        if t.op is EXP:
            rather(grows, _EXPONENTIAL, Interval(1 + order, np.inf + order))
        else:
            rather(grows, _LOGARITHMIC, Interval(a.order, np.where(a.hi < np.inf, a.order, np.inf)))
    return Trend(order, *lead, moves), ~moves | (t.op.continuous(limits, param) & (lead.lo <= lead.hi))


def spread(tape: Tape, columns: Trend, members: np.ndarray) -> np.ndarray:
    """Fill in the trends of the columns after the inputs. Mark the members in which all stay defined."""
    defined = np.ones(len(members), bool)
    for step in tape.steps:
        if isinstance(step, Sums):
            columns.put(step.out, of_rows(step.affine, columns, members))
        else:
            results, has_value = _of_terms(step, [columns.take(args) for args in step.args])
            columns.put(step.out, results)
            defined &= has_value.all(axis=0)
    return defined

"""The optimal cost is concave in prices, so a chord between two bounds is a bound all along.

A sweep meets no value between two that it has solved, so one ahead is solved for it. Where the plan changes
on the way, so is the value at which the two plans cost the same (Eisner and Severance, 1976).
"""

import copy
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.methods.primal.given import Known
from gossip_jax.methods.sweeps.trail import Resolving, Trail, cost_in
from gossip_jax.model import as_problem
from gossip_jax.model.points import bracket
from gossip_jax.model.prices import are_prices
from gossip_jax.operations import EPS
from gossip_jax.runtime import Findings, Paid, Step, relative_gap
from gossip_jax.runtime.options import Options

_ROUNDING = 1e-12  # relative, of a chord and of the prices along it


class _Line(NamedTuple):
    """Values of the parameters, from those of the earlier solve at 0 through the present ones at 1."""

    earlier: Mapping[str, np.ndarray]
    moves: dict[str, np.ndarray]  # only of those that have changed

    def at(self, place: float) -> dict[str, np.ndarray]:
        return {name: self.earlier[name] + place * move for name, move in self.moves.items()}

    def place_of(self, values: Mapping[str, np.ndarray]) -> float:
        """Return NaN for values off the line."""
        name, move = next(iter(self.moves.items()))
        way, move = np.broadcast_arrays(values[name] - self.earlier[name], move)
        k = np.argmax(abs(move))
        place = way.flat[k] / move.flat[k]
        for name, value in {**self.earlier, **self.at(place)}.items():
            if np.any(
                abs(values[name] - value) > 8 * EPS * abs(place) * (abs(value) + abs(self.earlier[name]))
            ):
                return math.nan
        return float(place)


class _Anchor(NamedTuple):
    """A result on the line. Its point's cost is linear along that."""

    place: float
    result: Findings
    cost: float  # of its point at the present values

    @property
    def slope(self) -> float:
        return (bracket(self.result)[1] - self.cost) / (self.place - 1)


def _agree(a: float, b: float, options: Options, share: float = 1.0) -> bool:
    """Tell whether two costs are within a share of the relative gap."""
    return math.isfinite(a - b) and relative_gap(a, b) <= share * options.rel_gap


def _known(behind: _Anchor, ahead: list[_Anchor]) -> Known:
    bound = -math.inf
    for anchor in ahead:
        share = min(1 / anchor.place, 1.0)
        ends = np.array([bracket(each.result)[0] for each in (behind, anchor)])
        if np.isfinite(ends).all():
            bound = max(bound, float(ends @ [1 - share, share] - _ROUNDING * abs(ends).sum()))
    return Known(min([behind, *ahead], key=lambda anchor: anchor.cost).result, bound)


@dataclass(frozen=True)
class Chords(Step[Resolving]):
    name = "chords"

    straight: float = 0.25  # share of the gap within which the last start was optimal, before any look ahead
    credit: float = 2  # solves that may be lost before any has paid
    most_credit: float = 4
    earned: float = 0.5  # such solves, for each that is spared
    reach: float = 4  # steps of the sweep to look ahead, for each solve in credit
    gap_share: float = 0.7  # of the allowed gap, in a solve ahead; the rest is for the curvature
    effort: float = 4  # times the nodes of the last search, after which it is left as it stands
    fewest_nodes: int = 100  # a shorter search counts as this long

    def applies(self, site: Resolving) -> bool:
        return site.known.result.objective is not None

    def run(self, site: Resolving) -> Iterator[Known | Trail | Paid]:
        earlier = site.known.result
        trail = site.trail
        problem = as_problem(site.model)
        moves = {name: values - earlier.parameters[name] for name, values in problem.parameters.items()}
        line = _Line(earlier.parameters, {name: move for name, move in moves.items() if move.any()})
        if not (line.moves and are_prices(site.model, line.moves)):
            return

        def is_closed(known: Known) -> bool:
            cost = min(anchor.cost for anchor in (behind, *ahead))
            return _agree(cost, known.bound, site.options)

        behind = _Anchor(0.0, earlier, cost_in(problem, earlier))
        places = [line.place_of(result.parameters) for result in trail.ahead]
        pairs = zip(places, trail.ahead, strict=True)
        ahead = [
            _Anchor(place, each, cost_in(problem, each)) for place, each in pairs if place >= 1 - _ROUNDING
        ]
        credit = trail.credit
        if credit is None and _agree(trail.carried, bracket(earlier)[1], site.options, self.straight):
            credit = self.credit
        while credit and credit >= 1 and behind.cost < math.inf and not is_closed(_known(behind, ahead)):
            place = _crossing(behind, ahead) if ahead else 1 + self.reach * credit
            if not (found := self._solved_at(site, line, place)):
                break
            credit -= 1
            ahead.append(_Anchor(place, found, cost_in(problem, found)))
        yield (known := _known(behind, ahead))
        if credit is not None and is_closed(known):
            credit = min(credit + self.earned, self.most_credit)
        yield replace(
            trail, carried=behind.cost, ahead=tuple(anchor.result for anchor in ahead), credit=credit
        )
        yield Paid(is_closed(known))

    def _solved_at(self, site: Resolving, line: _Line, place: float) -> Findings | None:
        """Solve further along the line, unless that might keep the user from a result here."""
        options = site.options
        limits = site.limits
        nodes = int(self.effort * max(site.trail.nodes, self.fewest_nodes))
        has_room = (
            limits.nodes_left > 2 * nodes and limits.seconds_left > 2 * self.effort * site.trail.seconds
        )
        if not (place >= 2 and has_room) or options.callback or limits.interrupted:
            return None
        model = copy.copy(site.model)
        options = replace(options, rel_gap=self.gap_share * options.rel_gap)
        # The values ahead may be refused, as when the cost has no bound there.
        with suppress(ModelError), limits.at_most(nodes, limits.seconds_left / 2):
            for name, values in line.at(place).items():
                model.set_parameter(name, values)
            found = site.search(as_problem(model), site.known.result, options)
            return replace(found, parameters=model.parameters)
        return None


def _crossing(behind: _Anchor, ahead: list[_Anchor]) -> float:
    """Return the place at which the next point ahead comes to cost less than the earlier one, or NaN."""
    nearest = min(ahead, key=lambda anchor: anchor.place)
    if not (nearest.place > 2 and nearest.cost < math.inf and behind.slope > nearest.slope):
        return math.nan
    place = 1 + (nearest.cost - behind.cost) / (behind.slope - nearest.slope)
    return place if place < nearest.place - 1 else math.nan

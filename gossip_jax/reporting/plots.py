"""The plot of a result: bounds and gap over time, and the objective over scenarios."""

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from gossip_jax.formats.storage import PathLike
from gossip_jax.reporting.figures import PLAIN, drawing
from gossip_jax.reporting.text import number, percent, printable
from gossip_jax.runtime import Findings, Progress

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BINS = 40  # up to this many scenarios are drawn one by one
_CLOSED = 1e-4  # per cent; a smaller gap would stretch the axis over nothing but rounding
_REACH = 2.0  # early bounds further than this many times the final ones' size are left off the axis
_NARROWEST = 1e-3  # half the shortest axis, relative to its values
_ZERO = 1e-9  # half the shortest axis, absolutely
_PLAIN_DIGITS = (-5, 9)  # between these powers of ten, ticks are written out
_DECADES = 4  # the most intervals between the gap's ticks


def plot_result(result: Findings, path: PathLike | None) -> "Figure":
    final = Progress(result.stats.seconds, "", result.objective, result.bound, result.stats.nodes)
    history = [*result.history, final]
    with drawing(path, (11, 4.8)) as figure:
        axes = figure.subplot_mosaic([["bounds", "scenarios"], ["gap", "scenarios"]], height_ratios=(2, 1))
        axes["gap"].sharex(axes["bounds"])
        _draw_bounds(axes["bounds"], history, result.maximize)
        _draw_gap(axes["gap"], history, result.rel_gap)
        _draw_scenarios(axes["scenarios"], result)
        _legend(axes["scenarios"], "Objective over scenarios")
        name = textwrap.wrap(printable(result.name), 60, max_lines=1, placeholder="...")
        outcome = f"{result.status}, objective {number(result.objective)}, gap {percent(result.gap)}"
        figure.suptitle(f"{''.join(name)}: {outcome}", **PLAIN)
    return figure


def _leave_empty(axes: "Axes", words: str) -> None:
    axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center", va="center", color="gray")
    axes.set_yticks([])


def _draw_steps(axes: "Axes", history: list[Progress], values: np.ndarray, **style: Any) -> None:
    """Draw a step curve. The last value gets a marker, since it may have no line leading to it."""
    seconds = [progress.seconds for progress in history]
    shown = np.where(np.isfinite(values), values, np.nan)
    axes.step(seconds, shown, "o-", where="post", markevery=[-1], **{"markersize": 4, **style})


def _span(values: np.ndarray) -> tuple[float, float]:
    """Return axis limits that show the values, but are never so close that they show rounding errors."""
    lo, hi = values.min(), values.max()
    margin = max(0.1 * (hi - lo), _NARROWEST * max(abs(lo), abs(hi)), _ZERO)
    return lo - margin, hi + margin


def _legend(axes: "Axes", title: str) -> None:
    """Set the title, and put the legend beside it, where it covers nothing."""
    axes.set_title(title, loc="left")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)


def _draw_bounds(axes: "Axes", history: list[Progress], maximize: bool) -> None:
    values = np.array([(progress.objective, progress.bound) for progress in history], dtype=float)
    axes.set_ylabel("objective")
    axes.tick_params(labelbottom=False)
    finite = np.isfinite(values)
    if finite.any():
        # The incumbent is the wider, so that it still shows where the bound has met it.
        _draw_steps(axes, history, values[:, 0], label="incumbent", color="C1", linewidth=4, markersize=9)
        _draw_steps(
            axes, history, values[:, 1], label=f"{'upper' if maximize else 'lower'} bound", color="C0"
        )
        last = values[-1][finite[-1]]
        near = values[finite]
        size = np.abs(last).max(initial=0.0)
        if size > _ZERO:
            near = near[(near >= last.min() - _REACH * size) & (near <= last.max() + _REACH * size)]
        axes.set_ylim(_span(near))
        axes.ticklabel_format(axis="y", useOffset=False, scilimits=_PLAIN_DIGITS)
    else:
        _leave_empty(axes, "no finite bound")
    _legend(axes, "Bounds over time")


def _draw_gap(axes: "Axes", history: list[Progress], target: float | None) -> None:
    """Draw the gap on whole decades of per cent. A closed gap lies on the lowest."""
    gaps = 100 * np.array([progress.gap for progress in history])
    goal = 100 * (target or 0.0)
    axes.set(xlabel="seconds", ylabel="gap", xlim=(0, 1.03 * history[-1].seconds or 1))
    finite = np.isfinite(gaps)
    if not finite.any():
        return _leave_empty(axes, "no finite gap")
    floor = min(_CLOSED, goal or _CLOSED)
    shown = [*gaps[finite & (gaps > floor)], *([goal] if goal else [])] or [floor]
    closed = (gaps <= floor).any()
    lo, hi = math.floor(math.log10(min(shown))), math.ceil(math.log10(max(shown)))
    if closed:
        lo -= 1
    step = max(1, math.ceil((hi - lo) / _DECADES))
    ticks = 10.0 ** np.arange(max(hi, lo + 1), lo - step, -step)[::-1]
    labels = [f"{tick:g}%" for tick in ticks]
    _draw_steps(axes, history, np.maximum(gaps, ticks[0]), color="C2")
    axes.set(yscale="log", ylim=(ticks[0] / 2, 2 * ticks[-1]))
    axes.set_yticks(ticks, [f"\u2264{labels[0]}", *labels[1:]] if closed else labels)
    axes.set_yticks([], minor=True)
    if goal:
        axes.axhline(goal, color="gray", linestyle=":", label=f"target, {goal:g}%")
    _legend(axes, "Gap")


def _draw_scenarios(axes: "Axes", result: Findings) -> None:
    values = result.scenario_objectives
    if values is None or not np.isfinite(values).any():
        axes.set_xticks([])
        return _leave_empty(axes, "no point found")
    finite = np.isfinite(values)
    one_by_one = len(values) <= _BINS
    marks = _marks(result, values)
    span = _span(np.append(values[finite], list(marks.values())))
    if one_by_one:
        axes.plot(np.flatnonzero(finite), values[finite], "o")
        axes.set(xlabel="scenario", ylabel="objective", xlim=(-0.5, len(values) - 0.5))
        axes.set_ylim(span)
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    else:
        axes.hist(values[finite], _BINS, range=span, weights=result.probabilities[finite])
        axes.set(xlabel="objective", ylabel="probability", xlim=span)
        axes.locator_params(axis="x", nbins=5)
    for (label, value), color in zip(marks.items(), ("C1", "C3"), strict=False):
        (axes.axhline if one_by_one else axes.axvline)(value, color=color, linestyle="--", label=label)
    if not finite.all():
        words = f"no point in {np.count_nonzero(~finite):,} of {len(values):,} scenarios"
        axes.text(0.98, 0.98, words, transform=axes.transAxes, ha="right", va="top", color="C3")
    axes.ticklabel_format(useOffset=False, scilimits=_PLAIN_DIGITS)


def _marks(result: Findings, values: np.ndarray) -> dict[str, float]:
    """Return the expectation, and the objective if risk makes that another number."""
    if result.objective is None:
        return {}
    mean = result.probabilities @ values
    if not abs(mean - result.objective) > _NARROWEST * (result.probabilities @ abs(values)):
        return {"expectation": result.objective}
    return {"expectation": mean, "with risk": result.objective}

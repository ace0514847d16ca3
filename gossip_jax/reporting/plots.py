"""The plot of a result: bounds and gap over time, and the objective over scenarios."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from gossip_jax.formats.storage import PathLike
from gossip_jax.reporting.figures import PLAIN, drawing
from gossip_jax.reporting.text import number, percent, printable
from gossip_jax.runtime.records import Findings, Progress

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BINS = 40  # up to this many scenarios are drawn one by one
_CLOSED = 1e-4  # per cent; a smaller gap would stretch the axis over nothing but rounding
_REACH = 2.0  # early bounds further than this many times the final ones' size are left off the axis


def plot_result(result: Findings, path: PathLike | None) -> "Figure":
    final = Progress(result.stats.seconds, "", result.objective, result.bound, result.stats.nodes)
    history = [*result.history, final]
    with drawing(path, (11, 4.8)) as figure:
        axes = figure.subplot_mosaic([["bounds", "scenarios"], ["gap", "scenarios"]], height_ratios=(2, 1))
        axes["gap"].sharex(axes["bounds"])
        _bounds(axes["bounds"], history, result.maximize)
        _gap(axes["gap"], history)
        _scenarios(axes["scenarios"], result)
        name = textwrap.wrap(printable(result.name), 60, max_lines=1, placeholder="...")
        outcome = f"{result.status}, objective {number(result.objective)}, gap {percent(result.gap)}"
        figure.suptitle(f"{''.join(name)}: {outcome}", **PLAIN)
    return figure


def _say(axes: "Axes", words: str) -> None:
    axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center", va="center", color="gray")
    axes.set_yticks([])


def _steps(axes: "Axes", history: list[Progress], values: np.ndarray, **style: Any) -> None:
    """The last value gets a marker, since it may have no line leading to it."""
    seconds = [progress.seconds for progress in history]
    shown = np.where(np.isfinite(values), values, np.nan)
    axes.step(seconds, shown, "o-", where="post", markevery=[-1], markersize=4, **style)


def _bounds(axes: "Axes", history: list[Progress], maximize: bool) -> None:
    values = np.array([(progress.objective, progress.bound) for progress in history], dtype=float)
    axes.set(title="Bounds over time", ylabel="objective")
    axes.tick_params(labelbottom=False)
    if not (finite := np.isfinite(values)).any():
        return _say(axes, "no finite bound")
    _steps(axes, history, values[:, 0], label="incumbent", color="C1")
    _steps(axes, history, values[:, 1], label=f"proven {'upper' if maximize else 'lower'} bound", color="C0")
    last = values[-1][finite[-1]]
    if size := np.abs(last).max(initial=0.0):
        bottom, top = axes.get_ylim()
        near = values[(values >= last.min() - _REACH * size) & (values <= last.max() + _REACH * size)]
        if len(near) < finite.sum():
            margin = 0.1 * (np.ptp(near) or size)
            axes.set_ylim(max(bottom, near.min() - margin), min(top, near.max() + margin))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.legend()


def _gap(axes: "Axes", history: list[Progress]) -> None:
    gaps = 100 * np.array([progress.gap for progress in history])
    axes.set(xlabel="seconds", ylabel="gap, %", xlim=(0, 1.03 * history[-1].seconds or 1))
    if not (np.isfinite(gaps) & (gaps > _CLOSED)).any():
        return _say(axes, "closed at the first point" if gaps[-1] <= _CLOSED else "no finite gap")
    _steps(axes, history, np.where(gaps > _CLOSED, gaps, 0.0), color="C2")  # a closed gap leaves the axis
    axes.set_yscale("log")


def _scenarios(axes: "Axes", result: Findings) -> None:
    values = result.scenario_objectives
    axes.set_title("Objective over scenarios")
    if values is None or result.objective is None or not (finite := np.isfinite(values)).any():
        axes.set_xticks([])
        return _say(axes, "no point found")
    style: dict[str, Any] = {"color": "C1", "linestyle": "--", "label": "expectation"}
    if len(values) <= _BINS:
        axes.plot(np.flatnonzero(finite), values[finite], "o")
        axes.axhline(result.objective, **style)
        axes.set(xlabel="scenario", ylabel="objective", xlim=(-0.5, len(values) - 0.5))
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    else:
        lo, hi = values[finite].min(), values[finite].max()
        margin = 1e-4 * (max(abs(lo), abs(hi)) or 1)  # bins need a width even when all scenarios agree
        axes.hist(
            values[finite],
            np.linspace(lo - margin, hi + margin, _BINS + 1).tolist(),
            weights=result.probabilities[finite],
        )
        axes.axvline(result.objective, **style)
        axes.set(xlabel="objective", ylabel="probability")
    axes.ticklabel_format(useOffset=False)
    axes.legend()

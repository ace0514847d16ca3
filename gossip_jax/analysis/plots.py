"""Plots of the measurements. Each draws `to` a file's path or Matplotlib axes, or else on a pyplot figure."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from gossip_jax.analysis.fitting import Convergence
from gossip_jax.analysis.study import BoxCounts
from gossip_jax.errors import OptionError, require
from gossip_jax.reporting.figures import PLAIN, drawing
from gossip_jax.reporting.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

T = TypeVar("T")
_MARKERS = "os^Dv<>"


@contextmanager
def _axes(to: Any) -> Iterator["Axes"]:
    if isinstance(to, require("matplotlib.axes", "plot").Axes):
        yield to
    else:
        with drawing(to, (6.0, 4.5)) as figure:
            yield figure.subplots()


def _several(given: Any, kind: type[T], source: str) -> Sequence[T]:
    items: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
    if not items or not all(isinstance(item, kind) for item in items):
        raise OptionError(f"expected results of {source}, got {given!r:.60}")
    return items


def _finish(axes: "Axes", x: str, y: str) -> "Axes":
    axes.set(xscale="log", yscale="log", xlabel=x, ylabel=y)
    axes.xaxis.set_inverted(True)
    axes.grid(alpha=0.3)
    for text in axes.legend(fontsize="small").get_texts():
        text.update(PLAIN)
    return axes


def plot_gaps(results: Convergence | Sequence[Convergence], to: Any = None) -> "Axes":
    """Plot gap against width, with the fitted power laws dashed."""
    results = _several(results, Convergence, "convergence_order")
    with _axes(to) as axes:
        for k, result in enumerate(results):
            shown = (result.gaps > 0) & (result.gaps < np.inf)
            verdict = "exact" if result.exact else f"order {result.order:.2f}{'' if result.trusted else '?'}"
            label = f"{printable(result.label)}: {verdict}"
            widths = result.widths[shown]
            (points,) = axes.plot(widths, result.gaps[shown], _MARKERS[k % len(_MARKERS)], label=label)
            if np.isfinite(result.order):
                axes.plot(widths, result.prefactor * widths**result.order, "--", color=points.get_color())
            axes.update_datalim([(width, 1.0) for width in result.widths], updatey=False)
        if not any(np.any(result.gaps > 0) for result in results):
            axes.set_ylim(1e-12, 1.0)
        axes.margins(y=0.2)  # room for the legend
        return _finish(axes, "width of the box", "gap")


def plot_counts(studies: BoxCounts | Sequence[BoxCounts], to: Any = None) -> "Axes":
    """Plot boxes against tolerance."""
    studies = _several(studies, BoxCounts, "count_boxes")
    with _axes(to) as axes:
        for k, study in enumerate(studies):
            done = np.isfinite(study.counts)
            style = _MARKERS[k % len(_MARKERS)] + "-"
            axes.plot(study.tolerances[done], study.counts[done], style, label=printable(study.label))
            axes.update_datalim([(tolerance, 1.0) for tolerance in study.tolerances])
        return _finish(axes, "absolute tolerance", "boxes")


def plot_boxes(study: BoxCounts, to: Any = None) -> "Axes":
    """Draw the boxes visited at the last finished tolerance, for a study that branched on two scalars."""
    (study,) = _several([study], BoxCounts, "count_boxes")
    if len(study.names) != 2:
        raise OptionError(f"plot_boxes needs two branched scalars, and this study has {len(study.names)}")
    if not len(study.lo):
        raise OptionError("the study finished at no tolerance; raise max_boxes or the tolerances")
    left, bottom = study.lo.T
    right, top = study.hi.T
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]]).transpose(2, 0, 1)
    title = f"{study.label}: {len(corners):,} boxes at {study.tolerances[np.isfinite(study.counts)][-1]:.0e}"
    with _axes(to) as axes:
        outlines = require("matplotlib.collections", "plot").PolyCollection
        axes.add_collection(outlines(corners, facecolor="none", edgecolor="C0", linewidth=0.4))
        axes.margins(0)
        axes.autoscale_view()
        axes.set_title(printable(title), PLAIN, fontsize="medium")
        axes.set_xlabel(printable(study.names[0]), PLAIN)
        axes.set_ylabel(printable(study.names[1]), PLAIN)
        return axes

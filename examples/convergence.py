"""Draw the counterparts of Figures 1-2, 1-3, 6-1 and 6-2 of Kannan (2018): python convergence.py FOLDER

That needs the `plot` extra; docs/analysis.md explains how to read the figures. Without a folder, the script
only prints two reports on the first example.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import gossip_jax as gj

an = gj.analysis


def model(name, x_range, y_range, objective, constraints):
    m = gj.Model(name)
    x = m.first_stage("x", lb=x_range[0], ub=x_range[1])
    y = m.first_stage("y", lb=y_range[0], ub=y_range[1])
    m.add(constraints(x, y))
    m.minimize(objective(x, y))
    return m


def equality():
    return model(
        "Example 1.2.1", (0, 2), (0, 3), lambda x, y: y**2 - 7 * y - 12 * x, lambda x, y: y == 2 - 2 * x**4
    )


def vertex():
    def constraints(x, y):
        yield y <= 2 * x**4 - 8 * x**3 + 8 * x**2 + 2
        yield y <= 4 * x**4 - 32 * x**3 + 88 * x**2 - 96 * x + 36

    return model("Example 1.2.2", (0, 3), (0, 4), lambda x, y: -x - y, constraints)


def bilinear():
    # The odd bounds keep bisection from landing on the minimiser.
    x_range, y_range = (-1, 1 - 3**0.5 / 100), (2**0.5 / 100, 1)
    return model("Examples 6.5.19 and 6.5.21", x_range, y_range, lambda x, y: -x * y, lambda x, y: x + y <= 1)


def exponential():
    return model(
        "Example 6.5.22",
        (0.5, 2),
        (-1, 1),
        lambda x, y: gj.exp(x) - 4 * x + y,
        lambda x, y: x**2 + x * gj.exp(3 - y) <= 10,
    )


def draw(m, solution, schemes, tolerances):
    """Boxes against tolerance and gap against width, for each scheme; the third panel is left free."""
    reports = [an.cluster_report(m, solution, **options) for options in schemes]
    studies = [
        an.count_boxes(m, tolerances, optimum=reports[0].objective, max_boxes=3_000_000, **options)
        for options in schemes
    ]
    figure = Figure(figsize=(15, 4.6), layout="constrained")
    figure.suptitle(m.name)
    left, middle, right = figure.subplots(1, 3)
    an.plot_counts(studies, left)
    an.plot_gaps([report.convergence for report in reports], middle)
    for study, report in zip(studies, reports, strict=True):
        print(f"{m.name}, {study}\n{report}\n")
    return figure, right, studies, reports


def full_space(m, solution, path):
    schemes = [{"scheme": name} for name in ("interval", "centered", "mccormick")]
    figure, right, studies, reports = draw(m, solution, schemes, np.logspace(-1, -4, 7))
    an.plot_boxes(studies[1], right)
    right.plot(*reports[1].point.values(), "C3*", markersize=10)
    figure.savefig(path, dpi=110)


def reduced_space(m, solution, path):
    schemes = [{}, {"branch": ["y"]}, {"branch": ["y"], "propagate": True}]
    figure, right, (_, study, _), (_, report, _) = draw(m, solution, schemes, np.logspace(-1, -6, 11))
    # The cluster model gives the slope; the height is fitted.
    trend = study.tolerances**-report.exponent
    fitted = trend * np.exp(np.mean(np.log(study.counts / trend)))
    right.plot(study.tolerances, fitted, "k--", label=f"cluster model, slope {report.exponent:g}")
    an.plot_counts(study, right)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="where the four pictures go")
    folder, m, solution = parser.parse_args().folder, equality(), {"x": 0.7175, "y": 1.4698}
    if folder is None:
        print(*(an.cluster_report(m, solution, scheme) for scheme in ("centered", "lp")), sep="\n\n")
        print("\nGive a folder to draw the figures.")
        return
    folder.mkdir(parents=True, exist_ok=True)
    full_space(m, solution, folder / "figure-1-2.png")
    full_space(vertex(), {"x": 2.3295, "y": 3.1785}, folder / "figure-1-3.png")
    reduced_space(bilinear(), {"x": 0.5, "y": 0.5}, folder / "figure-6-1.png")
    reduced_space(exponential(), {"x": 1.029, "y": 0.838}, folder / "figure-6-2.png")


if __name__ == "__main__":
    main()

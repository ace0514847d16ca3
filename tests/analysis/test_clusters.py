"""Box counts, covers, regions, reports and plots against Kannan (2018), chapters 1 and 5."""

import itertools
import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from analysis_examples import example, two_variables

import gossip_jax as gj

an = gj.analysis


def study(number, tolerances, scheme="mccormick", **options):
    return an.count_boxes(
        example(number).model, tolerances, scheme, optimum=example(number).optimum, **options
    )


def test_example_1_2_1_clusters_with_first_order_schemes_only():
    tolerances = [1e-1, 1e-2, 1e-3, 1e-4]
    for scheme in "interval", "centered":
        found = study("1.2.1", tolerances, scheme)
        assert found.exponent == pytest.approx(0.5, abs=0.05) and found.counts[-1] > 25 * found.counts[0]
    counts = study("1.2.1", tolerances).counts
    assert counts[-1] <= 2 * counts[0] < 100


@pytest.mark.parametrize("scheme", ["interval", "centered", "mccormick"])
def test_example_1_2_2_stays_nearly_flat(scheme):
    found = study("1.2.2", [1e-2, 1e-3, 1e-4], scheme, max_boxes=3_000_000)
    first, second = np.diff(found.counts)
    assert found.exponent < 0.15 and second < 1.1 * first  # each digit adds boxes; it does not multiply them
    assert (found.counts[0] > 1e6) == (scheme == "interval")


@pytest.mark.parametrize("number", ["6.5.19", "6.5.22"])
def test_propagation_removes_the_cluster_in_the_reduced_space(number):
    plain, propagated = (study(number, [1e-2, 1e-3, 1e-4], branch=["y"], propagate=p) for p in (False, True))
    assert plain.exponent == pytest.approx(0.5, abs=0.05)
    assert propagated.counts[-1] < plain.counts[-1] / 15


def test_one_tree_gives_the_count_of_each_tolerance_and_a_limit_ends_only_the_finest():
    found = study("1.2.1", [1e-1, 1e-2, 1e-6], "interval", max_boxes=2000)
    alone = [study("1.2.1", tolerance, "interval").counts[0] for tolerance in (1e-1, 1e-2)]
    assert found.counts.tolist() == [*alone, np.inf] and "unfinished" in str(found)
    assert len(found.lo) == alone[1]


def test_the_optimum_is_found_and_integers_are_split():
    m = gj.Model()
    n, x = m.first_stage("n", lb=0, ub=7, kind="integer"), m.first_stage("x", lb=0, ub=1)
    m.maximize(4.6 * n - n**2 + x - x**2)
    found, given = (an.count_boxes(m, [1e-2, 1e-5], "centered", optimum=optimum) for optimum in (None, 5.45))
    assert found.counts.tolist() == given.counts.tolist() and found.counts[1] < 100
    assert (found.lo[:, 0] % 1 == 0).all() and (found.hi[:, 0] % 1 == 0).all()
    assert np.isinf(an.count_boxes(m, 1e-2, "centered", optimum=5.0, max_boxes=500).counts[0])


def test_the_regions_of_example_5_2_8():
    model, at, optimum = example("1.2.2")
    x, y = at.values()
    points = [[x, y + 0.5], [0.6, 3.45], [x, y + 0.05], [x, y - 0.5], [x, y - 0.05]]
    assert an.regions(model, points, 0.1, optimum=optimum).tolist() == [1, 2, 3, 4, 5]
    assert an.regions(model, points, 0.1, optimum=optimum, feasibility=1, optimality=2).tolist() == [
        3,
        3,
        3,
        4,
        5,
    ]
    with pytest.raises(gj.OptionError, match="x = 9"):
        an.regions(model, [9, 0], 0.1, optimum=optimum)


@pytest.mark.parametrize(
    ("growth", "power", "m"),
    [*(("linear", 1, m) for m in range(1, 5)), *(("quadratic", 2, m) for m in (1, 2, 5, 6))],
)
def test_small_covers_count_the_grid_cells_that_meet_the_ball(growth, power, m):
    n, radius = 6, m ** (1 / power) / 2  # in widths of a box
    nearest = np.maximum(np.abs(list(itertools.product(range(-2, 3), repeat=n))) - 0.5, 0)
    cells = np.sum(np.linalg.norm(nearest, power, axis=1) < radius - 1e-9)
    assert an.feasible_cover(1.0, n, growth, 2 / radius**power, scheme=(1, 1)) == cells


def test_large_covers_follow_the_theorems():
    n, eps, tau, beta, rate = 3, 1e-4, 7.0, 0.8, 0.3

    def boxes(b, share):
        return math.ceil(2 * b) ** (n - 1) * (math.ceil(2 * b) + 2 * n * math.ceil(share * b))

    linear = tau ** (1 / beta) * eps ** (1 - 1 / beta) / rate
    quadratic = tau ** (1 / beta) * eps ** (1 / 2 - 1 / beta) / rate**0.5
    assert an.feasible_cover(eps, n, "linear", rate, scheme=(beta, tau)) == boxes(linear, 1)
    assert an.feasible_cover(eps, n, "quadratic", rate, scheme=(beta, tau)) == boxes(quadratic, 2**0.5 - 1)
    # Each equality removes a dimension and multiplies the count by its slope times sqrt(3), rounded up.
    assert an.feasible_cover(eps, n + 2, "linear", rate, scheme=(beta, tau), slopes=[0.5, 2]) == 4 * boxes(
        linear, 1
    )

    width, (b, t), schemes = (
        (eps / tau) ** (1 / beta),
        (1.1, 5.0),
        {"scheme": (beta, tau), "objective": (beta, tau)},
    )
    eps_f = t * width**b
    first = 4 ** (1 / b) * t ** (1 / b + 1 / b**2) * eps_f ** (1 - 1 / b**2) * 0.5 ** -(1 + 1 / b)
    second = 8 ** (1 / b) * t ** (1 / b + 2 / b**2) * eps_f ** (1 / 2 - 2 / b**2) * 0.5 ** -(1 / 2 + 1 / b)
    found = [
        an.infeasible_cover(eps, n, growth, 0.5, rate, infeasible=(b, t), **schemes)
        for growth in ("linear", "quadratic")
    ]
    assert found[0] == (boxes(first, 1), boxes(linear, 1))
    assert found[1] == pytest.approx((boxes(second, 2**0.5 - 1), boxes(quadratic, 2**0.5 - 1)), rel=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"growth": "cubic"}, "growth"),
        ({"rate": 0}, "rate"),
        ({"dimensions": 1.5}, "dimensions"),
        ({"scheme": 2}, "pair"),
        ({"scheme": (1e-5, 1)}, "too large"),
    ],
)
def test_covers_name_a_bad_argument(options, words):
    with pytest.raises(gj.OptionError, match=words):
        an.feasible_cover(
            **{"tolerance": 1e-3, "dimensions": 2, "growth": "linear", "rate": 1, "scheme": (1, 1), **options}
        )


def test_the_report_predicts_the_cluster_of_example_1_2_1():
    report = an.cluster_report(example("1.2.1").model, {"x": 0.72, "y": 1.47}, "interval", tolerance=1e-4)
    assert (report.clusters, report.growth, report.exponent) == (True, "quadratic", 0.5)
    assert report.objective == pytest.approx(example("1.2.1").optimum, abs=1e-10)
    assert 0.1 < report.boxes / study("1.2.1", 1e-4, "interval").counts[0] < 1
    assert str(report).startswith("Expect clustering") and "mccormick" in str(report)


def test_the_report_finds_no_cluster_but_loose_constraints_in_example_1_2_2():
    report = an.cluster_report(*example("1.2.2")[:2], "interval")
    assert (report.clusters, report.growth, report.exponent) == (False, "linear", 0)
    assert 1e5 < report.boxes < 1e7 and "many boxes" in str(report)


def test_the_report_recommends_propagation_in_example_6_5_19():
    report = an.cluster_report(example("6.5.19").model, {"y": 0.5}, branch=["y"])
    assert report.clusters and report.exponent == 0.5
    assert "propagate=True" in str(report) and "branch=None" in str(report)


def test_the_report_on_degenerate_points():
    origin = {"x": 0, "y": 0}
    flat = two_variables((-1, 1), (0, 0), lambda x, y: gj.exp(x) + gj.exp(-x) - x**2)
    report = an.cluster_report(flat, origin, "lp")
    assert report.clusters and report.growth == "flat"
    lone = two_variables((-2, 2), (0, 0), lambda x, y: x, lambda x, y: [x**2 <= 0])  # Example 5.2.11
    report = an.cluster_report(lone, origin, "interval")
    assert report.clusters is None and report.growth == "irregular"
    report = an.cluster_report(example("5.2.7").model, origin, "centered")  # a maximiser
    assert report.objective == pytest.approx(-0.5) and "some way from the given point" in str(report)
    with pytest.raises(gj.OptionError, match="no feasible point"):
        an.cluster_report(example("6.5.19").model, {"x": 1, "y": 1})


def test_plots_show_the_measurements_and_keep_names_as_text(tmp_path):
    pytest.importorskip("matplotlib")
    m = gj.Model()
    x = m.first_stage(r"$\bad{$", shape=2, lb=0, ub=1)
    m.minimize((x**4 - x**2).sum())
    found = an.count_boxes(m, [1e-1, 1e-2], "interval", optimum=-0.5)
    assert len(an.plot_boxes(found, tmp_path / "boxes.png").collections[0].get_paths()) == found.counts[-1]
    assert (
        an.plot_counts(found, tmp_path / "counts.png").lines[0].get_ydata().tolist() == found.counts.tolist()
    )
    exact = an.convergence_order(*example("5.2.7")[:2], "alphabb", widths=[0.1, 0.05, 0.02])
    assert "exact" in an.plot_gaps(exact, tmp_path / "gaps.png").get_legend().get_texts()[0].get_text()
    assert len(list(tmp_path.glob("*.png"))) == 3
    with pytest.raises(gj.OptionError, match="two branched scalars"):
        an.plot_boxes(study("6.5.19", 0.1, branch=["y"]))


def test_the_example_script_draws_a_figure(tmp_path):
    pytest.importorskip("matplotlib")
    script = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "convergence.py"))
    script["full_space"](*example("1.2.1")[:2], tmp_path / "figure.png")
    assert (tmp_path / "figure.png").stat().st_size > 20_000

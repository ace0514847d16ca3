import numpy as np
import pytest
from dual.concave_problems import Choices

from gossip_jax.dual.model import CuttingPlanes
from gossip_jax.dual.steps import BoxSteps


def planes_of(problem, balanced=True):
    scenarios, choices, dimension = problem.points.shape
    planes = CuttingPlanes(problem.weights, dimension, balanced)
    owner = np.repeat(np.arange(scenarios), choices)
    planes.add(owner, problem.cost.ravel(), problem.points.reshape(-1, dimension))
    return planes


@pytest.mark.parametrize("balanced", [True, False])
@pytest.mark.parametrize("size", [1e-4, 1, 1e3])
@pytest.mark.parametrize("shape", [(1, 3, 2), (2, 1, 3), (7, 12, 4), (25, 9, 12)])
def test_proposal_matches_highs(shape, size, balanced):
    problem = Choices.random(*shape)
    rng = np.random.default_rng(1)
    center = rng.normal(size=problem.zero.shape)
    center -= problem.weights @ center
    radius = size * np.r_[0, rng.random(shape[2] - 1)]
    proposal = planes_of(problem, balanced).propose(center, radius)

    assert proposal.predicted == pytest.approx(problem.maximum(center, radius, balanced), rel=1e-5, abs=1e-7)
    assert proposal.predicted == pytest.approx(problem.weights @ problem.oracle(proposal.multipliers)[0])
    assert (abs(proposal.multipliers - center) <= radius * (1 + 1e-9)).all()
    if balanced:
        assert abs(problem.weights @ proposal.multipliers).max() <= 1e-13 * (1 + size)


def test_mean_slopes_agree_when_the_box_is_slack():
    problem = Choices.random(6, 30, 2)
    proposal = planes_of(problem).propose(problem.zero, np.full(2, 1e3))
    assert np.ptp(proposal.mean_slopes, axis=0).max() < 1e-5


def test_scenarios_without_weight_or_cuts_stay_put():
    planes = CuttingPlanes(np.array([0.5, 0.5, 0.0]), 1)
    planes.add([0], [0.0], [[1.0]])
    assert planes.evaluate(np.ones((3, 1)))[0].tolist() == [1, np.inf, np.inf]
    assert planes.propose(np.zeros((3, 1)), np.ones(1)).predicted == np.inf

    planes.add([1, 1, 2], [0.0, np.nan, 0.0], [[-1.0], [5.0], [9.0]])
    proposal = planes.propose(np.zeros((3, 1)), np.ones(1))
    assert proposal.multipliers[:, 0] == pytest.approx([1, -1, 0], abs=1e-5)
    assert proposal.mean_slopes[:, 0] == pytest.approx([1, -1, 9])


@pytest.mark.parametrize(("radius", "seconds"), [(1.0, 0.0), (np.inf, np.inf), (np.nan, np.inf)])
def test_no_time_or_no_box_gives_the_center(radius, seconds):
    problem = Choices.random(3, 4, 2)
    assert not planes_of(problem).propose(problem.zero, np.full(2, radius), seconds).multipliers.any()


def test_a_repeated_slope_keeps_the_lower_cut():
    planes = CuttingPlanes(np.ones(1), 2)
    planes.add([0, 0, 0], [3.0, 1.0, 2.0], np.ones((3, 2)))
    assert planes.counts == [1]
    assert planes.evaluate(np.zeros((1, 2)))[0] == [1]


def test_restricted_keeps_the_cuts_in_the_box_and_leaves_the_parent():
    problem = Choices.random(5, 20, 2)
    planes = planes_of(problem)
    child = planes.restricted(np.array([0.5, 0]), np.ones(2))
    inside = problem.points[:, :, 0] >= 0.5
    assert child.evaluate(problem.zero)[0] == pytest.approx(
        np.where(inside, problem.cost, np.inf).min(axis=1)
    )
    assert (child.counts == inside.sum(axis=1)).all()
    assert (planes.counts == 20).all()


def test_an_aggregate_keeps_the_optimum_but_is_not_inherited():
    planes = CuttingPlanes(np.ones(1), 1, balanced=False)
    planes.capacity = 2
    planes.add([0, 0], [0.0, 0.0], [[1.0], [-1.0]])
    planes.propose(np.zeros((1, 1)), np.ones(1))
    planes.add([0], [5.0], [[0.25]])
    assert planes.counts == [2]
    assert planes.propose(np.zeros((1, 1)), np.ones(1)).predicted == pytest.approx(0, abs=1e-6)
    assert planes.restricted(-0.5, 0.5).evaluate(np.zeros((1, 1)))[0] == [5]


def test_ask_and_tell_converges_with_few_cuts_kept():
    problem = Choices.random(8, 60, 3)
    planes = CuttingPlanes(problem.weights, 3)
    planes.capacity = 6
    steps = BoxSteps(planes, problem.zero, np.ones(3))
    for _ in range(50):
        lam = steps.ask().multipliers
        values, slopes = problem.oracle(lam)
        planes.add(np.arange(8), values - np.vecdot(slopes, lam), slopes)
        steps.tell(problem.weights @ values)
    assert planes.counts.max() == 6
    assert steps.value == pytest.approx(problem.maximum(), abs=1e-5)
    assert steps.value == problem.weights @ problem.oracle(steps.center)[0]

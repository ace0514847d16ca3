import numpy as np
import pytest

import gossip_jax as gj
from gossip_jax.lifted.coefficients import Coefficients
from gossip_jax.methods import memory
from gossip_jax.methods.state import scenarios as subproblems


@pytest.fixture
def small_blocks(monkeypatch):
    """Call it to split every group into blocks of two or so. Returns the sizes of the blocks lifted since."""

    def begin():
        sizes, lift = [], subproblems.lift
        monkeypatch.setattr(memory, "_BLOCK_NUMBERS", 1)
        monkeypatch.setattr(memory, "_FOREST_NUMBERS", 1)
        monkeypatch.setattr(subproblems, "in_blocks", lambda *given: _pairs(memory.in_blocks(*given)))
        monkeypatch.setattr(subproblems, "lift", lambda *given: sizes.append(len(given[2])) or lift(*given))
        return sizes

    return begin


def _pairs(blocks):
    return [np.concatenate(blocks[k : k + 2]) for k in range(0, len(blocks), 2)]


def _plant(integer):
    m = gj.Model("plant")
    size = m.first_stage("size", lb=0, ub=4, kind="integer" if integer else "continuous")
    x, y = m.recourse("x", lb=0, ub=4), m.recourse("y", lb=0, ub=3)
    yields = m.parameter("yields", np.array([1.0, 1.0, 0.0, 1.5, 2.5]))
    m.add(x + y <= size + 1)
    m.minimize(1.3 * size - yields * x * y + 0.2 * x)
    return m


@pytest.mark.parametrize("method", ["ngbd", "lr", "mlr", "noa", "extensive"])
def test_a_group_in_several_blocks_has_the_same_answer(method, small_blocks):
    model = _plant(integer=method in ("ngbd", "noa"))
    whole = gj.solve(model, method=method)
    sizes = small_blocks()
    parted = gj.solve(model, method=method)
    assert sizes == [2, 2, 1] and whole.status == parted.status == "optimal"
    assert parted.objective == pytest.approx(whole.objective, rel=1e-3) and parted.bound <= whole.objective
    x, y, size = parted.recourse["x"], parted.recourse["y"], parted.first_stage["size"]
    costs = 1.3 * size - np.array([1.0, 1.0, 0.0, 1.5, 2.5]) * x * y + 0.2 * x
    assert parted.scenario_objectives == pytest.approx(costs)


def test_a_checkpoint_does_not_depend_on_the_blocks(tmp_path, small_blocks):
    model, path = gj.testlib.load("pooling1", scenarios=4), tmp_path / "state"
    whole = gj.solve(model, checkpoint=path, rel_gap=0.2)
    sizes = small_blocks()
    resumed = gj.solve(model, checkpoint=path)
    assert sizes == [2, 2] and resumed.status == "optimal"
    assert resumed.history[0].objective == pytest.approx(whole.objective)
    assert whole.bound <= resumed.bound <= resumed.objective <= whole.objective + 1e-12  # summed by blocks


@pytest.mark.parametrize("varying", [[], [1], [0, 3], [0, 1, 2, 3]])
def test_coefficients_store_shared_entries_once(varying):
    table = np.tile([2.0, 0.0, -1.0, 7.0], (5, 1))
    table[3, varying] += 1
    kept, members = Coefficients.of(table), np.array([3, 0, 3])
    assert kept.own.size == 5 * len(varying)
    assert np.array_equal(kept.lanes(members), table[members].T)
    for entries in slice(1, 4), np.array([3, 3, 0]), np.zeros(0, int):
        expected = table[:, entries]
        assert np.array_equal(np.broadcast_to(kept.take(entries).table(), expected.shape), expected)

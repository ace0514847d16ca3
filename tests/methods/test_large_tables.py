"""The shortcuts that tables over many scenarios take."""

import numpy as np
import pytest

from gossip_jax.methods.state import cut_pool as pool
from gossip_jax.methods.state.cut_pool import Cuts, Pool
from gossip_jax.model.formulation import table
from gossip_jax.model.numbers import Numbers

EVERY = slice(None)


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize(
    "index",
    [
        0,
        slice(1),
        np.array([0, 0]),
        (0, 2),
        (EVERY, 1),
        (EVERY, np.array([3, 1])),
        (0, slice(1, 3)),
        (EVERY, np.arange(4) < 0),
    ],
)
def test_numbers_read_as_their_table(varying, index):
    numbers = [1.0, np.arange(5.0) if varying else 4.0, -2.0, np.ones(5) if varying else 0.0]
    np.testing.assert_array_equal(Numbers(numbers)[index], table(numbers)[index], strict=True)
    np.testing.assert_array_equal(Numbers(numbers) > 0, table(numbers) > 0, strict=True)


def test_a_large_pool_offers_its_best_rounds_and_fills_their_holes(monkeypatch):
    monkeypatch.setattr(pool, "_COMPARED", 0)
    rng, cuts, point = np.random.default_rng(0), Pool(), np.array([1.0, 0.5])
    for height in 5, 90, 7, 80, 70, 6:
        cuts.rounds.append(Cuts(height + rng.random(30), rng.normal(size=(30, 2))))
        cuts.rounds[-1].constant[3] = -np.inf if height > 50 else height
    highest = np.max([own.at(point) for own in cuts.rounds], axis=0)
    np.testing.assert_allclose(cuts.best_at(point).at(point), highest)
    assert np.isfinite(highest).all() and np.all(cuts.best_at(point).below(point) < highest)

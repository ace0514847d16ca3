"""The checker judges each row on its own scale, and a row of integers exactly."""

import numpy as np
import pytest
from sketches import Sketch, native

from gossip_jax.model import as_problem
from gossip_jax.tolerances import FEASIBILITY

NOW = 1.7e9


def accepts(row, variables, point, integer=()):
    (group,) = as_problem(native(Sketch("x", variables, [row], integer=integer))).groups
    violations = group.check(np.zeros(2000, int), np.tile(np.array(point, float), (2000, 1)))[1]
    assert np.all(violations == violations[0])
    return violations[0] <= FEASIBILITY


@pytest.mark.parametrize("factor", [1e-12, 1e-6, 1.0, 1e9])
@pytest.mark.parametrize("row", ["{k}*x*y >= {k}*6", "{k}*(x*y - 6) == 0", "{k}*(log(x) - log(y - 1)) >= 0"])
def test_a_factor_on_a_row_changes_no_verdict(row, factor):
    box = {"x": (0, 10), "y": (2, 10)}
    assert accepts(row.format(k=factor), box, [2 - 1e-7, 3])
    assert not accepts(row.format(k=factor), box, [2 - 1e-4, 3])


@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1.0, 1e9])
def test_a_unit_of_a_variable_changes_no_verdict(unit):
    box = {"x": (0, 10 * unit), "y": (0, 10)}
    assert accepts(f"x/{unit} <= y", box, [1e-9 * unit, 0])
    assert not accepts(f"x/{unit} <= y", box, [1e-4 * unit, 0])
    assert not accepts(f"x/{unit} <= y", box, [-1e-4 * unit, 0])


@pytest.mark.parametrize("box", [(NOW, NOW + 3600), (NOW, None)])
@pytest.mark.parametrize("row", ["y >= x + 600", "y - x >= 600", "1e9*y >= 1e9*x + 6e11"])
def test_an_offset_does_not_hide_a_miss(row, box):
    assert accepts(row, {"x": box, "y": box}, [NOW + 1000, NOW + 1600 - 1e-4])
    assert not accepts(row, {"x": box, "y": box}, [NOW + 1000, NOW + 1599.9])


def test_a_small_side_is_not_lost_in_a_wide_box():
    box = {"x": (0, 1000), "y": (0, 1000)}
    assert accepts("x*y >= 1e-8", box, [1e-4, 1e-4 - 1e-11])
    assert not accepts("x*y >= 1e-8", box, [1e-4, 0.999e-4])


@pytest.mark.parametrize(
    ("row", "good", "bad"),
    [
        ("x**2 + y**2 == 4000000", [1200, 1600], [2000, 1]),
        ("1000000000000*x + y <= 3000000000000001", [3000, 1], [3000, 2]),
        ("0.1**x + 0.05**y <= 1e-9", [10, 7], [9, 7]),
        ("0.1*x + 0.2*y <= 0.3", [1, 1], [2, 1]),
        ("0.7*x + y <= 1.7 - 1e-9", [0, 1], [1, 1]),
    ],
)
def test_a_row_of_integers_is_exact(row, good, bad):
    box = {"x": (0, 3000), "y": (0, 3000)}
    assert accepts(row, box, good, "xy") and not accepts(row, box, bad, "xy")


@pytest.mark.parametrize("row", ["1/(x - 1) <= 5", "-log(x - 1) <= 5", "(x - 1)**-2 <= 5"])
def test_a_pole_excuses_nothing(row):
    assert not accepts(row, {"x": (0, 2)}, [np.nextafter(1, 2)])


def test_a_large_coefficient_excuses_nothing():
    assert not accepts("y <= 1e9*x", {"x": (0, 1), "y": (0, 1)}, [0, 1e-4])

"""A point that meets a row with equality, to the rounding of its data, is never cut off."""

import numpy as np
import pytest
from sketches import Sketch, native, through_pyomo

import gossip_jax as gj
from gossip_jax.model import ties

LOADS = [(17.3, 0.7, 18.0), (1221.6, 3.9, 1225.5), (167.4, 7.6, 175.0), (1000000.1, 0.2, 1000000.3)]
SPELLINGS = [
    "{load} + {step}*b <= {limit}",
    "{load} + {step}*b >= {limit}",
    "{load} + {step}*b == {limit}",
    "{load} + {step}*b - {limit} <= 0",
    "({load} + {step}*b)/{limit} <= 1",
    "{step}*b <= {limit} - {load}",
    "{step}*b == {limit} - {load}",
    "{step}*b*y <= {limit} - {load}",
    "({limit} - {load})*b + {load} >= {limit}",
    "{limit}*b - {load}*b >= {step}",
    "({load} + {step})*b <= {limit}*b",
    "({load} + {step}*b - {limit})*y >= 0",
    "({load} + {step}*b + y)*y <= {limit} + 1",
]


@pytest.mark.parametrize("integer", [["b", "y"], ["y"]])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_tie_is_kept_however_it_is_spelled(spelling, integer):
    for (load, step, limit), front_end in zip(LOADS, [native, through_pyomo, native, native], strict=True):
        row = spelling.format(load=load, step=step, limit=limit)
        sketch = Sketch("100*b - y", {"b": (0, 1), "y": (1, 2)}, [row], integer=integer, maximize=True)
        result = gj.solve(front_end(sketch), rel_gap=1e-6)
        assert (result.status, result.objective) == ("optimal", pytest.approx(99)), row


@pytest.mark.parametrize("method", ["extensive", "ngbd", "lr", "mlr", "noa"])
@pytest.mark.parametrize(
    "row", ["load + 7.6*line <= 175", "7.6*line <= 175 - load", "load + 1.9*flow <= 175"]
)
def test_a_tie_in_one_scenario(row, method):
    sketch = Sketch(
        "10*sqrt(flow) - line",
        {"line": (0, 1), "flow": (0, 4)},
        [row, "flow == 4*line"],
        first=["line"],
        integer=["line"],
        data={"load": [150.0, 167.4, 160.0]},
        maximize=True,
    )
    result = gj.solve(native(sketch), method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(19))


def test_ties_among_numbers_that_are_no_short_decimals():
    for load, step in np.random.default_rng(0).uniform([100, 0.1], [5000, 2], (20, 2)).tolist():
        for row in f"{load} + {step}*b <= {load + step}", f"{step}*b >= {load + step - load}":
            sketch = Sketch("b", {"b": (0, 1)}, [row], integer=["b"], maximize=True)
            assert gj.solve(native(sketch)).objective == 1, row


def test_a_side_that_should_have_been_zero():
    rows = [f"0.7*a - 0.7*b >= {17.3 - 17.1 - 0.2}", f"0.7*a - 0.7*b >= {0.1 + 0.2 - 0.3}", "a <= b"]
    sketch = Sketch("a + b", {"a": (0, 1), "b": (0, 1)}, rows, integer=["a", "b"])
    assert gj.solve(native(sketch)).objective == 0


def test_a_tie_after_the_writer_of_a_file_has_subtracted(tmp_path):
    path = tmp_path / "tie.mps"
    path.write_text(
        "NAME tie\nROWS\n N cost\n L room\nCOLUMNS\n open cost -5 room 3.7\n"
        f"RHS\n rhs room {1225.3 - 1221.6!r}\nBOUNDS\n BV bounds open\nENDATA\n"
    )
    assert 1225.3 - 1221.6 != 3.7 and gj.solve(gj.read(path)).objective == -5


def test_only_numbers_that_look_like_differences_are_doubted():
    meant = [
        0.0,
        0.7,
        18.0,
        0.7 - 1e-9,
        4000000000003.0,
        1e12 + 0.5,
        1700000000.37,
        1 / 3,
        float(np.float32(0.7)),
    ]
    with np.errstate(all="ignore"):
        assert ties.doubts(meant, [False] * len(meant)) == [0.0] * len(meant)
        (doubt,) = ties.doubts([1225.5 - np.array([1221.6, 1221.5])], [True])
    assert 1225.5 - 1221.6 - 3.9 <= doubt[0] < 1e-11 and doubt[1] == 0

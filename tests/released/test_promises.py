"""Programs written against a release keep working, and its files keep opening.

Each folder holds what one release offered and wrote. `api.json` maps every public name to its parameters, as
(name, kind, required). The other files come from solves that stopped at their first finite gap.
"""

import contextlib
import dataclasses
import functools
import inspect
import io
import json
import math
import shutil
from pathlib import Path

import pytest

import gossip_jax as gj
from gossip_jax import cli

HERE = Path(__file__).parent
RESULTS = sorted(HERE.glob("*/*.result.json"))
OPTIONS = [
    {
        "method": "lr",
        "rel_gap": 1e-2,
        "abs_gap": 1e-6,
        "time_limit": 60,
        "node_limit": 10**6,
        "memory_limit": 4,
    },
    {
        "verbose": False,
        "callback": lambda p: False,
        "start": {"x": 1.0},
        "checkpoint_interval": 5,
        "threads": 1,
    },
    {"comm": None, "subsolver": "forest", "lp_engine": "highs", "ipopt": False, "preset": "thesis"},
    {"method": "mlr", "rlt": False, "benders": False, "tightening": False, "dual_iterations": 3},
    {"method": "mlr", "fbbt_rounds": 1, "abt_rounds": 1, "widest_every": 2, "branch_weight": 0.5},
    {"method": "lr", "lower_gap_share": 0.5, "upper_gap_share": 0.1},
]


@functools.cache
def help_of(command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        cli.main([command, "--help"])
    return text.getvalue().replace(",", " ").split()


def member(owner, name):
    fields = [f.name for f in dataclasses.fields(owner)] if dataclasses.is_dataclass(owner) else []
    assert not inspect.ismodule(owner) or name in owner.__all__, f"{name} is no longer exported"
    return None if name in fields else getattr(owner, name)


def takes_every_old_call(function, old):
    """The old calls with the most and the fewest arguments, by place and by name."""
    new = inspect.signature(function)
    placed = [name for name, kind, _ in old if kind.startswith("POSITIONAL")]
    named = [(name, required) for name, kind, required in old if kind == "KEYWORD_ONLY"]
    needed = sum(required for _, kind, required in old if kind.startswith("POSITIONAL"))
    new.bind(*placed, **dict(named))
    new.bind(*placed[:needed], **{name: None for name, required in named if required})
    return list(new.parameters)[: len(placed)] == placed


@pytest.mark.parametrize("path", sorted(HERE.glob("*/api.json")), ids=lambda path: path.parent.name)
def test_every_released_name_is_still_there(path):
    for name, parameters in json.loads(path.read_text()).items():
        match name.split():
            case ["case", case]:
                assert case in gj.testlib.names()
            case ["gossip-jax", command, flag]:
                assert flag in help_of(command), name
            case _:
                thing = functools.reduce(member, name.split(".")[1:], gj)
                assert not parameters or takes_every_old_call(thing, parameters), name


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: "-".join(options))
def test_released_options_still_solve(options):
    m = gj.Model()
    x, y = m.first_stage("x", lb=0, ub=2), m.recourse("y", lb=0, ub=3)
    m.add(x * y >= m.parameter("d", [1.0, 2.0]))
    m.minimize(x + y)
    assert gj.solve(m, **options).objective == pytest.approx(2 * math.sqrt(1.5), rel=0.01)


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: path.name)
def test_released_results_open_and_their_checkpoints_resume(path, tmp_path):
    written, old = json.loads(path.read_text()), gj.Result.load(path)
    assert (old.objective, old.bound) == (written["objective"], written["bound"])
    assert len(old.history) == len(written["history"])
    assert {name: x.ravel().tolist() for name, x in old.recourse.items()} == {
        name: table["data"] for name, table in written["recourse"].items()
    }

    case, scenarios, method = path.name.removesuffix(".result.json").split("-")
    checkpoint = shutil.copy(path.with_name(path.name.replace("result", "checkpoint")), tmp_path)
    new = gj.solve(gj.testlib.load(case, int(scenarios)), method, checkpoint=checkpoint, node_limit=1)
    sign, slack = -1 if old.maximize else 1, 1e-7 * abs(old.objective)
    assert sign * new.objective <= sign * old.objective + slack
    assert sign * new.bound >= sign * old.bound - slack

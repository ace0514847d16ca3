import csv

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from workflow_cases import DEMANDS, made_up, newsvendor, without_point

import gossip_jax as gj
from gossip_jax import cli


def test_values_are_those_of_the_solve_even_after_a_change_or_from_a_file(tmp_path):
    m = gj.Model()
    order = m.first_stage("order", 2, lb=0, ub=30)
    demand, price = m.parameter("demand", DEMANDS), m.parameter("price", 1)
    sold = m.recourse("sold", (1, 1), lb=0, ub=demand)[0, 0]
    m.add(sold <= order.sum())
    m.maximize(price * sold - order.sum())
    m.set_parameter("price", 4)
    solved = gj.solve(m)
    solved.save(tmp_path / "r.json")
    m.set_parameter("price", 9)
    for result in solved, gj.Result.load(tmp_path / "r.json"):
        assert result.value(price * sold - order.sum()) == pytest.approx(result.scenario_objectives)
        assert result.value(order * demand) == pytest.approx(np.outer(DEMANDS, [30, 30]))
        assert result.value(sold >= demand).tolist() == [True] * 4 + [False]
        assert result.value(gj.apply(jnp.multiply, price, demand - sold)) == pytest.approx([0, 0, 0, 0, 120])
        assert result.value(gj.expectation(sold)) == pytest.approx(44)
        assert result.to_pandas().equals(solved.to_pandas())
    with pytest.raises(gj.ModelError, match="order, which is no variable"):
        solved.value(newsvendor()[1])
    with pytest.raises(gj.ModelError, match="demand, a parameter of another"):
        made_up().value(demand)
    with pytest.raises(gj.OptionError, match="no point"):
        without_point().value(sold)


def test_a_frame_has_a_row_for_each_scenario():
    frame = made_up(scenario_names=("a", "b", "c"), parameters={"objective": np.array(2.0)}).to_pandas()
    assert list(frame.index) == ["a", "b", "c"]
    assert list(frame)[:6] == ["probability", "feasible", "objective_", "objective", "size", "build[0,0]"]
    assert frame.loc["b", ["objective_", "objective", "flow[1]"]].tolist() == [12, 2, 3]
    assert without_point().to_pandas().shape == (3, 3)


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    names = "=1+1", "007", "Mar-3"
    first = dict.fromkeys(["@x", "true", "marché", 'a,"b"\n'], np.array(-1.5))
    made_up(scenario_names=names, first_stage=first).to_csv(tmp_path / "r.csv")
    with open(tmp_path / "r.csv", encoding="utf-8-sig", newline="") as file:
        heading, *rows = csv.reader(file)
    assert heading[4:8] == ["'@x", "'true", "marché", 'a,"b"\n']
    assert [row[0] for row in rows] == [f"'{name}" for name in names]
    assert (rows[0][4], rows[0][-1], rows[2][-1]) == ("-1.5", "", repr(1 / 3))


def test_the_command_writes_the_table_and_prints_the_steps_on_request(tmp_path, capsys):
    table, saved = tmp_path / "r.csv", tmp_path / "r.json"
    assert cli.main(["solve", "pooling1", "--quiet", "--csv", str(table), "--output", str(saved)]) == 0
    wanted = gj.Result.load(saved).to_pandas()
    pd.testing.assert_frame_equal(pd.read_csv(table, index_col=0), wanted, check_index_type=False)
    text = capsys.readouterr().out
    assert text.index("First stage") < text.index("objective") and "Steps" not in text
    table.unlink()
    assert cli.main(["solve", "pooling1", "--quiet", "--steps", "--output", str(table)]) == 0
    assert "Steps" in capsys.readouterr().out and len(pd.read_csv(table)) == 9

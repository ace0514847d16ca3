import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from file_cases import CORE, STOCH, TIME, at, digest, read_set, written

import gossip_jax as gj


def stoch(lines):
    """Sections are in capitals at the start of a line; `;` begins a line of data."""
    return "STOCH\n" + lines.replace(";", "\n ") + "\nENDATA\n"


def demands(problem):
    (group,) = problem.groups
    return np.broadcast_to(group.row_hi[:, list(group.row_names).index("DEMAND")], problem.scenarios)


def test_a_set_is_solved_as_two_stages():
    result = gj.solve(read_set(), rel_gap=1e-7)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-140))
    assert result.first_stage == pytest.approx({"ORDER": 60})
    assert result.recourse["SOLD"] == pytest.approx([20, 60, 60])


@pytest.mark.parametrize(
    "lines",
    [
        "INDEP DISCRETE;RHS DEMAND 20 .25;RHS DEMAND 60 .55;RHS DEMAND 90 .2",
        "INDEP DISCRETE ADD;B DEMAND -30 .25;B DEMAND 10 .55;B DEMAND 40 .2",
        "BLOCKS DISCRETE MULTIPLY;BL D LATER .25;B DEMAND .4;BL D .55;B DEMAND 1.2;BL D .2;B DEMAND 1.8",
        "SCENARIOS;SC a ROOT .25 NOW;B DEMAND 20;SC b a .55 LATER;B DEMAND 60;SC c 'ROOT' .2;B DEMAND 90",
        "INDEP DISCRETE;B DEMAND 20 PERIOD2 .25;B DEMAND 60 PERIOD2 .55;B DEMAND 90 PERIOD2 .2",
        "BLOCKS;BL D PERIOD2 .25;B DEMAND 20;BL D PERIOD2 .55;B DEMAND 60;BL D PERIOD2 .2;B DEMAND 90",
    ],
)
def test_each_form_of_one_distribution(lines):
    assert digest(read_set(stoch(lines))) == digest(read_set())


@pytest.mark.parametrize("name", ["#", "*", "$a", "TIME"])
@pytest.mark.parametrize("old", ["SOLD", "DEMAND", "B"])
def test_a_name_may_look_like_a_comment_or_a_keyword(old, name):
    files = STOCH.replace("ENDATA", " SOLD COST -4 .5\n SOLD COST -5 .5\nENDATA"), CORE, TIME
    assert digest(read_set(*(re.sub(rf"(?<= ){old}\b", name, text) for text in files))) == digest(
        read_set(*files)
    )


@pytest.mark.parametrize("place", ["SOLD LIM", "LIM SOLD"])
@pytest.mark.parametrize("kind", ["UP", "LO", "FX", "UI"])
@pytest.mark.parametrize(
    "lines", ["INDEP;{0} 3 LATER .5;{0} 4 LATER .5", "SCENARIOS;SC a ROOT .5;{0} 3;SC b a .5"]
)
def test_a_random_bound_without_a_type_has_the_cores(lines, kind, place):
    core = CORE.replace("ENDATA", f"BOUNDS\n {kind} LIM SOLD 9\nENDATA")
    untyped = read_set(stoch(lines.format(place)), core)
    assert digest(untyped) == digest(read_set(stoch(lines.format(f"{kind} LIM SOLD")), core))
    assert (untyped.groups[0].lo if kind == "LO" else untyped.groups[0].hi)[0, 1] == 3


@pytest.mark.parametrize(("bounds", "count"), [("LO LIM SOLD 1\n UP LIM SOLD 9", 2), ("UP LIM ORDER 9", 0)])
def test_a_random_bound_needs_a_type_where_the_core_leaves_it_open(bounds, count):
    with pytest.raises(gj.StorageError, match=f"line 3: .* 'SOLD' {count} bounds .* needs its type"):
        read_set(stoch("INDEP;SOLD LIM 3 1"), CORE.replace("ENDATA", f"BOUNDS\n {bounds}\nENDATA"))


def test_what_an_outcome_leaves_out_comes_from_its_parent_or_the_first_block():
    outcomes = "{};B DEMAND 20;SOLD COST -5;{};SOLD COST -6;{}"
    blocks = read_set(stoch("BLOCKS;" + outcomes.format("BL D .5", "BL D .25", "BL D .25")))
    tree = read_set(stoch("SCENARIOS;" + outcomes.format("SC a ROOT .5", "SC b ROOT .25", "SC c b .25")))
    assert (demands(blocks).tolist(), at(blocks, 0, 1)[0]) == ([20, 20, 20], [-5, -6, -5])
    assert (demands(tree).tolist(), at(tree, 0, 1)[0]) == ([20, 50, 50], [-5, -6, -6])
    assert tree.scenario_names == ["a", "b", "c"]


@pytest.mark.parametrize("seed", range(10))
def test_random_independent_entries_give_every_combination(seed):
    rng = np.random.default_rng(seed)
    places = ["B DEMAND", "SOLD COST", "ORDER STOCK", "UP LIM SOLD", "B COST"]
    factors = [
        list(zip(sign * rng.integers(1, 9, size), rng.dirichlet(np.ones(size)), strict=True))
        for sign, size in zip((1, -1, -1, 1, 1), rng.integers(1, 4, 5), strict=True)
    ]
    lines = [f"{place} {v} {p}" for place, pairs in zip(places, factors, strict=True) for v, p in pairs]
    problem = read_set(stoch(";".join(["INDEP DISCRETE", *lines])))
    combinations = np.array(list(itertools.product(*factors)))
    demand, price, share, most, constant = combinations[:, :, 0].T
    assert problem.probabilities == pytest.approx(combinations[:, :, 1].prod(axis=1))
    for sold in range(1, 9):
        feasible = (sold <= demand) & (sold + share <= 0) & (sold <= most)
        assert at(problem, 1, sold) == ((1 + price * sold - constant).tolist(), feasible.tolist())


def test_too_many_combinations_are_counted_and_can_be_sampled():
    core = CORE.replace("RHS\n", "".join(f" W{k} COST 1\n" for k in range(100)) + "RHS\n")
    halves = [f"W{k} COST {value} .5" for k in range(100) for value in (1, 2)]
    with pytest.raises(gj.ModelError, match=r"news.sto: it has 2,097,152 scenarios.*scenarios=N"):
        read_set(stoch(";".join(["INDEP", *halves[:42]])), core)
    with pytest.raises(gj.ModelError, match=r"about 1\.27e30 scenarios"):
        read_set(stoch(";".join(["INDEP", *halves])), core)
    first, again, other = (digest(gj.read("news.tim", scenarios=7, seed=seed)) for seed in (1, 1, 2))
    assert first == again != other and len(first[1][0]) == 7


@pytest.mark.parametrize(
    ("lines", "mean", "variance"),
    [
        ("INDEP DISCRETE;B DEMAND 10 .9;B DEMAND 20 .1", 11, 9),
        ("INDEP UNIFORM;B DEMAND 10 LATER 22", 16, 12),
        ("INDEP NORMAL ADD;B DEMAND 10 LATER 16", 60, 16),
    ],
)
def test_a_sample_has_the_distributions_moments(lines, mean, variance):
    drawn = demands(read_set(stoch(lines), scenarios=20_000))
    assert (drawn.mean(), drawn.var()) == (pytest.approx(mean, abs=0.1), pytest.approx(variance, rel=0.05))


def test_periods_may_be_given_for_each_row_and_column():
    time = "TIME\nPERIODS EXPLICIT;NOW;LATER\nROWS;STOCK LATER;DEMAND LATER;BUDGET NOW"
    time += "\nCOLUMNS;SOLD LATER;ORDER NOW"
    lines = CORE.splitlines(keepends=True)
    core = "".join(lines[:7] + lines[9:11] + lines[7:9] + lines[11:])  # the recourse column comes first
    problem = read_set(core=core, time=time.replace(";", "\n ") + "\nENDATA")
    assert [x.name for x in problem.first_stage] == ["ORDER"] and at(problem, 30, 30) == at(
        read_set(), 30, 30
    )


def test_a_set_is_found_by_any_of_its_files():
    expected = digest(read_set())
    names = ["A.MPS", "a.time", "A.stoch", "b.core", "c.tim", "d.sto", "news_3.sto"]
    for name, content in zip(names, [CORE, TIME, STOCH, CORE, TIME, STOCH, STOCH], strict=True):
        written(name, content)
    written("all.smps", "* three stems\nb.core\nc.tim\nd.sto")
    assert all(digest(gj.read(name)) == expected for name in [*names, "all.smps", "news.cor", "news.tim"])
    Path("news.tim").unlink()
    with pytest.raises(gj.StorageError, match=r"cannot find its time file news\.tim"):
        gj.read("news.cor")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("LATER\nENDATA", "LATER\n SOLD DEMAND LAST\nENDATA", "tim, line 5: the problem has 3 stages"),
        (
            "SOLD      STOCK   ",
            "SOLD      DEMAND  ",
            "tim: first-stage row 'STOCK' holds second-stage column",
        ),
        ("SOLD      STOCK   ", "SALE      STOCK   ", "tim, line 4: the core file has no column 'SALE'"),
        ("SOLD      STOCK   ", "ORDER     STOCK   ", "tim, line 4: the second period must start at a later"),
        ("0.55", "0.5", "sto, line 3: the probabilities of the right-hand side of 'DEMAND' sum to 0.95"),
        ("0.55", "-0.55", "sto, line 4: expected a probability"),
        ("LATER     0.2\n", "LAST      0.2\n", "sto, line 5: the time file has no period 'LAST'"),
        ("B         DEMAND    60", "C         DEMAND    60", "sto, line 4: the core file has no column or"),
        ("B         DEMAND", "B         BUDGET", "sto: the right-hand side of 'BUDGET' belongs to the first"),
        ("DISCRETE", "GAMMA", "sto, line 2: INDEP with distribution 'GAMMA' is not supported"),
        ("DISCRETE", "NORMAL", "sto, line 4: the right-hand side of 'DEMAND' already has a distribution"),
        ("DISCRETE", "NORMAL\n SOLD COST 1 1\nINDEP", "sto, line 3: .* has a continuous distribution"),
        ("INDEP ", "CHANCE", "sto, line 2: section 'CHANCE' is not supported"),
        ("INDEP ", "SCENARIOS\n SC a b 1\nINDEP", "sto, line 3: the parent 'b' is neither ROOT nor"),
        ("INDEP ", "SCENARIOS\n SC a ROOT 1\nINDEP", "sto: SCENARIOS cannot be combined"),
    ],
)
def test_faults_are_named_with_their_file(old, new, cause):
    with pytest.raises(gj.GossipError, match=rf"^news\.{cause}"):
        read_set(STOCH.replace(old, new), CORE, TIME.replace(old, new))

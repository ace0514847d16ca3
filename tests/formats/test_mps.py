import re
import textwrap

import highspy
import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from file_cases import MPS, at, digest, read

import gossip_jax as gj

INF = np.inf


def small(*sections, kind="L", integer=False):
    """min x + y subject to one row on x - y, whose side is 2."""
    columns = [" x cost 1 r 1", " y cost 1 r -1"]
    if integer:
        columns = [" m 'MARKER' 'INTORG'", *columns, " m 'MARKER' 'INTEND'"]
    lines = ["ROWS", " N cost", f" {kind} r", "COLUMNS", *columns, "RHS", " r 2", *sections, "ENDATA"]
    return read("m.mps", "\n".join(lines))


def test_a_file_is_solved_in_its_own_sense_and_names():
    result = gj.solve(read("m.mps", MPS), rel_gap=1e-7)
    assert (result.name, result.status, result.objective) == ("SHOP", "optimal", pytest.approx(24))
    assert result.first_stage == pytest.approx({"X": 4, "Y": 2, "Z": 2})


def test_fixed_format_allows_spaces_in_names_and_blank_vectors():
    text = MPS.replace("LEAST", "AT 1 ").replace("    X   ", "    X 1 ").replace("    B ", "      ")
    problem = read("m.mps", text)
    assert digest(problem) == digest(read("m.mps", MPS)) and problem.first_stage[0].name == "X 1"
    with pytest.raises(gj.StorageError, match="line 24: expected a number, found 'nine'"):
        read("m.mps", text.replace(" 9", " nine"))


@pytest.mark.parametrize(
    ("lines", "marked", "expected"),
    [
        ("", False, (0, INF, False)),
        ("", True, (0, 1, True)),
        ("LO b x 2", True, (2, INF, True)),
        ("PL b x", True, (0, INF, True)),
        ("UP x 3", False, (0, 3, False)),
        ("UP b x -3", False, (-INF, -3, False)),
        ("UP b x -3;LO b x -5", False, (-5, -3, False)),
        ("FX b x 1.5D0", False, (1.5, 1.5, False)),
        ("FR x", False, (-INF, INF, False)),
        ("MI b x", False, (-INF, INF, False)),
        ("FR b x;UP b x 4", False, (-INF, 4, False)),
        ("BV b x 1", False, (0, 1, True)),
        ("LI one x -2;UI two x 1e30", False, (-2, INF, True)),
    ],
)
def test_bounds(lines, marked, expected):
    (group,) = small("BOUNDS", *(f" {line}" for line in lines.split(";")), integer=marked).groups
    assert (group.lo[0, 0], group.hi[0, 0], group.integer[0]) == expected


def test_crossed_bounds_are_infeasible():
    assert gj.solve(small("BOUNDS", " LO b x 2", " UP b x 1")).status == "infeasible"


@pytest.mark.parametrize("upper", ["5", "1e30"])
def test_a_semicontinuous_column_is_zero_or_within_its_bounds(upper):
    problem = small("BOUNDS", " LO b x 3", f" SC b x {upper}")
    feasible = [any(at(problem, x, 9, on)[1][0] for on in (0, 1)) for x in (0, 1, 3, 5, 6)]
    assert feasible == [True, False, True, True, upper != "5"]


@pytest.mark.parametrize(
    ("kind", "width", "sides"), [("L", -3, (-1, 2)), ("G", -3, (2, 5)), ("E", 3, (2, 5)), ("E", -3, (-1, 2))]
)
def test_ranges(kind, width, sides):
    problem = small("RANGES", f" r {width}", kind=kind)
    assert [k for k in range(-4, 8) if at(problem, 9 + k, 9)[1][0]] == list(range(sides[0], sides[1] + 1))


@pytest.mark.parametrize(
    "section",
    [
        "QUADOBJ;x x 2;x y 3",
        "QSECTION cost;x x 2;y x 3",
        "QMATRIX;x x 2;x y 3;y x 3",
        "QUADOBJ;x x 2 y 1.5;y x 1.5",
        "QSECTION cost;x x 1;x y 1;y x 2;x x 1",
    ],
)
def test_a_quadratic_objective_is_half_its_matrix(section):
    assert at(small(section.replace(";", "\n ")), 2, 5)[0] == [2 + 5 + 2 * 2 + 3 * 2 * 5]


@pytest.mark.parametrize("entries", ["x y 1;y x 1", "x y 1;y x 2", "x y 1;x y 2;x x 4"])
def test_repeated_entries_of_quadobj_are_summed_as_highs_sums_them(entries):
    quadratic = f"QUADOBJ;x x 20;y y 20;{entries}".replace(";", "\n ")
    problem = small("BOUNDS", " FX b x 2", " FX b y 3", quadratic)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel("m.mps")
    highs.run()
    assert at(problem, 2, 3)[0] == [pytest.approx(highs.getObjectiveValue())]


@pytest.mark.parametrize("name", ["#", "*", "$", "#1", "*a", "$a", "NAME", "SOS"])
@pytest.mark.parametrize("old", ["X", "Z", "ROOM", "GAIN", "B", "LIM", "M1"])
def test_a_name_may_look_like_a_comment_or_a_keyword(old, name):
    text = MPS.replace("ENDATA", "QUADOBJ\n X Z 1\n Z Z 2\nSOS\n S1 s\n X 1\n Z:2\nENDATA")
    assert digest(read("m.mps", re.sub(rf"(?<= ){old}\b", name, text))) == digest(read("m.mps", text))


@pytest.mark.parametrize("comment", ["$ a remark", "$remark 2", "*remark", "* 3 of 4", "# see X 1"])
def test_comments_after_fields_and_on_their_own_lines(comment):
    clean = digest(read("m.mps", MPS))
    assert digest(read("m.mps", MPS.replace("\n", f" {comment}\n"))) == clean
    assert digest(read("m.mps", MPS.replace("\n", f"\n  {comment}\n"))) == clean


def test_headings_may_be_indented():
    text = MPS.replace("OBJSENSE\n", "OBJNAME GAIN\nOBJSENSE").replace("SHOP", "2024")
    text = text.replace("ENDATA", "QCMATRIX ROOM\n X X 1\nENDATA")
    assert digest(read("m.mps", textwrap.indent(text, "  "))) == digest(read("m.mps", text))
    with pytest.raises(gj.ModelError, match="line 20: section 'INDICATORS' is not supported"):
        read("m.mps", MPS.replace("RANGES", "  INDICATORS"))


def test_text_after_the_end_is_passed_over():
    notes = "PRIORITIES\nY 2\n\nBounds were tightened in May.\n"
    assert digest(read("m.mps", MPS + notes)) == digest(read("m.mps", MPS))


def test_a_fault_found_at_the_end_is_not_blamed_on_fixed_format():
    with pytest.raises(gj.StorageError, match="line 12: QMATRIX is not symmetric"):
        small("BOUNDS", " FX b x 2", "QMATRIX", " x y 1")


def test_a_quadratic_row_is_its_whole_matrix():
    problem = small("QCMATRIX r", " x y 0.5", " y x 0.5", " y y 1", kind="E")  # x - y + xy + y^2 = 2
    assert at(problem, 1, 1)[1] == [True] and at(problem, 3, 1)[1] == [False]


@pytest.mark.parametrize("section", ["S2 SOS s 1;X 3;Y 1;Z 2", "S2 s;s X:3;s Y:1;s Z:2", "S2;X 3;Y 1;Z 2"])
def test_ordered_sets_follow_their_weights(section):
    problem = read("m.mps", MPS.replace("ENDATA", "SOS\n " + section.replace(";", "\n ") + "\nENDATA"))
    assert [(window.members, window.order) for window in problem.groups[0].written.windows] == [
        ((1, 2, 0), 2)
    ]


def test_objname_picks_the_objective_among_free_rows():
    text = MPS.replace("ROWS", "OBJNAME OTHER\nROWS").replace(" E  LINK", " E  LINK\n N  OTHER")
    assert at(read("m.mps", text.replace("LEAST     1\nRHS", "LEAST 1 OTHER 7\nRHS")), 4, 2, 2)[0] == [14]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("ENDATA", "", "line 24: the file ends without ENDATA"),
        ("ENDATA", "ENDATA\nQUADOBJ", "line 26: there is more after ENDATA"),
        ("ENDATA", "ENDATA\nNAME SHOP\nQMATRIX\n X X 1\nENDATA", "line 27: there is more after ENDATA"),
        ("RANGES", "INDICATORS", "line 20: section 'INDICATORS' is not supported"),
        ("RANGES", "CSECTION k 0 QUAD", "line 20: section 'CSECTION' is not supported"),
        ("RANGES", "SURPRISES", "line 20: section 'SURPRISES' is not supported"),
        (
            "NAME          SHOP\nOBJSENSE\n    MAX",
            "*SENSE:Maximize",
            "line 1: only a comment says to maximise",
        ),
        ("    MAX", "    BIG", "line 3: expected one sense"),
        (" G  LEAST", " G  ROOM", "line 7: a second row is named 'ROOM'"),
        (" G  LEAST", " Q  LEAST", "line 7: unknown row type 'Q'"),
        ("Y         LINK", "Y         LUNK", "line 13: unknown row 'LUNK'"),
        ("Y         LINK", "Y         ROOM", "line 13: column 'Y' has a second entry in row 'ROOM'"),
        ("'INTORG'", "'SOSORG'", "line 11: marker 'SOSORG' is not supported"),
        ("6.5", "6,5", "line 18: expected a number, found '6,5'"),
        ("6.5", "nan", "line 18: expected a number, found 'nan'"),
        ("6.5", "6_5", "line 18: expected a number, found '6_5'"),
        ("B         GAIN", "C         GAIN", "line 19: a second RHS vector, 'C'"),
        ("LIM       Y", "LIM       W", "line 24: unknown column 'W'"),
        ("LIM       Y", "ALT       X", "line 24: this bound of column 'X' contradicts"),
        ("UP LIM       Y", "XX LIM       Y", "line 24: unknown bound type 'XX'"),
        ("ENDATA", "QMATRIX\n X Y 1\nENDATA", "line 26: QMATRIX is not symmetric"),
    ],
)
def test_faults_are_named_with_their_line(old, new, cause):
    with pytest.raises(gj.GossipError, match=f"^m.mps, {cause}"):
        read("m.mps", MPS.replace(old, new).replace("\n\n", "\n"))


def test_first_stage_names_scalars_and_families():
    text = MPS.replace(" X  ", " X[1]  ").replace(" Y  ", " X[2]  ")
    assert read("m.mps", text, first_stage=["X"]).stage_hint == ("X[1]", "X[2]")
    assert read("m.mps", text, first_stage=["Z", "X[2]"]).stage_hint == ("X[2]", "Z")
    with pytest.raises(gj.OptionError, match=r"names 'X\[3\]', which is no variable of m.mps"):
        read("m.mps", text, first_stage=["X[3]"])


def test_quadratic_files_as_pyomo_and_scip_write_them():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 3))
    m.y = pyo.Var(bounds=(0, 3))  # in no linear term
    m.cost = pyo.Objective(expr=m.x + 2 * m.x * m.y)
    m.row = pyo.Constraint(expr=m.x * m.y + m.y**2 <= 6)
    m.write("pyomo.mps", io_options={"symbolic_solver_labels": True})
    problem = gj.read("pyomo.mps")
    assert at(problem, 1, 2) == ([5], [True]) and at(problem, 1.1, 2)[1] == [False]
    m.cost.expr = m.x
    m.write("linear.mps", io_options={"symbolic_solver_labels": True})
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem("linear.mps")
    scip.writeProblem("scip.mps", verbose=False)
    problem = gj.read("scip.mps")
    points = [[{"x": x, "y": 2}[variable.name] for variable in problem.first_stage] for x in (1, 1.1)]
    assert [at(problem, *point) for point in points] == [([1], [True]), ([1.1], [False])]


@pytest.mark.parametrize("seed", range(20))
def test_a_random_program_that_highs_writes_is_read_back(seed):
    rng, highs = np.random.default_rng(seed), highspy.Highs()
    highs.silent()

    def ranges(count):
        lo = rng.choice([-INF, -2, 0, 1], count)
        return lo, np.maximum(lo, rng.choice([INF, -1, 0, 1, 3], count))

    (lo, hi), (least, most), integer = ranges(4), ranges(2), rng.random(4) < 0.4
    matrix, cost = rng.integers(-1, 2, (2, 4)), rng.integers(1, 5, 4)
    highs.addVars(4, lo, hi)
    highs.changeColsCost(4, np.arange(4), cost)
    highs.changeColsIntegrality(4, np.arange(4), integer.astype(np.uint8))
    highs.changeObjectiveOffset(seed)
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize if seed % 2 else highspy.ObjSense.kMinimize)
    for row, sides in zip(matrix, zip(least, most, strict=True), strict=True):
        highs.addRow(*sides, 4, np.arange(4), row)
    highs.writeModel("m.mps")
    problem = gj.read("m.mps")
    assert problem.maximize == seed % 2 and np.array_equal(problem.first_stage_integer, integer)
    assert np.array_equal(problem.first_stage_bounds, (lo, hi))
    for x in np.clip(rng.integers(-3, 4, (20, 4)), lo, hi):
        feasible = np.all((least <= matrix @ x) & (matrix @ x <= most))
        assert at(problem, *x) == ([cost @ x + seed], [feasible])

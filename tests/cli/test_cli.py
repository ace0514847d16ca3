import os
import shutil
import subprocess
import sys
import textwrap
from importlib.util import find_spec
from pathlib import Path

import pytest
from file_cases import CORE, MPS, STOCH, TIME

import gossip_jax as gj
from gossip_jax.cli import main
from gossip_jax.cli.disk_checks import configure_cache
from gossip_jax.runtime import cache

COMMAND = [sys.executable, "-m", "gossip_jax"]
MODEL = """
    import gossip_jax as gj
    from neighbour import PRICE

    def build(scenarios=2, least=0):
        m = gj.Model("shop \\x1b[2J né")
        order = m.first_stage("order", lb=0, ub=100)
        sold = m.recourse("sold", lb=0, ub=m.parameter("demand", range(10, 10 * scenarios + 1, 10)))
        m.add([sold <= order, sold >= least])
        m.minimize(order - PRICE * sold)
        return m

    if __name__ == "__main__":
        raise SystemExit("the script's own block must not run")
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder with a model in it, and no lasting change to this process."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv(cache.VARIABLE)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr("gossip_jax.cli.solve.configure_cache", lambda *args, **kwargs: None)
    Path("shop.py").write_text(textwrap.dedent(MODEL), encoding="utf-8")
    Path("neighbour.py").write_text("PRICE = 4\n")
    for name, content in {"shop.mps": MPS, "news.cor": CORE, "news.tim": TIME, "news.sto": STOCH}.items():
        Path(name).write_text(content)


def run(*command, **environment):
    return subprocess.run(command, capture_output=True, text=True, timeout=300, env=os.environ | environment)


def test_importing_the_package_leaves_jax_for_later_and_every_name_resolves():
    assert (
        run(sys.executable, "-c", "import sys, gossip_jax; print('jax' in sys.modules)").stdout == "False\n"
    )
    assert all(hasattr(gj, name) and name in dir(gj) for name in gj.__all__)
    assert not hasattr(gj, "as_problem")


def test_list_and_info(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "300")
    assert main(["list"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()[1:]] == gj.testlib.names()
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", None)
    assert main(["info"]) == 0
    out = capsys.readouterr().out
    assert "Solver's GPUs" in out
    assert "highspy" in out and 'not installed: pip install "gossip-jax[scip]"' in out


def test_no_arguments_give_help(capsys):
    assert main([]) == 0 and capsys.readouterr().out.startswith("usage: gossip-jax")


def test_the_list_fits_a_narrow_terminal(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert main(["list"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 80
    assert [line.split()[0] for line in lines[1:] if line[0] != " "] == gj.testlib.names()


def test_a_terminal_hears_of_the_model_before_it_is_built(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    Path("m.py").write_text("1 / 0")
    assert main(["solve", "m.py"]) == 2 and capsys.readouterr().err.startswith("Loading m.py\n")


def test_a_sample_of_an_smps_set():
    assert main(["solve", "news.tim", "--scenarios", "5", "--seed", "1", "--output", "r.json"]) == 0
    assert gj.Result.load("r.json").recourse["SOLD"].shape == (5,)


CREATOR = """
import pyomo.environ as pyo

def inparser_adder(cfg):
    cfg.add_to_config("label", description="", domain=str, default=None)

def kw_creator(cfg):
    return {"title": cfg.label, "least": cfg.floor}

def scenario_names_creator(count):
    return ["only"]

def scenario_creator(name, title, least):
    m = pyo.ConcreteModel(title.upper())
    m.x = pyo.Var(bounds=(least, 9))
    m.cost = pyo.Objective(expr=m.x)
    return m
"""


def test_a_missing_mpi_sppy_option_is_named(capsys):
    Path("m.py").write_text(CREATOR)
    command = ["solve", "m.py", "--scenarios", "1", "--output", "r.json"]
    for option in ("floor", "label"):
        assert main(command) == 2
        err = capsys.readouterr().err
        assert f"give --option {option}=VALUE" in err and "AttributeError" not in err
        command += ["--option", f"{option}=3"]
    assert main(command) == 0 and gj.Result.load("r.json").objective == 3


def test_a_library_case_is_solved_saved_and_drawn(capsys):
    assert main(["solve", "reliability1", "--scenarios", "8", "--output", "r.json", "--plot", "r.svg"]) == 0
    out, err = capsys.readouterr()
    assert out.startswith("reliability1: optimal") and "incumbent" in err
    assert gj.Result.load("r.json").objective == pytest.approx(-0.9466777, rel=1e-3)
    assert "<svg" in Path("r.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "code", "status"),
    [
        ("shop.py --option least=15", 4, "infeasible"),
        ("reliability1 --subsolver scip", 0, "optimal"),
        ("pooling1 --time-limit 0", 3, "time_limit"),
        ("pooling1 --node-limit 1", 3, "node_limit"),
        ("pooling1 --solver-option node_limit=1", 3, "node_limit"),
    ],
)
def test_the_exit_code_tells_the_status(arguments, code, status, capsys):
    assert main(f"solve {arguments} --output r.json --quiet".split()) == code
    assert gj.Result.load("r.json").status == status and not capsys.readouterr().err


@pytest.mark.parametrize(
    ("option", "expected"), [("use_integer=false", -108390), ("farmer_maximize=true", 108390)]
)
def test_a_file_in_the_mpi_sppy_convention(option, expected):
    farmer = find_spec("mpisppy.tests.examples.farmer").origin
    assert (
        main(["solve", farmer, *f"--scenarios 3 --gap 1e-7 --option {option} --output r.json".split()]) == 0
    )
    result = gj.Result.load("r.json")
    assert result.name == "farmer" and result.objective == pytest.approx(expected)


@pytest.mark.parametrize(
    ("arguments", "source", "cause"),
    [
        ("solve", "", "required"),
        ("solve absent.nl", "", "no file absent.nl"),
        ("solve shop.mps --scenarios 3", "", "no distribution"),
        ("solve shop.mps --option a=1", "", "takes no --option"),
        ("solve shop.mps --first-stage X,W", "", "names 'W', which is no variable"),
        ("solve pooling1 --first-stage X", "", "is for .nl and MPS files"),
        ("solve news.cor --seed 1", "", "--seed needs --scenarios"),
        ("solve news.cor --output news.sto", "", "would overwrite the model"),
        ("solve poling1", "", "did you mean pooling1"),
        ("solve absent.py", "", "no file absent.py"),
        ("solve pooling1 --scenarios 0", "", "--scenarios: must be an integer of at least 1"),
        ("solve pooling1 --gap nan", "", "--gap: must be a finite number"),
        ("solve pooling1 --method best", "", "invalid choice"),
        ("solve pooling1 --option rlt", "", "NAME=VALUE"),
        ("solve pooling1 --option rlt=true", "", "no option 'rlt'"),
        ("solve pooling1 --option name=x", "", "no option 'name'"),
        ("solve pooling1 --solver-option presett=thesis", "", "did you mean 'preset'"),
        ("solve m.py --off obbt,magic", "1 / 0", "no step 'magic'"),
        ("solve shop.py --method ngbd", "", "order"),
        ("solve shop.py --seed 1", "", "unexpected keyword argument 'seed'"),
        ("solve m.py --output absent/r.json", "1 / 0", "no folder"),
        ("solve m.py --plot r.doc", "1 / 0", "must end in .png"),
        ("solve m.py --output m.py", "", "would overwrite the model"),
        ("solve m.py --output r.json --checkpoint ./r.json", "", "would overwrite the file of --output"),
        ("solve m.py", "", "neither build() nor scenario_creator()"),
        ("solve m.py", "def build(:", "SyntaxError"),
        ("solve m.py", "def build():\n    return 1 / 0", "m.py, line 2: ZeroDivisionError"),
        ("solve m.py", "def build(): pass", "must return the model"),
        ("solve m.py", "def build(): return 7", "got int"),
        ("solve m.py", "raise SystemExit(0)", "it exits"),
        ("solve m.py", "scenario_creator = scenario_names_creator = print", "needs --scenarios"),
        ("bench pooling1:0", "", "at least one scenario"),
        ("bench pooling1 poling2:3", "", "did you mean pooling2"),
    ],
)
def test_bad_input_gets_one_line(arguments, source, cause, capsys):
    Path("m.py").write_text(source)
    assert main(arguments.split()) == 2
    out, err = capsys.readouterr()
    assert not out and err.startswith("gossip-jax: error: ") and err.count("\n") == 1 and cause in err


def test_steps_are_switched_off_and_a_resumed_solve_says_so(capsys):
    command = ["solve", "shop.py", "--checkpoint", "c.json", "--output", "r.json"]
    assert main(command) == 0 and "resuming" not in capsys.readouterr().err
    used = [name for name, step in gj.Result.load("r.json").stats.steps.items() if step.calls]
    assert main([*command, "--off", ",".join(used)]) == 0 and "resuming from" in capsys.readouterr().err
    os.remove("c.json")
    assert main([*command, "--off", ",".join(used)]) == 0
    assert used and not any(gj.Result.load("r.json").stats.steps[name].calls for name in used)


def test_a_checkpoint_resumes_only_its_own_model(capsys):
    command = ["solve", "pooling1", "--checkpoint", "c.json", "--quiet"]
    assert (main([*command, "--node-limit", "5"]), main(command)) == (3, 0)
    assert main([*command, "--seed", "1"]) == 2
    err = capsys.readouterr().err
    assert "another model" in err and "damaged" not in err


def test_a_new_process_fills_a_private_cache_and_prints_names_as_text():
    arguments = "shop.py", "--scenarios", "3", "--output", "r.json", "--solver-option", "lp_engine=jax"
    done = run(*COMMAND, "solve", *arguments, PYTHONIOENCODING="ascii")
    assert done.returncode == 0 and done.stdout.startswith(r"shop \x1b[2J n\xe9: optimal")
    assert "\x1b" not in done.stderr
    assert gj.Result.load("r.json").objective == pytest.approx(-50, rel=1e-3)
    assert cache.folder().stat().st_mode & 0o777 == 0o700 and any(cache.folder().iterdir())


def test_a_cache_that_others_can_write_is_not_used(capsys):
    cache.folder().mkdir(parents=True)
    cache.folder().chmod(0o777)
    configure_cache(True)
    assert "other users can write" in capsys.readouterr().err


def on_two_ranks(*arguments):
    mpiexec = shutil.which("mpiexec", path=os.path.dirname(sys.executable)) or "mpiexec"
    return run(mpiexec, "-n", "2", *COMMAND, "solve", *arguments, "--mpi", "--no-cache")


def test_two_ranks_speak_and_write_once():
    done = on_two_ranks("shop.py", "--scenarios", "3", "--output", "r.json")
    assert (done.returncode, done.stdout.count(": optimal"), done.stderr.count("Solving")) == (0, 1, 1)
    assert gj.Result.load("r.json").objective == pytest.approx(-50, rel=1e-3)
    assert not cache.folder().exists()


def test_bad_input_on_all_ranks_is_reported_once():
    done = on_two_ranks("shop.py", "--output", "absent/r.json")
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and "no folder" in done.stderr


def test_one_failed_rank_ends_the_job():
    Path("neighbour.py").write_text(
        "from gossip_jax.cli import ranks\nfrom mpi4py import MPI\n"
        "ranks._FAILURE_WAIT = 0.1\nPRICE = 4 / (1 - MPI.COMM_WORLD.rank)\n"
    )
    done = on_two_ranks("shop.py")
    assert done.returncode and "rank 1: error: shop.py, line 3: ZeroDivisionError" in done.stderr

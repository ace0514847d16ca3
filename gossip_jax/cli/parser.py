"""The commands and their arguments."""

import argparse
import ast
import math
import re
from collections.abc import Callable
from typing import Any, NoReturn, get_args

from gossip_jax.errors import OptionError
from gossip_jax.reporting.text import version
from gossip_jax.runtime import Options
from gossip_jax.runtime.options import DeviceName, Method, Subsolver

_EXIT_CODES = (
    "exit codes: 0 solved, 1 internal failure, 2 bad input, 3 limit reached or stalled, 4 infeasible, "
    "5 unbounded, 130 interrupted"
)
_AMPL = (
    "As a solver for AMPL, Pyomo or JuMP: gossip-jax MODEL.nl -AMPL [NAME=VALUE ...]. "
    "`gossip-jax -=` lists those options."
)


class _ArgumentParser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)  # a new option must not break a script

    def error(self, message: str) -> NoReturn:
        raise OptionError(f"{message}; see `{self.prog} --help`")


def _number(kind: type, least: int) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not least <= value < math.inf:
            noun = "an integer" if kind is int else "a finite number"
            raise argparse.ArgumentTypeError(f"must be {noun} of at least {least}, not {text!r}")
        return value

    return convert


def _option(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals or not name.isidentifier():
        raise argparse.ArgumentTypeError(f"must be NAME=VALUE, not {text!r}")
    return name, literal(value)


def literal(text: str) -> Any:
    """Return the Python literal that the text spells, or else the text itself."""
    try:
        return ast.literal_eval({"true": "True", "false": "False"}.get(text, text))
    except (MemoryError, RecursionError, SyntaxError, TypeError, ValueError):
        return text


def names(text: str) -> list[str]:
    """Split a list of names at its commas, except those inside brackets, as in x[1,2]."""
    return [name.strip() for name in re.findall(r"(?:\[[^\[\]]*\]|\([^()]*\)|[^,])+", text) if name.strip()]


_COUNT = _number(int, 1)
_AMOUNT = _number(float, 0)


def _default(option: str) -> str:
    return f" (default: {getattr(Options, option)})"


def _add_pairs(command: argparse.ArgumentParser, flag: str, meaning: str) -> None:
    meaning += "; may be repeated"
    command.add_argument(flag, type=_option, action="append", default=[], metavar="NAME=VALUE", help=meaning)


def _add_shared(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--seed", type=int, metavar="N", help="the seed of the scenarios (a library case has 0)")
    _add_pairs(command, "--option", "an option of the case, or an argument of the file's function")
    add("--method", default=Options.method, choices=get_args(Method), help="default: %(default)s")
    gap = "the relative gap to stop at, as a fraction (default: %(default)s)"
    add("--gap", dest="rel_gap", type=_AMOUNT, default=Options.rel_gap, metavar="GAP", help=gap)
    add("--time-limit", type=_AMOUNT, metavar="SECONDS", help="stop a solve after this long")


def _add_solve(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("target", help="an .nl, MPS or SMPS file; a library case; or a Python file that builds a model")
    add("--scenarios", type=_COUNT, metavar="N", help="the number of scenarios; for SMPS, of a sample")
    add(
        "--first-stage",
        type=names,
        action="extend",
        metavar="NAME[,NAME]",
        help="the first-stage variables of an .nl or MPS file (default: found from its structure)",
    )
    _add_shared(command)
    add("--abs-gap", type=_AMOUNT, metavar="GAP", help="the absolute gap to stop at" + _default("abs_gap"))
    add("--node-limit", type=_COUNT, metavar="N", help="stop after this many nodes")
    add("--subsolver", choices=get_args(Subsolver), help="what solves the scenarios" + _default("subsolver"))
    add("--threads", type=_COUNT, metavar="N", help="in each process (default: the cores, up to 16)")
    add("--device", choices=get_args(DeviceName), help="where the kernels run" + _default("device"))
    add("--off", type=names, action="extend", metavar="STEP[,STEP]", help="optional steps to do without")
    _add_pairs(command, "--solver-option", "any other option of gj.solve, such as preset=thesis")
    add("--output", metavar="FILE", help="save the result as JSON, or as with --csv if FILE ends in .csv")
    add("--csv", metavar="FILE", help="save a table with one row for each scenario")
    add("--plot", metavar="FILE", help="draw the result; .png, .pdf or .svg")
    add("--checkpoint", metavar="FILE", help="save the search here, and resume from it if it exists")
    add("--mpi", action="store_true", help="spread the scenarios over the ranks of mpiexec")
    add("--no-cache", action="store_true", help="neither read nor write compiled kernels on disk")
    add("--quiet", action="store_true", help="print the summary but no progress")
    add("--steps", action="store_true", help="also print what each optional step cost and gained")


def _add_bench(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("targets", nargs="+", metavar="TARGET[:N,N...]", help="a case or file, with its own scenario counts")
    add("--scenarios", type=_COUNT, nargs="+", metavar="N", help="the counts for the other targets")
    _add_shared(command)
    add("--scip", action="store_true", help="also run SCIP on the extensive form")
    limit = command.add_mutually_exclusive_group().add_argument
    limit("--scip-limit", type=_AMOUNT, metavar="SECONDS", help="SCIP's time limit; implies --scip")
    limit(
        "--scip-factor", type=_AMOUNT, metavar="K", help="or K times our time (default: 10); implies --scip"
    )
    add("--output", metavar="FILE", help="save the rows as JSON")
    add("--markdown", metavar="FILE", help="save the table as Markdown")
    add("--plot", metavar="FILE", help="draw time against scenarios")


def parser() -> argparse.ArgumentParser:
    description = "Global optimisation of two-stage stochastic MINLPs."
    main = _ArgumentParser(prog="gossip-jax", description=description, epilog=_AMPL)
    main.add_argument("-v", "--version", action="version", version=f"gossip-jax {version('gossip-jax')}")
    add = main.add_subparsers(dest="command", required=True, metavar="{solve,list,info,bench}").add_parser
    _add_solve(add("solve", help="solve a model file or a library case", epilog=_EXIT_CODES))
    add("list", help="show the case library")
    add("info", help="show the devices and solvers found")
    _add_bench(add("bench", help="time cases in new processes, optionally beside SCIP"))
    return main

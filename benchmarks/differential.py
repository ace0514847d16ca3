"""Compare every method with SCIP, with enumeration and with each other, on seeded random problems.

    python benchmarks/differential.py --solves 5000
    python benchmarks/differential.py --kind ties --twins shifted --first-seed 7 --models 1 --show

Needs the `test` extra. Exits with 1 if any answer is wrong or any gap is left open.
"""

import argparse
import itertools
import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from comparisons import KINDS, TWINS, compare

_TALLY_EVERY = 50  # models


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("--kind", nargs="+", choices=KINDS, default=list(KINDS), help="of model; by default each in turn")
    add("--twins", nargs="*", choices=TWINS, default=list(TWINS), help="of each model; by default both")
    add("--solves", type=int, default=5000, help="stop after this many solves")
    add("--models", type=int, help="or after this many models")
    add("--first-seed", type=int, default=0)
    add("--seconds", type=float, default=2.0, help="processor time for each solve")
    add("--compile-every", type=int, default=101, help="also force the compiled kernels this often")
    add("--show", action="store_true", help="print each model")
    return parser.parse_args()


def main() -> int:
    arguments = _arguments()
    tally = Counter[str]()
    problems = ((seed, kind) for seed in itertools.count(arguments.first_seed) for kind in arguments.kind)
    for seed, kind in itertools.islice(problems, arguments.models):
        if arguments.show:
            print(KINDS[kind](seed).sketch)
        tally["models"] += 1
        compiled = tally["models"] % arguments.compile_every == 0
        verdict = compare(seed, arguments.seconds, compiled, kind, arguments.twins)
        tally.update({"solves": verdict.solves, "wrong": len(verdict.wrong), "open": len(verdict.open)})
        tally[f"reference {verdict.reference}"] += 1
        if verdict.infeasible:
            tally["infeasible models"] += 1
        for outcome, lines in (("wrong", verdict.wrong), ("open", verdict.open)):
            for line in lines:
                print(f"{kind} {seed} {outcome}: {line}", flush=True)
        if verdict.reference == "SCIP refuted":
            print(f"{kind} {seed}: a checked point is better than SCIP's bound", flush=True)
        if tally["solves"] >= arguments.solves:
            break
        if tally["models"] % _TALLY_EVERY == 0 and tally["models"] != arguments.models:
            print(dict(tally), flush=True)
    print(dict(tally))
    return 1 if tally["wrong"] or tally["open"] else 0


if __name__ == "__main__":
    sys.exit(main())

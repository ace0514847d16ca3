"""Compare every method with SCIP, with enumeration and with each other, on seeded random problems.

    python benchmarks/differential.py --models 1000

Needs the `test` extra. Exits with 1 if any answer is wrong or any gap is left open.
"""

import argparse
import sys
import traceback
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import random_kinds
import random_models


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--models", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=20.0, help="processor time for each solve")
    parser.add_argument(
        "--compile-every", type=int, default=25, help="also force the compiled kernels this often"
    )
    parser.add_argument("--kinds", action="store_true", help="convex, free-variable and big-M models instead")
    arguments, tally = parser.parse_args(), Counter[str]()
    generate = (random_kinds if arguments.kinds else random_models).generate
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.models):
        tally["models"] += 1
        try:
            verdict = random_models.compare(
                seed, arguments.seconds, (seed + 1) % arguments.compile_every == 0, generate
            )
        except Exception:
            tally["wrong"] += 1
            print(f"seed {seed} raised: {generate(seed).sketch}\n{traceback.format_exc()}", flush=True)
            continue
        tally.update({"solves": verdict.solves, "infeasible models": int(verdict.infeasible)})
        tally.update(
            {"wrong": len(verdict.wrong), "open": len(verdict.open), f"reference {verdict.reference}": 1}
        )
        for kind, lines in (("wrong", verdict.wrong), ("open", verdict.open)):
            for line in lines:
                print(f"seed {seed} {kind}: {line}", flush=True)
        if verdict.reference == "SCIP refuted":
            print(f"seed {seed}: a checked point is better than SCIP's bound", flush=True)
        if tally["models"] % 50 == 0 and tally["models"] < arguments.models:
            print(dict(tally), flush=True)
    print(dict(tally))
    return int(tally["wrong"] + tally["open"] > 0)


if __name__ == "__main__":
    sys.exit(main())

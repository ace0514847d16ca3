"""Run by mpiexec on two ranks. Each writes what it saw to a file of its own in the given folder."""

import json
import sys
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

from mpi4py import MPI
from sketches import faults, native
from solving_cases import DISCRETE, MIXED, by_grid

import gossip_jax as gj
from gossip_jax.forest.tree_batch import TreeBatch
from gossip_jax.methods.state.cut_pool import Pool
from gossip_jax.runtime import interrupts as limits

comm, folder, seen, held = MPI.COMM_WORLD, Path(sys.argv[1]), {}, set()
real_start = TreeBatch.__init__


def noting_start(batch, system, *arguments):
    held.update(system.scenarios.tolist())
    real_start(batch, system, *arguments)


def attempt(name, sketch, model=None, **options):
    try:
        result = gj.solve(model or native(sketch), comm=comm, **options)
        seen[name] = [result.status, result.message, result.bound, faults(sketch, result, by_grid(sketch))]
    except Exception as error:
        seen[name] = [type(error).__name__, str(error)]


def on_second_rank(action):
    return lambda *arguments, **keywords: comm.rank == 1 and action()


def stop_in_the_set_up(name, columns, scenarios):
    m = gj.Model()
    x = m.first_stage("x", shape=columns, lb=0, ub=1)
    m.minimize(gj.sin(x).sum() * m.parameter("price", [1 + k % 7 for k in range(scenarios)]))
    result = gj.solve(m, comm=comm, callback=on_second_rank(lambda: True))
    seen[name] = [result.status, result.message]


def noting_round(pool, cuts, share):
    lengths.add(len(cuts.constant))
    real_add(pool, cuts, share)


lengths, real_add = set(), Pool.add
TreeBatch.__init__, Pool.add = noting_start, noting_round
attempt("ngbd", DISCRETE, method="ngbd")
attempt("lr", MIXED, method="lr")
attempt("mlr", MIXED, method="mlr")
attempt("continuous", replace(MIXED, integer=[], rows=[*MIXED.rows, "b == 1"]), method="lr")
seen["scenarios"], seen["cuts"] = sorted(held), sorted(lengths)
attempt("infeasible", replace(MIXED, data={"d": [2.0, 30.0, 3.0]}))
attempt("stopped", MIXED, callback=on_second_rank(lambda: True))
attempt("saved", MIXED, node_limit=6, checkpoint=folder / "state.json")
attempt("resumed", MIXED, checkpoint=folder / "state.json")
attempt("callback", MIXED, callback=on_second_rank(lambda: 1 / 0))
attempt("bad model", MIXED, native(MIXED) if comm.rank == 0 else "no model")
attempt("other data", replace(MIXED, data={"d": [2.0, 3.0, 4.0 + comm.rank]}))
attempt("extensive", MIXED, method="extensive")
linked = gj.Model()
linked.add(gj.expectation(linked.recourse("y", lb=linked.parameter("d", [1, 2, 3]), ub=9)) <= 4)
attempt("linked", MIXED, linked)
with patch.object(limits, "_GRACE", 0.0):
    stop_in_the_set_up("long model", columns=100, scenarios=2)
    stop_in_the_set_up("many scenarios", columns=1, scenarios=40_000)
(folder / f"rank{comm.rank}.json").write_text(json.dumps(seen))

comm.Barrier()
if comm.rank == 1:
    TreeBatch.expand = on_second_rank(lambda: [][0])
gj.solve(native(MIXED), comm=comm)

"""What a solve owes to the process that it runs in."""

import os
import subprocess
import sys
import textwrap

import pytest

SCRIPT = """
    import multiprocessing, os
    import numpy as np, gossip_jax as gj

    def solve():
        m = gj.Model()
        x, y = m.first_stage("x", lb=0, ub=2), m.recourse("y", lb=0, ub=3)
        m.add(x * y >= m.parameter("d", [1.0, 2.0]))
        m.minimize(x + y)
        return round(gj.solve(m, lp_engine="jax").objective, 2)

    def worker():
        for os.environ["GOSSIP_JAX_KERNELS"] in "cpu", "gpu":
            print(solve())
        for call in (
            lambda: gj.relax(lambda x: x[0] ** 2, 1).interval(np.zeros(1), np.ones(1)),
            lambda: gj.dual.bundle(lambda x: -abs(x).sum(), np.ones(1)),
        ):
            try:
                call()
            except gj.GossipError as error:
                print("spawn" in str(error))

    gj.relax(lambda x: x[0], 1).interval(np.zeros(1), np.ones(1))
    print(solve(), flush=True)
    child = multiprocessing.get_context("fork").Process(target=worker, daemon=True)
    child.start()
    child.join(120)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_process_never_hangs():
    command = [sys.executable, "-c", textwrap.dedent(SCRIPT)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.stdout.splitlines() == ["2.45", "2.45", "2.45", "True", "True"], done.stderr

import os
import subprocess
import sys
import textwrap
from types import SimpleNamespace

import pytest

from gossip_jax.runtime import devices

SCRIPT = """
    import jax
    import gossip_jax as gj
    from gossip_jax.spatial.device.abreast import DeviceKernels

    used, run = set(), DeviceKernels._call

    def watched(kernels, compiled, *rest):
        def call(*arguments):
            found = compiled(*arguments)
            used.update(d.id for d in jax.tree.leaves(found)[0].devices())
            return found

        return run(kernels, call, *rest)

    def solve():
        used.clear()
        result = gj.solve(gj.testlib.load("pooling1", scenarios=144), lp_engine="jax", node_limit=2)
        print(sorted(used), result.objective, result.bound, sep=";")

    DeviceKernels._call = watched
    solve()
    with jax.default_device(jax.devices()[1]):
        solve()
"""


def test_local_devices_share_a_batch_and_the_answer_is_the_same():
    settings = {
        "XLA_FLAGS": "--xla_force_host_platform_device_count=2",
        "JAX_PLATFORMS": "cpu",
        devices.FORM_VARIABLE: "gpu",
    }
    command = [sys.executable, "-c", textwrap.dedent(SCRIPT)]
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True, timeout=300)
    assert not done.returncode and "RuntimeWarning" not in done.stderr, done.stderr
    both, one = (line.split(";") for line in done.stdout.splitlines())
    assert (both[0], one[0]) == ("[0, 1]", "[1]")
    assert both[1:] == one[1:] and float(both[2]) > -1e9


@pytest.mark.parametrize(
    ("form", "machines", "count", "shares"),
    [
        ("gpu", "a", 3, [[0, 1, 2]]),
        ("gpu", "aa", 4, [[0, 2], [1, 3]]),
        ("gpu", "abab", 2, [[0], [0], [1], [1]]),
        ("gpu", "aaa", 2, [[0], [1], [0]]),
        ("gpu", "aab", 2, [[0], [1], [0, 1]]),
        ("gpu", "aa", 1, [[0], [0]]),
        ("cpu", "a", 3, [[]]),
    ],
)
def test_ranks_on_a_machine_deal_out_its_devices(monkeypatch, form, machines, count, shares):
    monkeypatch.setenv(devices.FORM_VARIABLE, form)
    monkeypatch.setattr(devices, "devices", lambda: list(range(count)))
    ranks = [SimpleNamespace(rank=rank, gather=lambda _: list(machines)) for rank in range(len(machines))]
    assert [devices.devices_of(rank) for rank in ranks] == shares

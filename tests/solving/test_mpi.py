"""Two real ranks, in one job that ends with one of them failing."""

import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from solving_cases import child_environment

MPIEXEC = shutil.which(
    "mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
)


@pytest.mark.skipif(not MPIEXEC or not find_spec("mpi4py"), reason="MPI is not installed")
def test_two_ranks(tmp_path):
    job = subprocess.run(
        [MPIEXEC, "-n", "2", sys.executable, Path(__file__).with_name("on_ranks.py"), tmp_path],
        env=child_environment() | {"MPIEXEC_TIMEOUT": "200"},
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert job.returncode and "rank 1 failed" in job.stderr and "IndexError" in job.stderr, job.stderr
    first, second = (json.loads((tmp_path / f"rank{rank}.json").read_text()) for rank in (0, 1))

    assert (first["scenarios"], second["scenarios"]) == ([0, 2], [1])
    assert (first["cuts"], second["cuts"]) == ([2], [1])
    statuses = dict.fromkeys(["ngbd", "lr", "mlr", "continuous", "resumed"], "optimal")
    statuses |= {"infeasible": "infeasible", "stopped": "interrupted", "saved": "node_limit"}
    for name, status in statuses.items():
        assert first[name] == second[name] and first[name][0] == status and first[name][3] == [], name
    assert "1 is infeasible on its own" in first["infeasible"][1]
    for name in "long model", "many scenarios":
        assert first[name] == second[name] and first[name][0] == "interrupted" and "set up" in first[name][1]

    for name, error in {"callback": "ZeroDivisionError", "bad model": "ModelError"}.items():
        assert second[name][0] == error and f"rank 1 failed with {error}" in first[name][1]
    assert first["other data"] == second["other data"] and "different models" in first["other data"][1]
    assert first["extensive"][0] == second["extensive"][0] == "OptionError"
    assert first["linked"] == second["linked"] and "across scenarios cannot be spread" in first["linked"][1]

"""`gossip-jax info`."""

import platform
from argparse import Namespace
from collections import Counter

import jax

from gossip_jax.cli.exits import Exit
from gossip_jax.errors import GossipError, require
from gossip_jax.kernels.gpu import cuda
from gossip_jax.reporting.text import table, version
from gossip_jax.runtime import cache
from gossip_jax.runtime.devices import cores

# What it is, its package, its module, and the extra that installs it.
_OPTIONAL = (
    ("Ipopt", "cyipopt", "cyipopt", "ipopt"),
    ("SCIP", "pyscipopt", "pyscipopt", "scip"),
    ("Pyomo", "pyomo", "pyomo", "pyomo"),
    ("MPI", "mpi4py", "mpi4py.MPI", "mpi"),
    ("Plots", "matplotlib", "matplotlib", "plot"),
    ("Data frames", "pandas", "pandas", "pandas"),
)


def run(arguments: Namespace) -> Exit:
    try:
        kinds = Counter(device.device_kind for device in jax.local_devices())
        devices = ", ".join(f"{count} x {kind}" for kind, count in kinds.items())
    except Exception as error:  # JAX has no one class for a backend that fails to start
        devices = f"none: {error}"
    rows = [
        ("gossip-jax", version("gossip-jax")),
        ("Python", f"{platform.python_version()} on {platform.system()} {platform.machine()}"),
        ("JAX", version("jax")),
        ("LLVM", f"llvmlite {version('llvmlite')}"),
        ("JAX's devices", devices),
        ("Solver's GPUs", _gpus()),
        ("Cores", str(cores())),
        ("HiGHS", f"highspy {version('highspy')}"),
        *((name, _found(*rest)) for name, *rest in _OPTIONAL),
        ("Cache", str(cache.folder()) if cache.enabled() else "off"),
    ]
    print(table(rows))
    return Exit.solved


def _gpus() -> str:
    try:
        return ", ".join(cuda.gpu(ordinal).name for ordinal in range(cuda.gpu_count()))
    except GossipError as error:
        return f"none: {error}"


def _found(package: str, module: str, extra: str) -> str:
    try:
        require(module, extra)
    except GossipError as error:
        missing = isinstance(error.__cause__, ModuleNotFoundError)
        return f'not installed: pip install "gossip-jax[{extra}]"' if missing else str(error)
    return f"{package} {version(package)}"

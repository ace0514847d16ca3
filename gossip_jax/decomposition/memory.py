"""Whether a problem fits in memory, decided before anything of its size is built."""

import os

from gossip_jax.bounding.tape import Sums
from gossip_jax.errors import ModelError
from gossip_jax.model import Model, Problem
from gossip_jax.runtime.options import Options

_GB = 2**30
_COLUMN_COPIES = 24  # tables (scenarios, columns) alive at once: boxes, nodes, points
_ENTRY_COPIES = 3
_EXTENSIVE_FACTOR = 12  # HiGHS holds the whole relaxation several times over


def _default_limit() -> float:
    """Four fifths of the machine's memory, or 8 GB where that is unknown."""
    try:
        return 0.8 * os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return 8.0 * _GB


def _room(needed: float, options: Options) -> float:
    limit = _default_limit() if options.memory_limit is None else options.memory_limit * _GB
    if needed > limit:
        raise ModelError(
            f"the lifted problem needs about {needed / _GB:.3g} GB, "
            f"and memory_limit is {limit / _GB:.3g} GB; "
            "use fewer scenarios, a decomposition method or more MPI ranks, or raise memory_limit"
        )
    return limit - needed


def check_declared(model: Model, options: Options, ranks: int) -> None:
    """From the variables alone, since the reformulation builds tables of their size."""
    scalars = sum(len(inputs) for _, _, inputs in model._first_stage + model._recourse)
    _room(8.0 * model.scenarios * _COLUMN_COPIES * scalars / ranks, options)


def _lifted_bytes(problem: Problem) -> float:
    needed = 0.0
    for group in problem.groups:
        sums = [step.affine for step in group.tape.steps if isinstance(step, Sums)]
        entries = sum(len(affine.indices) for affine in [group.rows, *sums])
        needed += 8.0 * len(group.scenarios) * (_COLUMN_COPIES * group.tape.columns + _ENTRY_COPIES * entries)
    return needed


def fits_whole(problem: Problem, options: Options) -> bool:
    return _lifted_bytes(problem) * _EXTENSIVE_FACTOR <= _room(0.0, options)


def check_size(problem: Problem, options: Options, ranks: int) -> float:
    """Returns the bytes left for open nodes."""
    return _room(
        _lifted_bytes(problem) * (_EXTENSIVE_FACTOR if options.method in ("extensive", "noa") else 1 / ranks),
        options,
    )

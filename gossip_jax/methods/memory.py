"""Whether a problem fits in memory, decided before anything of its size is built, and how it is made to."""

import os

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.kernels.gpu.device import Device
from gossip_jax.model import Group, Model, Numbers, Problem, Sums
from gossip_jax.runtime import Options

_GB = 2**30
_COLUMN_COPIES = 12  # tables (scenarios, columns) alive at once: boxes, nodes, points
_ROW_COPIES = 4  # likewise of the rows' sides
_ENTRY_COPIES = 3  # and of their coefficients
_EXTENSIVE_FACTOR = 12  # HiGHS holds the whole relaxation several times over
_BLOCK_NUMBERS = 2**23  # in the full tables of one block
_WIDER_ON_A_GPU = 4  # times; each block is launched on its own, and should fill the lanes
_FEWEST_LPS = 20  # for each scenario, that nearly every solve takes
_FOREST_NUMBERS = 2**24  # scenarios times columns, over the searches that wait
_MOST_FORESTS = 30  # beginning again costs every root, and one further down the list seldom goes on


def _default_limit() -> float:
    """Return four fifths of the machine's memory, or 8 GB where that is unknown."""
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
    """Judge by the variables alone, since the reformulation builds tables of their size."""
    scalars = sum(len(inputs) for _, _, inputs in model._first_stage + model._recourse)
    _room(8.0 * model.scenarios * _COLUMN_COPIES * scalars / ranks, options)


def _entries(group: Group) -> int:
    sums = [step.affine for step in group.tape.steps if isinstance(step, Sums)]
    return sum(len(affine.indices) for affine in [group.rows, *sums])


def in_blocks(members: np.ndarray, group: Group, gpu: Device | None = None) -> list[np.ndarray]:
    """Split members into runs to lift, presolve and search as one, so that no table grows with them all."""
    numbers = group.tape.columns + _entries(group) + 1
    size = max(1, _BLOCK_NUMBERS // numbers)
    if len(members) > size and gpu and gpu.takes(len(members), _FEWEST_LPS * len(members) * numbers):
        size *= _WIDER_ON_A_GPU
    return np.array_split(members, -(-len(members) // size)) if len(members) else []


def forests_kept(problem: Problem, ranks: int) -> int:
    """Return how many unfinished searches over all scenarios may wait to go on. The others begin again."""
    numbers = sum(len(group.scenarios) * group.tape.columns for group in problem.groups)
    return min(_MOST_FORESTS, _FOREST_NUMBERS * ranks // max(numbers, 1))


def _lifted_bytes(problem: Problem, whole: bool) -> float:
    """Estimate the memory. Unless the problem is laid out `whole`, shared coefficients are stored once."""

    def numbers(group: Group) -> float:
        if whole:
            return _EXTENSIVE_FACTOR * (
                2 * _COLUMN_COPIES * group.tape.columns + _ENTRY_COPIES * _entries(group)
            )
        values = group.rows.values
        shared = values.shape[1] - len(values.varying) if isinstance(values, Numbers) else 0
        return (
            _COLUMN_COPIES * group.tape.columns
            + _ROW_COPIES * group.rows.rows
            + _ENTRY_COPIES * (_entries(group) - shared)
        )

    return sum(8.0 * len(group.scenarios) * numbers(group) for group in problem.groups)


def fits_whole(problem: Problem, options: Options) -> bool:
    return _lifted_bytes(problem, whole=True) <= _room(0.0, options)


def check_size(problem: Problem, options: Options, ranks: int) -> float:
    """Return the bytes left for open nodes."""
    whole = options.method in ("extensive", "noa")
    return _room(_lifted_bytes(problem, whole) / (1 if whole else ranks), options)

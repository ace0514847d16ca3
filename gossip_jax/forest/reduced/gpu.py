"""Arithmetic that NumPy runs on the CPU, as one JAX program for a GPU. JAX is imported only then."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gossip_jax.engine.circuit import Circuit
from gossip_jax.engine.sweeps import NUMPY
from gossip_jax.kernels.launch import Kernels
from gossip_jax.runtime.devices import forced_form, use_jax

MOST_LANES = 2**17  # in one call to a GPU, as far as
_GPU_NUMBERS = 2**30  # this many numbers of affine forms allow
_CPU_NUMBERS = 2**24  # likewise on the CPU, where
_STEP_NUMBERS = 150_000  # this many for an average step hide NumPy's overhead, and still stay in cache
_SIZES = 2**8, 2**11, 2**14, MOST_LANES  # to which calls are padded; each takes seconds to compile


def takes(kernels: Kernels, lanes: int) -> bool:
    """Say whether a GPU takes so many lanes. The lane kernels may have one that JAX's build cannot use."""
    if not kernels.is_wide(lanes):
        return False
    import jax

    use_jax()
    return forced_form() == "gpu" or jax.default_backend() == "gpu"


class OnEitherDevice:
    """A `function(arrays, *tables)` that sweeps a circuit. Its tables and results have their lanes last."""

    def __init__(self, function: Callable[..., Any], circuit: Circuit) -> None:
        self._function = function
        self._numbers = circuit.forms * circuit.symbols
        self._steps = len(circuit.steps)

    def lanes(self, gpu: bool) -> int:
        """Return the most that one call should have."""
        if gpu:
            return min(MOST_LANES, 1 + _GPU_NUMBERS // self._numbers)
        return 1 + min(_STEP_NUMBERS * self._steps, _CPU_NUMBERS) // self._numbers

    @functools.cached_property
    def compiled(self) -> Any:
        import jax

        from gossip_jax.engine.in_jax import JAX

        return jax.jit(functools.partial(self._function, JAX))

    def __call__(self, gpu: bool, *tables: np.ndarray) -> Any:
        """The last table must have an entry for each lane."""
        if not gpu:
            return self._function(NUMPY, *tables)
        import jax

        def padded(table: np.ndarray) -> np.ndarray:
            size = min(size for size in _SIZES if size >= table.shape[-1])
            return table.take(np.arange(min(size, self.lanes(gpu))), axis=-1, mode="clip")

        with jax.enable_x64(True):
            found = self.compiled(*map(padded, tables))
            return jax.tree.map(lambda result: np.asarray(result)[..., : tables[-1].shape[-1]], found)

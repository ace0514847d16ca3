"""Compiling JAX's kernels with hints that a later XLA may not know."""

from typing import Any

import jax


def compile_with_hints(lowered: Any, hints: dict[str, Any], needed: dict[str, Any] | None = None) -> Any:
    try:
        return lowered.compile(hints | (needed or {}))
    except jax.errors.JaxRuntimeError:  # any error but an unknown hint comes again
        if not hints:
            raise
        return lowered.compile(needed)

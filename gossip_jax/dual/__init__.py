"""Maximise a concave function, or a weighted sum of one for each scenario."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gossip_jax.dual.ascent import subgradient
    from gossip_jax.dual.bundling import bundle
    from gossip_jax.dual.objective import Maximum

__all__ = ["Maximum", "bundle", "subgradient"]

# These need JAX, which a solve on a CPU does without, so they are imported at first use.
_HOMES = {"Maximum": "objective", "bundle": "bundling", "subgradient": "ascent"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

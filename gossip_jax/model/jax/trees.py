"""A pytree of arrays as one flat vector, behind any leading axes."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.errors import OptionError
from gossip_jax.model.user_arrays import as_numbers, check_precision


@dataclass(frozen=True)
class Pytree:
    structure: Any
    shapes: tuple[tuple[int, ...], ...]

    @classmethod
    def array(cls, shape: tuple[int, ...]) -> "Pytree":
        return cls(jax.tree.structure(0), (shape,))

    @classmethod
    def like(cls, name: str, example: Any) -> "Pytree":
        """Describe an example. Nested lists and tuples that NumPy reads as one array are that array."""
        if type(example) in (list, tuple):
            with suppress(OptionError):
                return cls.array(as_numbers(name, example, ()).shape)
        leaves, structure = jax.tree.flatten(example)
        return cls(structure, tuple(as_numbers(name, leaf, ()).shape for leaf in leaves))

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    @cached_property
    def _paths(self) -> list[str]:
        numbered = self.structure.unflatten(range(len(self.shapes)))
        return [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(numbered)]

    def flat(self, name: str, given: Any) -> Any:
        """Flatten a pytree to (..., size). The leaves' leading axes broadcast."""
        try:
            leaves = self.structure.flatten_up_to(given)
        except (TypeError, ValueError):
            raise OptionError(f"{name} must be a pytree with the structure {self.structure}") from None
        parts = []
        for path, leaf, shape in zip(self._paths, leaves, self.shapes, strict=True):
            leaf = as_numbers(name + path, leaf, shape)
            parts.append(leaf.reshape((*leaf.shape[: leaf.ndim - len(shape)], math.prod(shape))))
        if len(parts) < 2:
            return parts[0] if parts else np.zeros(0)
        try:
            batch = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        except ValueError:
            shapes = ", ".join(str(part.shape[:-1]) for part in parts)
            message = f"the leading axes of the leaves of {name} do not broadcast: {shapes}"
            raise OptionError(message) from None
        on_device = [part for part in parts if isinstance(part, jax.Array)]
        check_precision(on_device)
        xp = jnp if on_device else np
        return xp.concatenate([xp.broadcast_to(part, (*batch, part.shape[-1])) for part in parts], axis=-1)

    def unflat(self, array: Any) -> Any:
        ends = np.cumsum([0, *map(math.prod, self.shapes)]).tolist()
        pieces = zip(ends, ends[1:], self.shapes, strict=False)
        leaves = (array[..., a:b].reshape((*array.shape[:-1], *shape)) for a, b, shape in pieces)
        return self.structure.unflatten(leaves)

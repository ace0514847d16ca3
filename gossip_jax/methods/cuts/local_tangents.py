"""Tangents at a scenario's best known point: where it is convex, one LP then proves that point optimal."""

from dataclasses import dataclass

from gossip_jax.runtime.schedule import Step


@dataclass(frozen=True)
class LocalTangents(Step):
    name = "local_tangents"

    spread: float = 0.05  # of the two beside it, which bound free variables; relative

"""Local solvers for lifted nonlinear programs."""

from gossip_jax.nlp.interior import COLD, WARM
from gossip_jax.nlp.joint import Joint
from gossip_jax.nlp.program import Local, Nlp, feasible

__all__ = ["COLD", "WARM", "Joint", "Local", "Nlp", "feasible"]

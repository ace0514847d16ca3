"""Local solvers for lifted nonlinear programs."""

from gossip_jax.nlp.host import local_minimum
from gossip_jax.nlp.interior import COLD, WARM, get_ready, local_minima
from gossip_jax.nlp.joint import Joint
from gossip_jax.nlp.program import Local, Nlp, feasible

__all__ = ["COLD", "WARM", "Joint", "Local", "Nlp", "feasible", "get_ready", "local_minima", "local_minimum"]

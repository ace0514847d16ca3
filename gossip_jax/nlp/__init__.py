"""Local solvers for lifted nonlinear programs."""

from gossip_jax.nlp.interior import COLD, WARM
from gossip_jax.nlp.joint import Joint
from gossip_jax.nlp.program import Local, Nlp, feasible
from gossip_jax.nlp.restoration import best_minimum
from gossip_jax.nlp.scenario_programs import scattered, snapped, solved, solved_by_host, tightened, varied

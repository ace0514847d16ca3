"""The host's functions that lay a batch out and launch it, each with any kernel that only it uses."""

from gossip_jax.kernels.batch.members import members_of
from gossip_jax.kernels.batch.single_steps import Proof, Query, propagate, relaxed, rounded_up, solve
from gossip_jax.kernels.batch.tightening import obbt, propagated

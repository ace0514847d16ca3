"""What all methods work on: the scenarios, the open regions with their cuts, and the bounds so far."""

from gossip_jax.methods.state.cut_pool import Cuts, Pool
from gossip_jax.methods.state.findings import Bound, Box, CutRounds, CutsAt
from gossip_jax.methods.state.first_stage import FirstStage
from gossip_jax.methods.state.forests import Forests
from gossip_jax.methods.state.frontier import Frontier, OpenNode
from gossip_jax.methods.state.global_bounds import GlobalBounds, Solution
from gossip_jax.methods.state.master_answers import MasterAnswer, StandInBox
from gossip_jax.methods.state.region import Region
from gossip_jax.methods.state.scenarios import Block, Scenarios
from gossip_jax.methods.state.share import LEAST_WEIGHT

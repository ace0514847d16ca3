"""The search for feasible plans, which all methods share. Nothing here proves a bound."""

from gossip_jax.methods.primal.candidates import Design, Lead, Plan, PrimalFinding, Recourse, WarmStarts
from gossip_jax.methods.primal.upper_bounding import (
    Ending,
    Guessed,
    Interlude,
    Opening,
    Stalled,
    UpperBounding,
    movable,
)
from gossip_jax.methods.primal.whole_nlp import Subset, columns_of, has_smooth_first_stage, whole_minimum

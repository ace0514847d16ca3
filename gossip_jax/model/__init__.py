"""Models, their front ends, and the reformulation that turns them into a `Problem`."""

from gossip_jax.model import dispatch
from gossip_jax.model.across import expectation, probability
from gossip_jax.model.decisions import allowed_first_stage, first_stage_vector, some
from gossip_jax.model.expression import Expression
from gossip_jax.model.formulation import Formulation, Input, OrderedSet, Row
from gossip_jax.model.functions import concatenate, exp, log, sqrt, stack
from gossip_jax.model.graph import Node, Number
from gossip_jax.model.intervals import affine_minimum, affine_range, sweep
from gossip_jax.model.jax import apply, implicit
from gossip_jax.model.links import Links
from gossip_jax.model.model import Model, as_problem
from gossip_jax.model.numbers import Numbers
from gossip_jax.model.problem import Group, Problem, Source, Variable, refuse_links
from gossip_jax.model.stacking import CONSTANT, ScenarioWeights, atom_number, stacked_input
from gossip_jax.model.tape import Affine, Equations, Sums, Tape, Terms, row_of_entry

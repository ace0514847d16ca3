"""The form in which the search sees a problem: linear rows and elementary terms over columns."""

from gossip_jax.lifted.coefficients import Coefficients, differs, extreme
from gossip_jax.lifted.lanes import joined
from gossip_jax.lifted.linearity import is_mixed_integer_linear
from gossip_jax.lifted.sparsity import Pattern, Segments, indices
from gossip_jax.lifted.structure import Rows, Structure
from gossip_jax.lifted.system import System, side_by_side

"""What every reduction is, and the rules that make its way back trivial.

A reduction keeps the columns that it is given, under their numbers, and may append more. Every feasible point
stays feasible at the same cost, once the new columns take their values. So a point of the reduced system goes
back by dropping those columns, and a bound or a cut needs no translation. A reduction sees one rank's members
of one group, and what it concludes holds for each of them alone.
"""

from gossip_jax.kernels.backend import Backend
from gossip_jax.lifted.system import System
from gossip_jax.runtime.schedule import Step


class Presolver(Step):
    def reduce(self, system: System, backend: Backend) -> System:
        """The same object if there is nothing to gain."""
        raise NotImplementedError

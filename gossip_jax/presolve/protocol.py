"""What a reduction of the lifted scenarios looks like."""

from gossip_jax.runtime.schedule import Step
from gossip_jax.spatial.system import System


class Presolver(Step):
    def reduce(self, system: System) -> System:
        """The same scenarios in a better form, or `system` itself. The first-stage columns stay."""
        raise NotImplementedError

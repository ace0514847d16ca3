"""Benders cuts are skipped while solving the listed points that they rule out would be cheaper."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.benders.decomposition import Benders
from gossip_jax.runtime.schedule import Step


@dataclass(frozen=True)
class CutSkipping(Step):
    """Its calls are the cuts that were taken all the same, and its successes those that repaid their LPs."""

    name = "cut_skipping"
    collective = True

    share: float = 0.3
    grace: int = 4
    overhead: float = 100  # of a cut beside its LPs, in LPs
    credit: float = 0.3  # points that a cut is worth beyond those it rules out, for the bounds that it raises

    def relaxed_value(self, benders: Benders, point: np.ndarray, cutoff: float, primal_work: float) -> float:
        """A bound at `point`. `primal_work` is what solving one point has cost, on average."""
        master, schedule, values = benders.master, benders.work.schedule, [benders.master.value(point)]

        def cut() -> bool:
            before, start = master.points_left, schedule.work()
            values.append(benders.cut(point, nudged=True))
            master.integral(cutoff, 0.0)
            removed, cost = before - master.points_left, schedule.work() - start + self.overhead
            return cutoff == np.inf or not 0 < (removed + self.credit) * primal_work < cost

        if schedule.due(self):
            schedule.run(self, cut)
        return values[-1]

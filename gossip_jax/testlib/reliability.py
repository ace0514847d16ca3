"""Buy redundant versions of a program's modules within a budget, before their failure rates are known.

A module works if one of its versions does, and the program needs every module. The objective is minus the
expected reliability. The model is that of Berman and Ashrafi (1993), made stochastic by Li, Tomasgard and
Barton (2011). The small program's nominal data are MINLPLib's ex1224, with its one inequality written as
an equation. The uncertainty and all of the large program are our reconstruction.
"""

import math
from typing import NamedTuple

import numpy as np

from gossip_jax.model import Model, log
from gossip_jax.testlib.tables import incidence, noise

FAILURE_SPREAD = 0.25  # standard deviation over mean


class Software(NamedTuple):
    budget: float
    versions: list[int]  # how many each module has; the lists below run through them in order
    failure: list[float]
    price: list[float]


SMALL = Software(10, [3, 3, 2], [0.1, 0.2, 0.15, 0.05, 0.2, 0.15, 0.02, 0.06], [3, 1, 2, 3, 2, 1, 3, 2])
# fmt: off
LARGE = Software(
    budget=24,
    versions=[4, 4, 4, 3, 3],
    failure=[0.1, 0.2, 0.15, 0.35,  0.08, 0.25, 0.18, 0.3,  0.12, 0.22, 0.28, 0.4,
             0.05, 0.14, 0.24,  0.07, 0.16, 0.32],
    price=[4, 2, 3, 1,  5, 2, 3, 2,  4, 3, 2, 1,  5, 3, 2,  4, 3, 1],
)
# fmt: on


def build(program: Software, m: Model, scenarios: int, seed: int) -> None:
    modules = np.arange(len(program.versions))
    by_module = incidence(modules, np.repeat(modules, program.versions))
    failure = np.array(program.failure) * (1 + FAILURE_SPREAD * noise(len(program.price), scenarios, seed))
    log_failure = m.parameter("log_failure", np.log(failure))
    best = m.parameter("best_reliability", 1 - np.exp(np.log(failure) @ by_module.T))

    buy = m.first_stage("buy", shape=len(program.price), kind="binary")
    m.add(buy @ np.array(program.price) <= program.budget, name="budget")
    m.add(by_module @ buy >= 1, name="every_module")

    reliability = m.recourse("reliability", shape=len(modules), lb=0, ub=best)
    m.add(log(1 - reliability) == by_module @ (log_failure * buy), name="redundancy")
    m.minimize(-math.prod((reliability[k] for k in modules[1:]), start=reliability[0]))

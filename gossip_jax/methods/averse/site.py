"""The site before the search of a problem with a CVaR."""

from collections.abc import Callable
from dataclasses import dataclass

from gossip_jax.methods.primal.given import Known
from gossip_jax.model import Problem
from gossip_jax.runtime import Findings, Limits, SetUp
from gossip_jax.runtime.options import Options


@dataclass
class Averse(SetUp[Known]):
    """A problem that `with_risk` has made. It takes what is `Known` of it, each in place of the last."""

    collective = True

    problem: Problem
    options: Options
    limits: Limits
    search: Callable[[Problem, Findings | None, Options], Findings]  # another problem, perhaps from a result

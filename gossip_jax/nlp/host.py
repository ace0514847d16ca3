"""One program at a time, by a general-purpose solver: Ipopt where it is installed, or else Uno."""

import threading
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from gossip_jax.nlp import ipopt, uno
from gossip_jax.nlp.callbacks import Callbacks, Ending
from gossip_jax.nlp.equations import Equations
from gossip_jax.nlp.program import Local, Nlp

_one_at_a_time = threading.Lock()  # both factorise with MUMPS, which is not thread-safe


@np.errstate(all="ignore")
def local_minimum(
    nlp: Nlp, start: np.ndarray, stop: Callable[[], bool], allow_ipopt: bool = True, iterations: int = 200
) -> Local:
    """Solve a program of one lane from `start` (columns, 1), until `stop()`. A failure raises nothing."""
    equations = Equations(nlp)
    f = Callbacks(equations, stop)
    x = np.clip(np.nan_to_num(start[equations.columns, 0], posinf=0, neginf=0), f.lo, f.hi)
    ending = Ending(x, np.zeros(len(f.side_lo)), not len(x), 0)
    if len(x) and np.isfinite(equations.weight).all() and not stop():
        backend = ipopt if allow_ipopt and ipopt.installed() else uno
        with _one_at_a_time, suppress(Exception):  # a heuristic that fails has merely found nothing
            ending = backend.solve(f, x, iterations)
    return equations.answer(*(np.asarray(part)[..., None] for part in ending))

"""One program at a time, by a general-purpose solver: Ipopt or Uno."""

import threading
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from gossip_jax.nlp import ipopt, uno
from gossip_jax.nlp.callbacks import Callbacks, LastIterate
from gossip_jax.nlp.program import Local, Nlp
from gossip_jax.nlp.smooth_form import SmoothForm

_MOST_ITERATIONS = 200  # this is a last resort, so it gets more than our own method
_one_at_a_time = threading.Lock()  # both factorise with MUMPS, which is not thread-safe


@np.errstate(all="ignore")
def local_minimum(nlp: Nlp, start: np.ndarray, stop: Callable[[], bool], by_ipopt: bool) -> Local:
    """Solve a program of one lane from `start` (columns, 1), until `stop()`. A failure raises nothing."""
    form = SmoothForm(nlp)
    x = np.clip(np.nan_to_num(start[form.columns], posinf=0, neginf=0), form.lo, form.hi)[:, 0]
    last = LastIterate(x, np.zeros(len(form.side_lo)), len(x) == 0, 0)
    if len(x) and np.isfinite(form.weight).all() and not stop():
        callbacks = Callbacks(form)
        with _one_at_a_time, suppress(Exception):  # a heuristic that fails has merely found nothing
            last = (ipopt if by_ipopt else uno).solve(callbacks, x, _MOST_ITERATIONS, stop)
    return form.answer(*(np.asarray(part)[..., None] for part in last))

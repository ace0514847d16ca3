"""Kernels that also run as plain Python, with the same results to the bit.

They do the host's bookkeeping, for which a small solve should not wait for the compiler. Such a kernel takes
no record or routine, calls no function of the C library, and gives both sides of a slice's assignment their
length.
"""

from collections import Counter
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any, TypeVar

import numpy as np

from gossip_jax.compiler import entry_points, machine
from gossip_jax.compiler.layouts import ArrayLayout, annotations, is_group
from gossip_jax.compiler.readiness import load
from gossip_jax.compiler.translation import parameters
from gossip_jax.runtime import current_runtime

T = TypeVar("T")

_WORTHWHILE = 1000  # turns of a loop that Python takes, in one file, before compiling that file pays
_TURNS_OF_A_THREAD = 200_000  # at least, to be worth waking it: about a fifth of a millisecond
_interpreted: Counter[str] = Counter()


def run(function: Callable[..., T], turns: int, *arguments: Any) -> T:
    """Call a kernel whose loops take about so many `turns`. Its time goes to the current solve, if any."""
    module = function.__module__
    runtime = current_runtime.get()
    if not machine.is_loaded(module):
        _interpreted[module] += turns
        if _interpreted[module] < _WORTHWHILE:
            return as_python(function, *arguments)
        load(runtime, [module])
    call = entry_points.bound(function, *arguments)
    with runtime.kernel_clock if runtime else nullcontext():
        return call()


def share_out(work: Callable[[int, int], object], turns: int, count: int) -> None:
    """Call `work(first, last)` on `count` independent rows, on several of the solve's threads if it pays."""
    if runtime := current_runtime.get():
        runtime.workers.share_out(work, count, parts=turns // _TURNS_OF_A_THREAD)
    else:
        work(0, count)


def run_rows(function: Callable[..., Any], turns: int, count: int, *arguments: Any) -> None:
    """Share out the rows of a kernel whose last arguments are the `first` and `last` of them."""
    share_out(partial(run, function, turns, *arguments), turns, count)


def as_python(function: Any, *arguments: Any) -> Any:
    kinds = parameters(function.__wrapped__).values()
    with np.errstate(all="ignore"):
        return function(*(_plain(kind, own) for kind, own in zip(kinds, arguments, strict=True)))


def _plain(kind: Any, thing: Any) -> Any:
    if is_group(kind):
        return kind._make(map(_plain, annotations(kind).values(), thing))
    if isinstance(kind, ArrayLayout):
        thing = np.asarray(thing)
    if isinstance(kind, ArrayLayout) and kind.dimensions == 2 and len(thing) == 1:
        return np.lib.stride_tricks.as_strided(thing, (2**31, thing.shape[1]), (0, thing.strides[1]))
    return np.float64(thing) if kind is float else thing  # which can be divided by zero

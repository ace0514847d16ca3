"""The ways in which one kernel's source can be translated."""

import os
from typing import NamedTuple

DEBUG_VARIABLE = "GOSSIP_JAX_DEBUG"  # "1" makes every kernel that runs on the CPU check its indices
WARP = 32  # threads of a GPU that run in step, and whose workspaces are interleaved


class Dialect(NamedTuple):
    threaded: bool  # for a GPU's threads: an array's items may lie a step apart, and routines are scalar
    checked: bool  # every index is checked


_DEBUG = os.environ.get(DEBUG_VARIABLE) == "1"
HOST = Dialect(threaded=False, checked=_DEBUG)
EMULATED = Dialect(threaded=True, checked=_DEBUG)
CUDA = Dialect(threaded=True, checked=False)

"""BLAS keeps to one thread while any solve runs, and gets its threads back afterwards."""

import numpy as np  # noqa: F401  (it loads BLAS)
from threadpoolctl import threadpool_info, threadpool_limits

from gossip_jax.runtime.blas import serial_blas


def fewest_threads():
    return min(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


def test_overlapping_solves_lift_the_limit_only_when_the_last_one_ends():
    with threadpool_limits(2, "blas"):
        first, second = serial_blas(), serial_blas()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert fewest_threads() == 1
        second.__exit__(None, None, None)
        assert fewest_threads() == 2

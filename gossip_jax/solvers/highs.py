"""What every use of HiGHS shares."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import highspy


def new_highs() -> Any:  # highspy's type stubs lack several methods
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    return highs


@contextmanager
def own_scheduler() -> Iterator[None]:
    """HiGHS refuses to run once this thread has used it with another thread count: the user's, or ours."""
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)

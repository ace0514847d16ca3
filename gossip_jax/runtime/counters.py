"""The work that a solve has done, by kind. Decisions rest on it and never on time, so solves repeat."""

import threading
from enum import Enum


class Work(Enum):
    """A kind of work, with its label in the statistics and its usual cost in LPs of a batch.

    A kind whose cost is counted by its parts is free.
    """

    LP = "linear programs", 1
    SECOND_TRY = "second tries", 0
    GPU_LANE = "GPU lanes", 0
    CHECKED_BATCH = "checked batches", 5
    CHECKED_POINT = "checked points", 0.2
    DELEGATED_SOLVE = "delegated solves", 300
    LOCAL_NLP = "local NLPs", 0
    NEWTON_ROUND = "Newton rounds", 12
    NEWTON_STEP = "Newton steps", 1
    IPOPT_SOLVE = "Ipopt solves", 500
    UNO_SOLVE = "Uno solves", 500
    FAR_START = "far starts", 0
    MASTER_LP = "master LPs", 10
    MASTER_MILP = "master MILPs", 300
    FIRST_STAGE_POINT = "first-stage points", 0
    FIRST_STAGE_NODE = "first-stage nodes", 0
    PRIMAL_PROBLEM = "primal problems", 0
    DUAL_EVALUATION = "dual evaluations", 0
    SCREENED_POINT = "screened points", 0
    SCREENING_NODE = "screening nodes", 0.3

    def __init__(self, label: str, price: float) -> None:
        self.label = label
        self.price = price


class Counters:
    """One rank's counts. Any thread may add to them."""

    def __init__(self) -> None:
        self._counts = dict.fromkeys((kind.label for kind in Work), 0)
        self.effort = 0  # nanoseconds that a core would take, estimated from counts and sizes alone
        self._lock = threading.Lock()

    def add(self, kind: Work, number: int = 1) -> None:
        with self._lock:
            self._counts[kind.label] += int(number)

    def charge(self, nanoseconds: float) -> None:
        with self._lock:
            self.effort += int(nanoseconds)

    def __getitem__(self, kind: Work) -> int:
        return self._counts[kind.label]

    def total(self) -> float:
        """Return the cost of all the work, in LPs."""
        return sum(price * self._counts[label] for label, price in _PRICES)

    def by_label(self) -> dict[str, int]:
        return {label: count for label, count in self._counts.items() if count}


_PRICES = [(kind.label, kind.price) for kind in Work if kind.price]

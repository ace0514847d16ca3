"""The protocol of steps, and whose turn it is."""

from dataclasses import dataclass, field

import numpy as np
import pytest

from gossip_jax.runtime.context import Runtime
from gossip_jax.runtime.counters import Work
from gossip_jax.runtime.limits import Stopped
from gossip_jax.runtime.records import Status
from gossip_jax.runtime.schedule import Schedule, whose_turn
from gossip_jax.runtime.steps import Paid, Site, Step


@dataclass
class Ledger(Site):
    """It takes numbers, and counts a positive one as a gain."""

    runtime: Runtime
    lps: int = 0
    offers: tuple = ()
    taken: list = field(default_factory=list)

    def accept(self, finding):
        self.taken.append(finding)
        return finding > 0


class Elsewhere(Ledger):
    pass


@dataclass(frozen=True)
class Trial(Step[Ledger]):
    name = "trial"

    def run(self, site):
        site.runtime.counters.add(Work.LP, site.lps)
        for offer in site.offers:
            if offer is None:
                raise Stopped(Status.time_limit)
            yield offer


@pytest.fixture
def runtime():
    with Runtime() as runtime:
        yield runtime


def test_a_failing_step_waits_until_its_waste_is_a_small_share_of_the_work(runtime):
    schedule = Schedule([Trial(share=0.25, grace=1)], runtime)
    due = []
    for _ in range(2):
        schedule.run(Ledger(runtime, lps=10))
        due.append(schedule.is_wanted(Ledger(runtime)))
    for lps in 59, 1:
        runtime.counters.add(Work.LP, lps)
        due.append(schedule.is_wanted(Ledger(runtime)))
    schedule.run(Ledger(runtime, lps=1000, offers=(1,)))
    assert [*due, schedule.is_wanted(Ledger(runtime))] == [True, False, False, True, True]
    assert schedule.stats["trial"][::2] == (3, 1)


@pytest.mark.parametrize(
    ("offers", "paid"), [((-1, 2), True), ((-1,), False), ((2, Paid(False)), False), ((Paid(True), -1), True)]
)
def test_the_site_judges_a_run_unless_the_step_does(runtime, offers, paid):
    site = Ledger(runtime, offers=offers)
    assert Schedule([Trial()], runtime).run(site) == paid
    assert site.taken == [offer for offer in offers if not isinstance(offer, Paid)]


def test_a_step_runs_only_at_its_own_site(runtime):
    assert not Schedule([Trial()], runtime).run(Elsewhere(runtime, offers=(1,)))


def test_a_limit_loses_no_finding_that_came_before_it(runtime):
    schedule = Schedule([Trial()], runtime)
    with pytest.raises(Stopped):
        schedule.run(site := Ledger(runtime, offers=(1, None, 2)))
    assert site.taken == [1] and schedule.stats["trial"].calls == 1


def test_a_step_outlasts_a_search_that_ends_while_paused(runtime):
    @dataclass(frozen=True)
    class Searching(Step[Ledger]):
        name = "searching"

        def run(self, site):
            with pytest.raises(Stopped), schedule.paused():
                raise Stopped(Status.node_limit)
            yield 1

    schedule = Schedule([Searching()], runtime)
    assert schedule.run(Ledger(runtime)) and schedule.stats["searching"].successes == 1


def test_trees_wait_for_a_quorum_unless_one_is_overdue():
    last = np.array([0, 20, 20])
    assert whose_turn(np.array([5, 60, 59]), last, 10, quorum=1).tolist() == [False, True, False]
    assert not whose_turn(np.array([5, 60, 59]), last, 10, quorum=2).any()
    assert whose_turn(np.array([5, 120, 59]), last, 10, quorum=2).tolist() == [False, True, False]

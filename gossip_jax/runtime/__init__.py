"""What a solve runs on: options, limits, counters, the schedule of steps, threads, ranks and devices."""

from gossip_jax.runtime.communicator import Communicator
from gossip_jax.runtime.context import Runtime, current_runtime
from gossip_jax.runtime.counters import Work
from gossip_jax.runtime.limits import WAIT, Limits, Stopped
from gossip_jax.runtime.options import Options
from gossip_jax.runtime.pacing import at_pauses, paced, pause
from gossip_jax.runtime.records import Findings, Progress, Status, relative_gap
from gossip_jax.runtime.schedule import Backoff, Schedule, is_due, whose_turn
from gossip_jax.runtime.steps import Paid, SetUp, Site, Step

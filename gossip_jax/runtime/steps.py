"""The one protocol of everything that only speeds a solve up.

The core reaches a *site*, such as an open node or a guess at the first stage, and has the schedule run the
steps for that kind of site. A step reads the site and yields *findings*: bounds, boxes, points, cuts or
splits. The site's `accept` is the only code that writes them into the search. Each is accepted before the
step goes on, so a step sees what its findings did, and a limit loses none of them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar, get_args

import numpy as np

from gossip_jax.runtime.timers import Phase


class Site:
    """A place in the search at which steps run. A subclass says which findings it takes."""

    collective: ClassVar[bool] = False  # all MPI ranks are here together

    @property
    def is_open(self) -> bool:
        """Say whether there is still anything for a step to do here."""
        return True

    @property
    def is_urgent(self) -> bool:
        """Say whether steps run here even if they have been failing."""
        return False

    def accept(self, finding: Any) -> bool:
        """Write a finding into the search, and say whether that was a notable gain.

        A step that waits for another solver hands this to that solver's callback, which cannot yield.
        """
        raise NotImplementedError


F = TypeVar("F")
S = TypeVar("S", bound=Site)


class SetUp(Site, Generic[F]):
    """A site before a search, at which a step may find a better way to lay it out."""

    found: F | None = None

    @property
    def is_urgent(self) -> bool:
        return True

    def accept(self, finding: F) -> bool:
        self.found = finding
        return True


class Paid(NamedTuple):
    """A step's own verdict on its run. Without one, it has paid if any of its findings was a notable gain."""

    paid: bool | np.bool_


@dataclass(frozen=True)
class Step(Generic[S]):
    """A step for the sites of type `S`, which may be a union. Its fields are its constants."""

    name: ClassVar[str]  # for the option `off`, and in the statistics; one step's several sites share it
    phase: ClassVar[Phase | None] = None  # to which its time goes, if not to the one around it
    sites: ClassVar[tuple[type[Site], ...]]

    share: float = 0.2  # of the work, that its failures may take; infinite for a step that never waits
    grace: int = 1  # failures in a row that do not make it wait

    def __init_subclass__(cls) -> None:
        for base in vars(cls).get("__orig_bases__", ()):
            (site,) = get_args(base)
            cls.sites = get_args(site) or (site,)

    def applies(self, site: S) -> bool:
        return True

    def run(self, site: S) -> Iterator[object]:
        raise NotImplementedError

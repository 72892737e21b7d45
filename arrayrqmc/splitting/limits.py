"""Bounds on a run."""

import os
from dataclasses import dataclass

from arrayrqmc.checks import set_fields, whole_number

_MOST_CHAINS = 2**31 - 64  # positions are 32-bit integers
#: The largest n that the library picks by itself. Beyond it the chains outgrow the processor's
#: caches, and a single replication can outlast a time limit.
LARGEST_N = 2**17


@dataclass(frozen=True)
class Limits:
    """Bounds that make a run raise a `SimulationError` where it might otherwise never end.

    Parameters
    ----------
    path : int, optional
        The largest number of steps that a chain may take in one stage. It is tried on a few chains
        first, so that a run fails quickly at any n. The default is the problem's horizon if it has
        one; otherwise it is a million for a compiled model, and 100,000 for any other.
    population : int, optional
        The largest number of chains that one replication may have at once or, for a method that
        runs depth first, at one level. The default is the largest of 2**21, 32 n and the number
        that the method needs at the outset.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> event = aq.models.tandem(threshold=10)
    >>> limits = aq.Limits(path=10_000, population=100_000)
    >>> result = aq.estimate(event, n=256, limits=limits, rng=1)
    >>> abs(result.mean / event.exact - 1) < 0.2
    True
    """

    path: int | None = None
    population: int | None = None

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not None}
        set_fields(self, **{name: whole_number(name, value) for name, value in given.items()})


def chains_that_fit(bytes_each: int) -> int:
    """How many chains this machine's memory can hold."""
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows
        return _MOST_CHAINS
    return min(_MOST_CHAINS, memory // bytes_each)


def check_room(n: int, chains: int, bytes_each: int) -> None:
    if chains > chains_that_fit(bytes_each):
        raise ValueError(
            f"n={n} needs about {chains * bytes_each >> 30:,} GiB, more than this machine can "
            "hold; take a smaller n and more replications"
        )

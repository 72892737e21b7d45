"""Reasons to distrust an estimate. A wrong answer with a narrow interval is the worst outcome."""

import math
import sys
from collections.abc import Iterator

import numpy as np

from arrayrqmc.errors import ReliabilityWarning
from arrayrqmc.harness.results import Estimate

_REMEDY = (
    "The likely cause is an importance function that misses how the event happens, or too few "
    "chains or levels; improve the importance function, or raise n"
)


def effective_replications(estimate: Estimate) -> float:
    """How many equal replications would have the same spread about zero."""
    sizes = np.abs(estimate._scaled)
    return float(sizes.sum() ** 2 / np.square(sizes).sum())


def _carried_by_few(estimate: Estimate) -> bool:
    """Whether the values are too skewed, for their number, for a t interval to hold.

    Cochran's rule asks for 25 times the squared skewness. That would also flag sound runs with a
    few dozen replications, so the spread must be large against the mean as well.
    """
    count, effective = estimate.replications, effective_replications(estimate)
    if count < 4 or effective > count / 2 or estimate._scaled.min() < 0 < estimate._scaled.max():
        return False
    centred = estimate._scaled - estimate._scaled.mean()
    skewness = np.mean(centred**3) / np.mean(centred**2) ** 1.5
    return bool(effective < 10 or count < 10 * skewness**2)


def diagnose(estimate: Estimate, rare: bool) -> Iterator[Warning]:
    """The warnings that an estimate deserves. `rare` says that it is of a rare event."""
    if estimate._all_died:
        worst = max(estimate.stages, key=lambda stage: stage.extinctions, default=None)
        where = f", most of them short of level {worst.level:.6g}" if worst else ""
        yield ReliabilityWarning(
            f"all {estimate.replications} replications died out{where}, so the mean of 0 says "
            "nothing; check that the event can happen, then add levels or raise n"
        )
    elif not estimate._scaled.any():
        if estimate.steps:
            yield ReliabilityWarning(
                "every replication gave 0, so the interval says nothing about values too rare to "
                "have been seen; raise n, or use a method that splits"
            )
    elif _carried_by_few(estimate):
        yield ReliabilityWarning(
            f"about {effective_replications(estimate):.0f} of the {estimate.replications} "
            f"replications carry the mean, so it and its interval are probably too small. "
            f"{_REMEDY if rare else 'The likely cause is a rare, large value; raise n'}"
        )
    if -math.inf < estimate.log_mean < math.log(sys.float_info.min):
        yield RuntimeWarning(
            f"the mean, {estimate._texts()[0][0]}, is too small for a float; "
            "read log_mean, log_values and relative_error"
        )

"""Choose n and the number of replications for a tolerance.

Throwaway runs at a smaller n settle n, and predict the replications with some to spare. The run
proper starts with that many, and never fewer than 32. It grows, by a quarter at least, only if it
falls short. So it seldom stops on the luck of a small variance, which would shrink the interval.
"""

import math
from dataclasses import dataclass

import numpy as np

from arrayrqmc.checks import real_number
from arrayrqmc.errors import ReliabilityWarning
from arrayrqmc.pilots import Job
from arrayrqmc.results.estimate import Estimate, scaled_values
from arrayrqmc.splitting import LARGEST_N

LEAST_REPLICATIONS = 32
SIZING_REPLICATIONS = 12  # a rough variance will do, since the run proper can grow
LEAST_N = 2**9  # with fewer chains, array-RQMC gains little and a step's fixed cost shows
_VARIANCE_RATE = 1.5  # array-RQMC's variance falls about as n to this power
REACH = 4  # a trial speaks for up to this many times its n, since that rate is only a guess
_MOST_FIRST = 200  # replications that are begun on a trial's word
_USUAL_RTOL = 0.01  # what pilots assume that an absolute tolerance comes to
_MARGIN = 1.2  # on the predicted replications, so that the first try usually meets the tolerance
_N_TIMES_RTOL = 80  # a rough rule, by which a tolerance of 1% takes about 8,000 chains
# Factors on the replications. Small rises would give a run many chances to stop by luck, and a
# large one would trust a rough variance too far.
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 8
_PATIENCE = 1024  # replications after which a mean that may well be 0 is given up on
# More time is no remedy if it would take this many times as long, and the estimate is still rough.
_HOPELESS, _ROUGH = 400, 0.2
_MAY_BE_ZERO = 0.4  # a relative error at which the interval about reaches 0


@dataclass(frozen=True)
class Tolerance:
    """The 95% half-width is to be at most `atol`, or `rtol` times the mean."""

    rtol: float | None
    atol: float | None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None:
                real_number(name, value, above=0)

    def __str__(self) -> str:
        return " or ".join(f"{name}={value:g}" for name, value in vars(self).items() if value)

    @property
    def job(self) -> Job:
        return Job(rtol=self.rtol or _USUAL_RTOL)

    @property
    def effort(self) -> int:
        """About the n that the job will come to, so that pilots can work in proportion."""
        return min(max(round(_N_TIMES_RTOL / (self.rtol or _USUAL_RTOL)), LEAST_N), LARGEST_N)

    def excess(self, estimate: Estimate) -> float:
        """The half-width over the one allowed, for the worst functional. Unknown is infinite."""
        values = scaled_values(estimate)
        with np.errstate(all="ignore"):
            absolute = np.exp(np.log(self.atol or 0.0) - values.log_scale)
            allowed = np.maximum((self.rtol or 0) * np.abs(values.mean), absolute)
            worst = float(np.max(values.half_width() / allowed))
        return worst if math.isfinite(worst) else math.inf

    def needed(self, estimate: Estimate) -> float:
        return _MARGIN * estimate.replications * self.excess(estimate) ** 2

    def _needed_at(self, trial: Estimate, n: int) -> float:
        needed: float = self.needed(trial) * (trial.n / n) ** _VARIANCE_RATE
        return max(needed, LEAST_REPLICATIONS)

    def best_n(self, trial: Estimate, least: int, most: float) -> int:
        """The power of two that would take the fewest steps. A larger n pays until the least
        replications are enough."""
        sizes = [least]
        while 2 * sizes[-1] <= min(most, LARGEST_N):
            sizes.append(2 * sizes[-1])
        return min(reversed(sizes), key=lambda n: n * self._needed_at(trial, n))

    def first_count(self, trial: Estimate, n: int) -> int:
        return math.ceil(min(self._needed_at(trial, n), _MOST_FIRST))

    def next_count(self, estimate: Estimate) -> int | None:
        """The replications to grow to, or None if the tolerance is met or cannot be."""
        count, excess = estimate.replications, self.excess(estimate)
        if excess <= 1 or (math.isinf(excess) and count >= _MOST_FIRST):
            return None
        if count >= _PATIENCE and not self.atol and np.any(estimate.relative_error > _MAY_BE_ZERO):
            return None
        return math.ceil(
            min(max(self.needed(estimate), _LEAST_GROWTH * count), _MOST_GROWTH * count)
        )

    def not_met(self, estimate: Estimate, out_of_time: bool) -> ReliabilityWarning:
        excess = self.excess(estimate)
        by = f", by a factor of {excess:.3g}" if math.isfinite(excess) else ""
        if not out_of_time:
            remedy = "the mean may be 0, so give atol"
        elif (
            estimate.replications >= LEAST_REPLICATIONS
            and excess > math.sqrt(_HOPELESS)
            and np.any(estimate.relative_error > _ROUGH)
        ):
            remedy = (
                "the variance is too large for more time to help; change the method or its guide"
            )
        else:
            remedy = "allow more with max_seconds"
        return ReliabilityWarning(f"the tolerance {self} was not met{by}; {remedy}")

"""Try V and its steering on a small population, and choose among such tryouts.

A V that has gone astray herds the chains where the event seldom happens, and then looks precise
about a mean that is too small. So a tryout counts only if its mean is not well below another's.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from arrayrqmc.engine import ArrayRQMC
from arrayrqmc.importance import LogValues, Steering
from arrayrqmc.native import Floats
from arrayrqmc.pilots.learning.prober import Prober
from arrayrqmc.pilots.learning.visits import Sampling
from arrayrqmc.pilots.pilot import PilotResult
from arrayrqmc.splitting import Plan, Scouting, Simulator

REPLICATIONS = 8
_VISITS, _BRINKS = 4096, 64  # states kept from a tryout
_AS_GOOD = 3  # a few replications measure a variance only to about this factor
_MOST_SHORTFALL = 100  # in logs, so that its square is still a float


#: Makes the plan of a level-free run under V, or else under the user's own function.
#: Other processes may need it, so it must pickle.
Planner = Callable[[PilotResult, Scouting, Sampling], Plan]


class Tryout(NamedTuple):
    """V and its steering, and what a few replications made of them."""

    form: LogValues | None
    steering: Steering
    n: int
    logs: Floats  # of the replications' values
    log_sizes: Floats  # by replication and functional, if the payoffs are weighed
    log_reached: float  # the mean weight that hit, if the problem is a rare event
    length: float  # their mean steps, over n
    visits: Floats  # states, over their log weights
    brinks: Floats  # likewise, of those that were one step from a hit

    @property
    def log_mean(self) -> float:
        return float(np.logaddexp.reduce(self.logs)) - math.log(len(self.logs))

    @property
    def error(self) -> float:
        """The relative one. It is 1 if only one replication found anything, or none."""
        if self.log_mean == -math.inf or len(self.logs) < 2:
            return 1.0
        return float(np.std(np.exp(self.logs - self.log_mean), ddof=1)) / math.sqrt(len(self.logs))

    @property
    def work(self) -> float:
        """Relative variance × steps."""
        return self.error**2 * len(self.logs) * self.n * self.length

    @property
    def assured(self) -> float:
        """A log probability that it gives good grounds for. One replication may be a fluke."""
        others = float(np.logaddexp.reduce(np.append(np.sort(self.logs)[:-1], -math.inf)))
        return min(self.log_mean - 3 * self.error, others - math.log(max(len(self.logs) - 1, 1)))

    def rescaled(self, log_scales: Floats) -> "Tryout":
        return self._replace(logs=np.logaddexp.reduce(self.log_sizes + log_scales, axis=1))

    def cost(self, log_truth: float) -> float:
        """The work, counting as error a mean that is too low to be chance."""
        shortfall = min(max(0, log_truth - self.log_mean - 2 * self.error), _MOST_SHORTFALL)
        # A few skewed values hide most of their variance, the more so the more they show.
        hidden = (1 + REPLICATIONS * self.error**2) ** 2
        return self.work * hidden + math.expm1(shortfall) ** 2 * REPLICATIONS * self.n * self.length


def try_out(
    planner: Planner,
    prober: Prober,
    found: PilotResult,
    scouting: Scouting,
    n: int,
    replications: int = REPLICATIONS,
) -> Tryout:
    """It ends early, after one replication at least, if the pilot is out of time."""
    pilot = prober.pilot
    sampling = Sampling(prober.typed.width, _VISITS // replications, _BRINKS // replications)
    found = found._replace(log_scales=prober.valuation.stored_scales)
    make_plan = functools.partial(planner, found, scouting, sampling)
    plan = make_plan()
    simulator = Simulator(plan, ArrayRQMC(), pilot.context, prober.replays)
    records = pilot.replicate(make_plan, simulator, n, replications)
    length = max(float(records.steps.mean()) / n, 1.0)
    samples = sampling.read(records.notes)
    log_reached = np.logaddexp.reduce(records.log_reached.ravel()) - math.log(len(records.steps))
    logs = plan.log_found(records)
    return Tryout(
        found.importance, found.steering, n, logs, records.log_sizes, log_reached, length, *samples
    )


def best_tryout(tryouts: list[Tryout]) -> Tryout:
    """The latest that is about as good as any."""
    seen = [each for each in tryouts if each.log_mean > -math.inf] or tryouts[-1:]
    truth = max(each.assured for each in seen)
    costs = [each.cost(truth) if truth > -math.inf else 0.0 for each in seen]
    good = [each for each, cost in zip(seen, costs, strict=True) if cost <= _AS_GOOD * min(costs)]
    return good[-1]


def forecast(tryouts: list[Tryout]) -> tuple[float, float]:
    """The log mean and the relative error of the tryout that assures the most."""
    surest = max(tryouts, key=lambda each: each.assured)
    return surest.log_mean, surest.error

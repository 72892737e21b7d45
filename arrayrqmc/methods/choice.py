"""Choose between `Crude` and `LevelFree` for a mean, from a short look at its payoffs.

With Y a path's absolute payoff, about one path in  E Y² / (E Y)²  carries the mean, and one in
E Y⁴ / (E Y²)²  carries the variance. If the first are rare, crude simulation is slow. If the second
are, its interval is too narrow until it meets some. `LevelFree` makes both common. But where they
are rare only in being long, as in a busy queue, they take most of the steps already. Then `Crude`
does as well, given enough chains to see them.
"""

import math
from typing import NamedTuple

import numpy as np

from arrayrqmc.compiler import model_spec
from arrayrqmc.errors import ReliabilityWarning
from arrayrqmc.methods.base import AnyMethod
from arrayrqmc.methods.crude import Crude
from arrayrqmc.methods.level_free import LevelFree
from arrayrqmc.pilots import Lookout, Outlook, Pilot, Prober, is_the_models
from arrayrqmc.problems import Problem

# At these two ratios a replication of the least n has only a path or two that matter, and learning
# soon repays its second or so.
_RARE_MEAN, _RARE_VARIANCE = 200.0, 1000.0
_SEEN = 0.25  # paths that carry the variance, in each replication of `Crude`
_MOST_N = 2**17  # that is worth asking of `Crude`


class Choice(NamedTuple):
    method: AnyMethod
    least_n: int = 1


def _least_n(outlook: Outlook) -> float:
    return _SEEN * float(outlook.kurtosis.max())


def _rare_paths_matter(outlook: Outlook) -> bool:
    rarity = np.maximum(outlook.spread / _RARE_MEAN, outlook.kurtosis / _RARE_VARIANCE)
    rare = bool(np.any(rarity >= outlook.lateness))
    return rare or not outlook.all_seen or _least_n(outlook) > _MOST_N


def _choose(problem: Problem, outlook: Outlook) -> Choice:
    # Under the user's own importance sampling, the mean may be far below what scouts can see.
    if outlook.trap or (problem.chain.likelihood and not outlook.all_seen):
        return Choice(Crude())
    if _rare_paths_matter(outlook):
        return Choice(LevelFree())
    return Choice(Crude(), 1 << max(math.ceil(math.log2(_least_n(outlook))), 0))


def choose_method(problem: Problem, pilot: Pilot) -> Choice:
    """A model that fails where no plain path would go must still run, as with no choosing."""
    for extremes in (True, False):
        lookout = Lookout(Prober(model_spec(problem), pilot, extremes))
        try:
            with np.errstate(all="ignore"):
                outlook = lookout.outlook(suffices=_rare_paths_matter)
                choice = _choose(problem, outlook)
        except Exception as error:
            if not is_the_models(error):
                raise
            failure = error
            continue
        if outlook.trap:
            pilot.context.warn(ReliabilityWarning(outlook.trap))
        return choice
    cause = f"the model fails in very unlikely states ({failure!r})"
    doubt = "so it is not known whether they matter to the mean; mend that, or say Crude()"
    pilot.context.warn(UserWarning(f"{cause}, {doubt}"))
    return Choice(Crude())

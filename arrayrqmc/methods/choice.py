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
from arrayrqmc.native import Floats
from arrayrqmc.pilots import Lookout, Outlook, Pilot, Prober, is_the_models
from arrayrqmc.problems import Problem
from arrayrqmc.splitting import LARGEST_N

# At these two ratios a replication of the least n has only a path or two that matter, and learning
# soon repays its second or so.
_RARE_MEAN, _RARE_VARIANCE = 200.0, 1000.0
_SEEN = 0.25  # paths that carry the variance, in each replication of `Crude`
_OBJECTS = (
    "rare paths seem to carry much of the mean or its variance, but the way to them cannot be "
    "learned from states that are objects, so they may be missed; give LevelFree(log_importance)"
)


class Choice(NamedTuple):
    method: AnyMethod
    least_n: int = 1
    spans: Floats = np.zeros(0)  # of the payoffs, to allow for any that the replications miss


def _least_n(outlook: Outlook) -> float:
    return _SEEN * float(outlook.kurtosis.max())


def _rare_paths_matter(outlook: Outlook) -> bool:
    rarity = np.maximum(outlook.spread / _RARE_MEAN, outlook.kurtosis / _RARE_VARIANCE)
    rare = bool(np.any(rarity >= outlook.lateness))
    return rare or not outlook.all_seen or _least_n(outlook) > LARGEST_N


def _choose_for(lookout: Lookout, prober: Prober) -> Choice:
    with np.errstate(all="ignore"):
        outlook = lookout.outlook(suffices=_rare_paths_matter)
        rare = _rare_paths_matter(outlook)
    if outlook.trap:
        return Choice(Crude())
    # Under the user's own importance sampling, the mean may be far below what scouts can see.
    if prober.typed.spec.chain.likelihood and not outlook.all_seen:
        return Choice(Crude())
    if not rare:
        return Choice(Crude(), 1 << max(math.ceil(math.log2(_least_n(outlook))), 0), outlook.spans)
    if prober.typed.form.kind == "object":
        prober.pilot.context.warn(ReliabilityWarning(_OBJECTS))
    return Choice(LevelFree())


def choose_method(problem: Problem, pilot: Pilot) -> Choice:
    """A model that fails where no plain path would go must still run, as with no choosing."""
    choice, failure = Choice(Crude()), None
    for extremes in (True, False):
        prober = Prober(model_spec(problem), pilot, extremes)
        lookout = Lookout(prober)
        try:
            choice = _choose_for(lookout, prober)
            break
        except Exception as error:
            if not is_the_models(error):
                raise
            failure = error
    if failure and isinstance(choice.method, Crude):
        cause = f"the model fails on very unlikely paths ({failure!r})"
        doubt = "so it is not known whether they matter to the mean; mend that, or say Crude()"
        pilot.context.warn(UserWarning(f"{cause}, {doubt}"))
    return choice

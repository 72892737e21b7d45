"""Learned functions and laws that no pilot would find."""

import numpy as np

from arrayrqmc.compiler import infer_types, model_spec
from arrayrqmc.pilots import PilotResult, learned_importance
from arrayrqmc.pilots.learning.steering import neutral_law


def made_up(problem, form, steering, log_scales=()):
    """The `LearnedFunction` that a pilot would return if it had found these parts."""
    found = PilotResult(importance=form, steering=steering, log_scales=np.array(log_scales, float))
    return learned_importance(infer_types(model_spec(problem)), found)


def bad_law(shift, modes=None):
    """A law for one uniform that has the same `shift` at every state, wherever the event lies."""
    law = neutral_law(1, np.random.default_rng(0), tails=0.1)._replace(floor=0.02)
    law.network.last[0, 0] = shift
    return law._replace(modes=modes or law.modes)

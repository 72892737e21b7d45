"""Means with exact answers. Each family shares one compiled model, and differs only in params."""

import math

import gaussian
import numpy as np
from scipy.special import ndtr

import arrayrqmc as aq


def normal_payoff(x, params):
    base, jump, level, power = params
    return base * math.exp(power * x[0]) + jump * (x[0] > level)


def normal(base=0.0, jump=0.0, level=0.0, power=0.0, steps=16):
    """E[base × exp(power W) + jump × (W > level)] for a sum W of normals, and its value."""
    chain = aq.Chain(gaussian.step, (0.0, 0), params=(base, jump, level, power))
    exact = base * math.exp(steps * power**2 / 2) + jump * ndtr(-level / math.sqrt(steps))
    return aq.Expectation(chain, final=normal_payoff, horizon=steps), exact


def queue_step(x, u, params):
    """Beyond the `crest` the queue is drawn to twice that length, and so to a second well."""
    up, _, crest = params
    return x + 1 if u > 1 - (0.9 if crest <= x < 2 * crest else up) else max(x - 1, 0)


def queue_values(x, params):
    return 1.0 * (x >= params[1]), x - 3.0


def queue(up=0.25, level=20, crest=10**9):
    """The long-run share of steps at or above `level`, and the mean of x - 3; and their values."""
    chain, ratio = aq.Chain(queue_step, 0, params=(up, level, crest)), up / (1 - up)
    return aq.SteadyState(chain, queue_values), np.array([ratio**level, ratio / (1 - ratio) - 3])

"""Continuous walks with exact answers. All those of one width share one compiled model."""

import math

import numpy as np
from exact import at_floor, position
from scipy.special import log_ndtr

import arrayrqmc as aq

STEPS = 16


def step(x, u):
    return x[0] + aq.norm_ppf(u), x[1] + 1


def score(x, params):
    """Only the last step can hit. A two-sided walk is told nothing of its lower side."""
    high, low = params
    return 1.0 if x[1] == STEPS and (x[0] > high or x[0] < low) else min(x[0] / high, 0.999)


def walk(high=20.0, low=-math.inf):
    """The event that a sum of 16 normals ends above `high` or below `low`, and its probability."""
    event = aq.RareEvent(aq.Chain(step, (0.0, 0), params=(high, low)), score, 1, horizon=STEPS)
    return event, math.exp(np.logaddexp(log_ndtr(-high / 4), log_ndtr(low / 4)))


def log_v(x, steps, high=20.0):
    return log_ndtr((x - high) / math.sqrt(STEPS - steps))


def laplace_step(x, u, params):
    [down] = params
    return x + math.log(u / down) if u < down else x - math.log((1 - u) / (1 - down))


def laplace(threshold=20.0, down=0.7, step=laplace_step):
    """A walk of one coordinate whose jumps are exponential, and so are its overshoots."""
    chain, theta = aq.Chain(step, 1.0, params=(down,)), 2 * down - 1
    top, bottom = math.exp(theta * threshold) / (1 - theta), 1 / (1 + theta)
    event = aq.RareEvent(chain, position, threshold, stop=at_floor)
    return event, (math.exp(theta) - bottom) / (top - bottom)

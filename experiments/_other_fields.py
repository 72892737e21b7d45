"""Rare events from eight other fields, each with its exact probability.

Each is written as a user would first write it, with an untuned score.
"""

import math

import numpy as np
from scipy import stats
from scipy.special import ndtr

import arrayrqmc as aq

GENES, FITNESS = 200, 0.95


def selected(count):
    return count * FITNESS / (count * FITNESS + GENES - count)


def generation(x, u):
    """A binomial count, by inversion from whichever end is nearer."""
    chance = selected(x)
    flipped = chance > 0.5
    chance, u = (1 - chance, 1 - u) if flipped else (chance, u)
    count, mass = 0, (1 - chance) ** GENES
    covered = mass
    while covered < u and count < GENES:
        mass *= (GENES - count) / (count + 1) * chance / (1 - chance)
        count, covered = count + 1, covered + mass
    return GENES - count if flipped else count


def fixation():
    """Genetics: one harmful mutant takes over a Wright-Fisher population. Linear solve."""
    counts = np.arange(GENES + 1)
    matrix = stats.binom.pmf(counts, GENES, selected(counts)[:, None])
    exact = aq.theory.hitting_probability(matrix, [GENES], [0])[1]
    return aq.RareEvent(aq.Chain(generation, 1), lambda x: x, GENES, lambda x: x == 0), exact


PEOPLE, REPRODUCTION, OUTBREAK = 2000, 0.85, 450


def infection_chance(susceptible):
    pressure = REPRODUCTION * susceptible / PEOPLE
    return pressure / (pressure + 1)


def contact(x, u):
    susceptible, infected = x
    if u < infection_chance(susceptible):
        return susceptible - 1, infected + 1
    return susceptible, infected - 1


def epidemic():
    """Epidemiology: a subcritical SIR outbreak infects 450 people. Backward recursion."""
    chances = np.ones(OUTBREAK + 3)
    for cases in range(OUTBREAK - 1, -1, -1):
        up, later, chances = infection_chance(PEOPLE - cases), chances, np.zeros(OUTBREAK + 3)
        for infected in range(1, cases + 2):
            chances[infected] = up * later[infected + 1] + (1 - up) * chances[infected - 1]
    chain = aq.Chain(contact, (PEOPLE, 1))
    return aq.RareEvent(chain, lambda x: PEOPLE - x[0], OUTBREAK, lambda x: x[1] == 0), chances[1]


def false_alarm(limit=22.0, samples=200):
    """Quality control: a CUSUM chart alarms on a process that is in control. Nystrom recursion."""
    nodes, weights = np.polynomial.legendre.leggauss(300)
    nodes, weights = limit * (nodes + 1) / 2, limit * weights / 2
    centres = np.append(nodes, 0.0) - 0.5
    onward = np.column_stack([stats.norm.pdf(nodes, centres[:, None]) * weights, ndtr(-centres)])
    chances = np.zeros(len(centres))
    for _ in range(samples):
        chances = ndtr(centres - limit) + onward @ chances
    chain = aq.Chain(lambda x, u: max(0.0, x + aq.norm_ppf(u) - 0.5), 0.0)
    return aq.RareEvent(chain, lambda x: x, limit, horizon=samples), chances[-1]


def reservoir(top=70.0, level=5.0, draw=1.5):
    """Hydrology: a reservoir overflows before it is empty. Wald's identity."""
    rate = 1 - 1 / draw
    above, below = math.exp(rate * top) / (1 - rate), 1 / (1 + rate * draw)
    chain = aq.Chain(
        lambda x, u: x + aq.expon_ppf(u[0]) - draw * aq.expon_ppf(u[1]), level, uniforms=2
    )
    event = aq.RareEvent(chain, lambda x: x, top, lambda x: x <= 0)
    return event, (math.exp(rate * level) - below) / (above - below)


def at_the_end(value, threshold, steps):
    """A score that can reach the threshold only at the last step, which the state counts last."""
    return lambda x: value(x) if x[-1] == steps else min(value(x), threshold - 1e-9)


def crash(days=60, chance=0.002, loss=0.9):
    """Finance: a price with Merton's jumps ends 0.9 lower in its log. A binomial mixture."""

    def day(x, u):
        jump = 0.1 + 0.05 * aq.norm_ppf(u[2]) if u[1] < chance else 0.0
        return x[0] + 0.012 * aq.norm_ppf(u[0]) + jump, x[1] + 1

    jumps = np.arange(days + 1)
    tails = ndtr((0.1 * jumps - loss) / np.sqrt(days * 0.012**2 + jumps * 0.05**2))
    score = at_the_end(lambda x: x[0], loss, days)
    event = aq.RareEvent(aq.Chain(day, (0.0, 0), uniforms=3), score, loss, horizon=days)
    return event, stats.binom.pmf(jumps, days, chance) @ tails


def outage(blocks=12, signal=10.0, needed=6.0):
    """Radio: twelve Rayleigh-faded blocks carry too little between them. Convolution."""

    def block(x, u):
        return x[0] + math.log(1 + signal * aq.expon_ppf(u)), x[1] + 1

    cells = 2**15
    edges = np.maximum(np.arange(cells + 2) - 0.5, 0) * needed / cells
    one = np.diff(-np.expm1(-np.expm1(edges) / signal))
    total = one
    for _ in range(blocks - 1):
        total = np.convolve(total, one)[: cells + 1]
    score = at_the_end(lambda x: -x[0], -needed, blocks)
    event = aq.RareEvent(aq.Chain(block, (0.0, 0)), score, -needed, horizon=blocks)
    return event, total[:-1].sum() + total[-1] / 2


def neuron(steps=120, deviations=6.0):
    """Neuroscience: a voltage, behind two slow currents, is high at a set time. It is normal."""
    matrix = np.array([[0.9, 0.1, -0.1], [0, 0.95, 0], [0, 0, 0.8]])

    def tick(x, u):
        voltage, exciting, inhibiting, clock = x
        return (
            0.9 * voltage + 0.1 * (exciting - inhibiting),
            0.95 * exciting + aq.norm_ppf(u[0]),
            0.8 * inhibiting + 2 * aq.norm_ppf(u[1]),
            clock + 1,
        )

    covariance = np.zeros((3, 3))
    for _ in range(steps):
        covariance = matrix @ covariance @ matrix.T + np.diag([0, 1, 4])
    threshold = deviations * math.sqrt(covariance[0, 0])
    chain = aq.Chain(tick, (0.0, 0.0, 0.0, 0), uniforms=2)
    score = at_the_end(lambda x: x[0], threshold, steps)
    return aq.RareEvent(chain, score, threshold, horizon=steps), ndtr(-deviations)


def fibre_bundle(fibres=10, load=1.6, shape=4.0):
    """Materials: Daniels's bundle of Weibull fibres breaks, all drawn in one step. Counting."""

    def draw(x, u):
        strengths = np.sort(np.array([aq.expon_ppf(each) ** (1 / shape) for each in u]))
        return -np.max(strengths * np.arange(fibres, 0, -1))

    # It breaks if, for every k, at least k fibres are weaker than the load on those that are left.
    bounds = -np.expm1(-((load / np.arange(fibres, 0, -1)) ** shape))
    inverse_factorials = np.array([1 / math.factorial(k) for k in range(fibres + 1)])
    ways = np.eye(fibres + 1)[0]
    for k, width in enumerate(np.diff(bounds, prepend=0), 1):
        ways = np.convolve(ways, width ** np.arange(fibres + 1) * inverse_factorials)[: fibres + 1]
        ways[:k] = 0
    event = aq.RareEvent(aq.Chain(draw, -100.0, uniforms=fibres), lambda x: x, -load, horizon=1)
    return event, ways[-1] * math.factorial(fibres)


OTHER_FIELDS = [fixation, epidemic, false_alarm, reservoir, crash, outage, neuron, fibre_bundle]

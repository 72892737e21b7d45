"""Expectations and steady states that crude simulation gets wrong, with their exact values.

Each is written as a user would first write it.
"""

import math

import numpy as np
from scipy import stats
from scipy.special import ndtr

import arrayrqmc as aq


def oil_pipeline():
    """Three neighbours of 20 pumps are down, with lognormal repairs. Simulated, good to 1.4%."""

    def step(x, u):  # x[:20]: down; x[20]: pump in repair; x[21]: repair time left
        up = 20 - x[:20].sum()
        wait = aq.expon_ppf(1 - u[0]) / (1e-3 * up) if up > 0 else math.inf
        if up == 20 or wait < x[21]:
            x[aq.discrete_ppf(u[1], 1 - x[:20])] = 1.0
            if up < 20:
                x[21] -= wait
                return x
        else:
            x[int(x[20])] = 0.0
        x[20] = x[21] = 0.0
        for i in range(20):
            if x[i] > 0:
                x[20], x[21] = i, math.exp(1.21 + 0.8 * aq.norm_ppf(u[2]))
                break
        return x

    def duration(x):
        rate = 1e-3 * (20 - x[:20].sum())
        if x[21] == 0:
            return 1 / rate
        return -math.expm1(-rate * x[21]) / rate if rate > 0 else x[21]

    def failed(x):
        for i in range(18):
            if x[i] + x[i + 1] + x[i + 2] == 3:
                return 1.0
        return 0.0

    chain = aq.Chain(step, start=np.zeros(22), uniforms=3, duration=duration)
    return aq.SteadyState(chain, failed), 1.520710e-05


def hidden_bottleneck():
    """The long-run share of time with 20 jobs at the faster second queue. Product form."""

    def step(x, u):
        a, b = x
        if 7 * u < 4:
            return a, max(b - 1, 0)
        if 7 * u < 5:
            return a + 1, b
        return (a - 1, b + 1) if a > 0 else (a, b)

    return aq.SteadyState(aq.Chain(step, (0, 0)), lambda x: 1.0 * (x[1] >= 20)), 0.25**20


def bistable_gene():
    """The mean count of a gene that starts in its low state, and lives in the high one. Balance.

    A return from the high state takes some 1e16 steps, so only a warning is right.
    """

    def up(x):
        hill = (x / 44.0) ** 4
        return 2.0 + 140.0 * hill / (1 + hill)

    def step(x, u):
        return x + 1 if u * (up(x) + x) > x else x - 1

    logs = np.cumsum([0.0] + [math.log(up(k) / (k + 1)) for k in range(400)])
    law = np.exp(logs - logs.max())
    chain = aq.Chain(step, 2, duration=lambda x: 1 / (up(x) + x))
    return aq.SteadyState(chain, lambda x: x), law @ np.arange(401) / law.sum()


def far_call():
    """A call five standard deviations out of the money. Closed form."""
    chain = aq.Chain(lambda x, u: x + 0.25 * aq.norm_ppf(u), 0.0)
    call = aq.Expectation(chain, final=lambda x: max(math.exp(x) - math.exp(5), 0.0), horizon=16)
    return call, math.exp(0.5) * ndtr(-4) - math.exp(5) * ndtr(-5)


def skewed_mean():
    """The mean of a very skewed lognormal. Closed form."""
    chain = aq.Chain(lambda x, u: x + aq.norm_ppf(u), 0.0)
    return aq.Expectation(chain, final=lambda x: math.exp(x), horizon=16), math.exp(8)


def heavy_tailed_service(index=4.0, load=0.5):
    """Queues: the mean wait under Lomax service of mean 1. Pollaczek and Khinchine's formula."""

    def step(wait, u):
        service = (index - 1) * ((1 - u[0]) ** (-1 / index) - 1)
        return max(0.0, wait + service - aq.expon_ppf(1 - u[1]) / load)

    exact = load * (index - 1) / ((index - 2) * (1 - load))
    return aq.SteadyState(aq.Chain(step, 0.0, uniforms=2), lambda wait: wait), exact


def unavailability():
    """Reliability: the share of time with all four units of either kind down. Product form."""

    def rates(x):
        return 1.0 * x[0], 1.0 * x[1], (4 - x[0]) * 1e-3, (4 - x[1]) * 2e-3

    def step(x, u):
        move = aq.discrete_ppf(u, rates(x))
        return x[0] - (move == 0) + (move == 2), x[1] - (move == 1) + (move == 3)

    chain = aq.Chain(step, (0, 0), duration=lambda x: 1 / sum(rates(x)))
    first, second = (1e-3 / 1.001) ** 4, (2e-3 / 1.002) ** 4
    problem = aq.SteadyState(chain, lambda x: 1.0 * (max(x[0], x[1]) == 4))
    return problem, first + second - first * second


def ruinous_penalty():
    """Insurance: a running cost, and a penalty at six standard deviations that adds a tenth."""
    chain = aq.Chain(lambda x, u: x + aq.norm_ppf(u), 0.0)
    problem = aq.Expectation(chain, lambda x: x * x / 136, lambda x: 1e8 * (x > 24), horizon=16)
    return problem, 1 + 1e8 * ndtr(-6)


def far_basket(assets=8, dates=10):
    """Finance: a call on the sum of eight normal prices, five standard deviations out."""

    def step(x, u):
        for k in range(assets):
            x[k] += aq.norm_ppf(u[k])
        return x

    spread = math.sqrt(assets * dates)
    chain = aq.Chain(step, np.zeros(assets), uniforms=assets)
    call = aq.Expectation(chain, final=lambda x: max(x.sum() - 5 * spread, 0.0), horizon=dates)
    return call, spread * (stats.norm.pdf(5) - 5 * ndtr(-5))


def free_energy(steps=50, pull=0.4):
    """Physics: Jarzynski's mean of exp(-work), for a particle dragged in a harmonic well, is 1."""

    def step(x, u):
        lag, work = x[0] - pull, x[1] + ((x[0] - pull) ** 2 - x[0] ** 2) / 2
        return 0.6 * lag + 0.8 * aq.norm_ppf(u), work

    chain = aq.Chain(step, lambda u: (aq.norm_ppf(u), 0.0))
    return aq.Expectation(chain, final=lambda x: math.exp(-x[1]), horizon=steps), 1.0


def surviving_lineage(mean=0.5, generations=30):
    """Populations: the mean size of a dying branching process, which is mean ** generations."""
    chain = aq.Chain(lambda x, u: aq.poisson_ppf(u, mean * x), 1)
    problem = aq.Expectation(chain, final=lambda x: x, stop=lambda x: x == 0, horizon=generations)
    return problem, mean**generations


def lost_calls(lines=40, load=12.0):
    """Telephony: the share of time with every line busy. Erlang's formula."""

    def step(x, u):
        return min(x + 1, lines) if u * (load + x) > x else x - 1

    chain = aq.Chain(step, round(load), duration=lambda x: 1 / (load + x))
    exact = stats.poisson.pmf(lines, load) / stats.poisson.cdf(lines, load)
    return aq.SteadyState(chain, lambda x: 1.0 * (x == lines)), exact


def signed_moment():
    """A difference of two skewed lognormals, which come from opposite tails."""
    chain = aq.Chain(lambda x, u: x + aq.norm_ppf(u), 0.0)
    problem = aq.Expectation(chain, final=lambda x: 3 * math.exp(x) - math.exp(-x), horizon=16)
    return problem, 2 * math.exp(8)


HARD_MEANS = [oil_pipeline, hidden_bottleneck, bistable_gene, far_call, skewed_mean]
OTHER_MEANS = [
    heavy_tailed_service,
    unavailability,
    ruinous_penalty,
    far_basket,
    free_energy,
    surviving_lineage,
    lost_calls,
    signed_moment,
]

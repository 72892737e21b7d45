"""Rare events with hidden phases, clocks, many coordinates and heavy tails.

Each comes with the exact probability for the chain as it is simulated, so there is no
discretization error.
"""

import math

import numpy as np
from scipy import sparse, stats

import arrayrqmc as aq


def explore(event, start, outcomes):
    """The weights of the moves between the states that `start` leads to, and which are hits."""
    states, index, entries = [start], {start: 0}, []
    for row, x in enumerate(states):
        ended = event.score(x) >= event.threshold or (row > 0 and event.stop(x))
        for weight, y in [(1.0, x)] if ended else outcomes(x):
            if weight > 0:
                if y not in index:
                    index[y] = len(states)
                    states.append(y)
                entries.append((weight, row, index[y]))
    weights, rows, columns = zip(*entries, strict=True)
    hit = np.array([event.score(x) >= event.threshold for x in states])
    return sparse.csr_array((weights, (rows, columns)), shape=(len(states),) * 2), states, hit


def solved(event, outcomes):
    """The event and its probability, by a sparse solve."""
    weights, states, hit = explore(event, event.chain.start, outcomes)
    matrix = sparse.csr_array(weights / weights.sum(axis=1)[:, None])
    stopped = np.array([event.stop(x) for x in states])
    return event, float(aq.theory.hitting_probability(matrix, hit, stopped & ~hit)[0])


def jumps(rates, after):
    """A continuous-time model's outcomes from a state, each with its rate."""
    return lambda x: [(rate, after(x, k)) for k, rate in enumerate(rates(x))]


def passage(mean, spread, start, floor, threshold, horizon):
    """The chance that normal steps pass `threshold` in time. Paths below `floor` are ignored."""
    nodes, weights = np.polynomial.legendre.leggauss(600)
    half = (threshold - floor) / 2
    nodes = floor + half * (nodes + 1)
    centres = mean(np.append(nodes, start))
    onward = stats.norm.pdf(nodes, centres[:, None], spread) * half * weights
    at_once, chances = stats.norm.sf(threshold, centres, spread), np.zeros(len(centres))
    for _ in range(horizon):
        chances = at_once + onward @ chances[:-1]
    return float(chances[-1])


WELL_TIME_STEP, WELL_NOISE = 0.05, 0.035


def well_mean(x):
    return x + WELL_TIME_STEP * (x - x**3)


def well_step(x, u):
    return well_mean(x) + WELL_NOISE * aq.norm_ppf(u)


def double_well():
    """A particle at the bottom of one well reaches the bottom of the other within 400 steps."""
    event = aq.RareEvent(aq.Chain(well_step, -1.0), lambda x: x, 1.0, horizon=400)
    return event, passage(well_mean, WELL_NOISE, -1.0, -2.0, 1.0, 400)


def modulated_rates(x):
    _, phase = x
    return 1.0, 0.1 * phase, 0.02 * (2 - phase), (0.2, 0.6, 1.4)[phase]


def modulated_after(x, k):
    queue, phase = x
    return queue + (k == 3) - (k == 0), phase + (k == 2) - (k == 1)


def modulated_step(x, u):
    return modulated_after(x, aq.discrete_ppf(u, modulated_rates(x)))


def modulated_queue():
    """A queue reaches 60 in a busy period. Only the rarest of three phases overloads it."""
    event = aq.RareEvent(aq.Chain(modulated_step, (1, 0)), lambda x: x[0], 60, lambda x: x[0] == 0)
    return solved(event, jumps(modulated_rates, modulated_after))


ENZYMES, SUBSTRATE, DEADLINE = 5, 40, 2.0


def enzyme_rates(x):
    bound, product = x[0], x[1]
    return 20.0 * bound, 1.0 * (ENZYMES - bound) * (SUBSTRATE - bound - product), 1.0 * bound


def enzyme_after(x, k):
    return x[0] + (1 if k == 1 else -1), x[1] + (k == 2)


def enzyme_step(x, u):
    rates = enzyme_rates(x)
    clock = x[2] + aq.expon_ppf(u[1]) / (rates[0] + rates[1] + rates[2])
    if clock > DEADLINE:
        return x[0], x[1], clock
    bound, product = enzyme_after(x, aq.discrete_ppf(u[0], rates))
    return bound, product, clock


def enzyme():
    """An enzyme makes 24 products by a deadline. Unbinding is 20 times as fast."""
    chain = aq.Chain(enzyme_step, (0, 0, 0.0), uniforms=2)
    event = aq.RareEvent(chain, lambda x: x[1], 24, stop=lambda x: x[2] > DEADLINE)
    reactions = jumps(enzyme_rates, lambda x, k: (*enzyme_after(x, k), 0.0))
    rates, _, hit = explore(event, chain.start, reactions)
    totals = rates.sum(axis=1)
    fastest, chances, exact = totals.max(), hit.astype(float), 0.0
    for weight in stats.poisson.pmf(np.arange(3 * fastest * DEADLINE), fastest * DEADLINE):
        exact += weight * chances[0]
        chances = (rates @ chances + (fastest - totals) * chances) / fastest
    return event, float(exact)


MEMORY, SHOCK, PERIODS = 0.95, 0.3, 50


def diffusions_step(x, u):
    for i in range(len(x)):
        x[i] = MEMORY * x[i] + SHOCK * aq.norm_ppf(u[i])
    return x


def diffusions(count, score, threshold):
    chain = aq.Chain(diffusions_step, np.zeros(count), uniforms=count)
    return aq.RareEvent(chain, score, threshold, horizon=PERIODS)


def largest_diffusion():
    """Any of five independent autoregressions reaches 6."""
    one = passage(lambda x: MEMORY * x, SHOCK, 0.0, -8.0, 6.0, PERIODS)
    return diffusions(5, lambda x: x.max(), 6.0), -math.expm1(5 * math.log1p(-one))


def summed_diffusions():
    """The sum of eight reaches 17. The exact value uses that it is an autoregression too."""
    exact = passage(lambda x: MEMORY * x, SHOCK * math.sqrt(8), 0.0, -23.0, 17.0, PERIODS)
    return diffusions(8, lambda x: x.sum(), 17.0), exact


def series_rates(x):
    return 3.0 * (x[2] > 0), 2.2 * (x[1] > 0), 2.5 * (x[0] > 0), 1.0


def series_after(x, k):
    return x[0] + (k == 3) - (k == 2), x[1] + (k == 2) - (k == 1), x[2] + (k == 1) - (k == 0)


def series_step(x, u):
    return series_after(x, aq.discrete_ppf(u, series_rates(x)))


def three_queues():
    """Three queues in series hold 28 customers in all before they are empty."""
    chain = aq.Chain(series_step, (1, 0, 0))
    event = aq.RareEvent(chain, lambda x: x[0] + x[1] + x[2], 28, lambda x: x[0] + x[1] + x[2] == 0)
    return solved(event, jumps(series_rates, series_after))


def breakdown_rates(x):
    queue, down = x
    return 0.2 * down, 1.0 * min(queue, 2 - down), 0.6, 0.001 * (2 - down)


def breakdown_after(x, k):
    queue, down = x
    return queue + (k == 2) - (k == 1), down + (k == 3) - (k == 0)


def breakdown_step(x, u):
    return breakdown_after(x, aq.discrete_ppf(u, breakdown_rates(x)))


def failing_servers():
    """A queue reaches 30. It grows fastest with both servers down, which the score hides."""
    event = aq.RareEvent(aq.Chain(breakdown_step, (1, 0)), lambda x: x[0], 30, lambda x: x[0] == 0)
    return solved(event, jumps(breakdown_rates, breakdown_after))


PREMIUM = 2


def ruin_step(loss, u, params):
    return loss + int(aq.expon_ppf(u) ** (1 / params[0])) - PREMIUM


def ruin(shape, capital):
    """An insurer with Weibull claims loses its capital before it gains 20.

    The lower the shape, the more of the probability is in a single huge claim.
    """
    chain = aq.Chain(ruin_step, 0, params=(shape,))
    event = aq.RareEvent(chain, lambda x: x, capital, lambda x: x <= -20)
    tail = np.exp(-(np.arange(capital + 40.0) ** shape))
    chances = tail - np.append(tail[1:], 0)  # the last stands for every claim that ruins at once
    return solved(event, lambda x: [(p, x + claim - PREMIUM) for claim, p in enumerate(chances)])


def varied_set():
    return {
        "double well, 400 steps": double_well(),
        "modulated queue, phase hidden": modulated_queue(),
        "stiff enzyme kinetics, deadline": enzyme(),
        "largest of 5 diffusions, 50 steps": largest_diffusion(),
        "sum of 8 diffusions, 50 steps": summed_diffusions(),
        "three queues in series": three_queues(),
        "two servers, failures hidden": failing_servers(),
        "ruin, Weibull shape 0.7, capital 60": ruin(0.7, 60),
        "ruin, Weibull shape 0.85, capital 35": ruin(0.85, 35),
    }

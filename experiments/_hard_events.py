"""Rare events, most of them after the literature, that splitting alone cannot solve.

Each is written as a user would first write it, with an untuned score. Parameters follow the cited
work only roughly. The exact value is that of the model as written here, by the stated method.
"""

import math

import numpy as np
from scipy.linalg import expm

import arrayrqmc as aq

# continuous_time.py states these two events by their rates.
DATABASE_EXACT, YEAST_EXACT = 3.598433e-09, 1.672486e-06


def _three_types(n, eps):
    def rates(x):
        return (
            1.0 * x[0],
            1.0 * x[1],
            1.0 * x[2],
            (n - x[2]) * 2 * eps * eps,
            (n - x[0]) * eps,
            (n - x[1]) * 1.5 * eps,
        )

    def step(x, u):
        a, b, c = x
        k = aq.discrete_ppf(u, rates(x))
        return a - (k == 0) + (k == 4), b - (k == 1) + (k == 5), c - (k == 2) + (k == 3)

    def duration(x):
        r = rates(x)
        return 1.0 / (r[0] + r[1] + r[2] + r[3] + r[4] + r[5])

    chain = aq.Chain(step, start=(0, 0, 0), duration=duration)
    return aq.RareEvent(
        chain, lambda x: max(x[0], x[1], x[2]), n - 1, stop=lambda x: x[0] + x[1] + x[2] == 0
    )


def reliable_system():
    """After L'Ecuyer and Tuffin (2011). Two routes, of 88% and 12%. Linear solve."""
    return _three_types(6, 1e-3), 1.727083e-11


def very_reliable_system():
    """The same with twelve of each type. The lesser route holds 1%. Linear solve."""
    return _three_types(12, 1e-3), 3.892429e-28


def database():
    """A database of ten redundant groups fails within a mission. Matrix exponentials."""
    size = np.array([4.0] * 4 + [6.0] * 6)
    fail = np.array([1 / 2000] * 4 + [1 / 6000] * 6)

    def step(x, u):  # x[2g], x[2g+1]: down in mode 1, 2; x[20]: clock
        r = np.empty(40)
        for g in range(10):
            r[2 * g], r[2 * g + 1] = x[2 * g], 0.5 * x[2 * g + 1]
            r[20 + 2 * g] = r[21 + 2 * g] = (size[g] - x[2 * g] - x[2 * g + 1]) * fail[g] / 2
        x[20] += aq.expon_ppf(u[1]) / r.sum()
        if x[20] <= 840.0:
            k = aq.discrete_ppf(u[0], r)
            x[k % 20] += 1.0 if k >= 20 else -1.0
        return x

    def score(x):
        worst = 0.0
        for g in range(10):
            worst = max(worst, x[2 * g] + x[2 * g + 1])
        return worst

    chain = aq.Chain(step, start=np.zeros(21), uniforms=2)
    return aq.RareEvent(chain, score, 4, stop=lambda x: x[20] > 840.0), DATABASE_EXACT


def common_cause():
    """A queue also overflows at once, with probability 1e-9 a step: 75% of it. Linear solve."""

    def step(x, u):
        return 40 if u > 1 - 1e-9 else x + 1 if u > 0.7 else x - 1

    return aq.RareEvent(aq.Chain(step, 1), lambda x: x, 25, stop=lambda x: x <= 0), 3.342401e-9


def _attempts():
    def step(x, u):  # one attempt: frame lost 0.02, acknowledgement lost 0.01
        chunk, tries = x
        if u < 0.98 * 0.99:
            return chunk + 1, 0
        return chunk, tries + 1

    return aq.Chain(step, start=(1, 0))


def retransmission():
    """The bounded retransmission protocol gives up on one of 64 chunks. Closed form."""
    return aq.RareEvent(_attempts(), lambda x: x[1], 6, stop=lambda x: x[0] > 64), 4.482059e-08


def _network(start, reactions, deadline):
    """Gillespie's direct method. A reaction is (rate, reactants, products); the clock is last."""
    d, m = len(start), len(reactions)
    constants = np.array([r[0] for r in reactions], dtype=float)
    inputs, change = np.full((m, 2), -1), np.zeros((m, d))
    for k, (_, left, right) in enumerate(reactions):
        inputs[k, : len(left)] = left
        np.add.at(change[k], list(left), -1)
        np.add.at(change[k], list(right), 1)

    def step(x, u):
        a = constants.copy()
        for k in range(m):
            for j in range(2):
                if inputs[k, j] >= 0:
                    a[k] *= x[inputs[k, j]]
        x[d] += aq.expon_ppf(u[1]) / a.sum()
        if x[d] <= deadline:
            k = aq.discrete_ppf(u[0], a)
            for i in range(d):
                x[i] += change[k, i]
        return x

    return aq.Chain(step, start=np.array([*start, 0.0]), uniforms=2), lambda x: x[d] > deadline


def yeast():
    """Yeast polarization, after Daigle et al. (2011). Master equation, good to 0.1%."""
    reactions = [
        (0.0038, [], [0]),
        (4e-4, [0], []),
        (0.042, [0, 1], [1, 2]),
        (0.01, [2], [0]),
        (0.011, [2, 3], [4, 5]),
        (0.1, [4], [6]),
        (1050, [5, 6], [3]),
        (3.21, [], [2]),
    ]
    chain, late = _network([50, 2, 0, 50, 0, 0, 0], reactions, 20.0)
    return aq.RareEvent(chain, lambda x: x[5], 50, stop=late), YEAST_EXACT


def _one_step(g, d):
    """The direct phrasing: a single step draws every variable."""

    def step(x, u):
        z = np.empty(d)
        for i in range(d):
            z[i] = aq.norm_ppf(u[i])
        return -g(z)

    return aq.RareEvent(aq.Chain(step, start=-1.0, uniforms=d), lambda x: x, 0.0, horizon=1)


def _at_end(g, d, last):
    def score(x):  # only the last step may hit, so earlier scores are held below 0
        s = -g(x[:d])
        return s if x[d] >= last else min(s, -1e-9)

    return score


def _by_coordinate(g, d):
    """One variable a step; those not yet drawn are 0."""

    def step(x, u):
        x[int(x[d])] = aq.norm_ppf(u)
        x[d] += 1
        return x

    return aq.RareEvent(aq.Chain(step, start=np.zeros(d + 1)), _at_end(g, d, d), 0.0, horizon=d)


def _brownian(g, d, steps=32):
    """z is the end of a Brownian motion, so that no single move is rare."""

    def step(x, u):
        for i in range(d):
            x[i] += aq.norm_ppf(u[i]) / math.sqrt(steps)
        x[d] += 1
        return x

    chain = aq.Chain(step, start=np.zeros(d + 1), uniforms=d)
    return aq.RareEvent(chain, _at_end(g, d, steps), 0.0, horizon=steps)


def g_rp28(z):
    return (78064 + 11710 * z[0]) * (0.0104 + 0.00156 * z[1]) - 146.14


def g_linear(z):
    return 5.0 - z.sum() / math.sqrt(len(z))


def g_rp110(z):
    return min(
        0.85 - 0.1 * z[0] if z[0] <= 3.5 else 4 - z[0],
        2.3 - z[1] if z[1] <= 2 else 0.5 - 0.1 * z[1],
    )


def two_design_points():
    """Reliability problem RP28, with two design points, drawn in one step. Quadrature."""
    return _one_step(g_rp28, 2), 1.453295e-07


def ten_normals():
    """A sum of ten normals passes five standard deviations. Closed form."""
    return _by_coordinate(g_linear, 10), 2.866516e-07


def misleading_score():
    """Reliability problem RP110: the score leads to a route that holds 1%. Closed form."""
    return _brownian(g_rp110, 2), 3.195788e-05


def oscillator_matrices():
    w, zeta, dt = 2 * math.pi, 0.02, 0.05
    a = expm(np.array([[0, 1], [-w * w, -2 * zeta * w]]) * dt)
    return a, a[:, 1] * math.sqrt(2 * math.pi * dt), math.sqrt(math.pi / (2 * zeta * w**3))


def oscillator():
    """First passage under white noise, after Au and Beck (2001). Their sampler, good to 0.2%."""
    a, b, sigma = oscillator_matrices()

    def step(x, u):
        z = aq.norm_ppf(u)
        return (
            a[0, 0] * x[0] + a[0, 1] * x[1] + b[0] * z,
            a[1, 0] * x[0] + a[1, 1] * x[1] + b[1] * z,
        )

    chain = aq.Chain(step, start=(0.0, 0.0))
    return aq.RareEvent(chain, lambda x: abs(x[0]), 5 * sigma, horizon=300), 1.464209e-05


def bichannel_gradient(x, y):
    e1 = 3 * np.exp(-x * x - (y - 1 / 3) ** 2)
    e2 = -3 * np.exp(-x * x - (y - 5 / 3) ** 2)
    e3 = -5 * np.exp(-((x - 1) ** 2) - y * y)
    e4 = -5 * np.exp(-((x + 1) ** 2) - y * y)
    return (
        0.8 * x**3 - 2 * (x * (e1 + e2) + (x - 1) * e3 + (x + 1) * e4),
        0.8 * (y - 1 / 3) ** 3 - 2 * ((y - 1 / 3) * e1 + (y - 5 / 3) * e2 + y * (e3 + e4)),
    )


def _langevin(gradient, beta, start):
    noise = math.sqrt(0.1 / beta)

    def step(x, u):
        gx, gy = gradient(x[0], x[1])
        return (
            x[0] - 0.05 * gx + noise * aq.norm_ppf(u[0]),
            x[1] - 0.05 * gy + noise * aq.norm_ppf(u[1]),
        )

    return aq.Chain(step, start=start, uniforms=2)


def two_channels():
    """Two channels and a shallow well, after Brehier et al. (2016). Nystrom solve."""
    event = aq.RareEvent(
        _langevin(bichannel_gradient, 8.67, (-0.9, 0.0)),
        lambda x: -math.hypot(x[0] - 1, x[1]),
        -0.05,
        stop=lambda x: math.hypot(x[0] + 1, x[1]) <= 0.05,
    )
    return event, 1.673929e-09


def pareto_ruin():
    """Cramer-Lundberg ruin with Pareto claims. Renewal equation; the cut costs 0.1%."""
    chain = aq.Chain(
        lambda x, u: x + 4 * ((1 - u[0]) ** -0.2 - 1) - 1.25 * aq.expon_ppf(1 - u[1]),
        start=0.0,
        uniforms=2,
    )
    return aq.RareEvent(chain, lambda x: x, 100.0, stop=lambda x: x < -400), 1.778711e-05


def _lognormal_sum(n, sigma, level):
    chain = aq.Chain(lambda x, u: x + math.exp(sigma * aq.norm_ppf(u)), start=0.0)
    return aq.RareEvent(chain, lambda x: x, level, horizon=n)


def lognormal_sum():
    """Thirty mild lognormals, all of them large. Convolution."""
    return _lognormal_sum(30, 0.25, 45.0), 3.977627e-16


def heavy_lognormal_sum():
    """Ten heavy lognormals, one of them huge. Convolution."""
    return _lognormal_sum(10, 1.0, 300.0), 7.973520e-08


def t_copula():
    """Portfolio loss after Bassamboo, Juneja and Zeevi (2008). The start is rare. Quadrature."""

    def start(u):
        chi = 0.0
        for i in range(1, 7):
            chi += 2 * aq.expon_ppf(u[i])
        edge = 0.5 * math.sqrt(250 * chi / 12) - 0.25 * aq.norm_ppf(u[0])
        return 0.0, 0.5 * math.erfc(edge / (3 * math.sqrt(1 - 0.0625)) / math.sqrt(2))

    def step(x, u):
        return x[0] + (1.0 if u > 1 - x[1] else 0.0), x[1]

    chain = aq.Chain(step, start=start, start_uniforms=7)
    return aq.RareEvent(chain, lambda x: x[0], 62.5, horizon=250), 1.070119e-05


HARD = [
    reliable_system,
    very_reliable_system,
    database,
    common_cause,
    retransmission,
    yeast,
    two_design_points,
    ten_normals,
    misleading_score,
    oscillator,
    two_channels,
    pareto_ruin,
    lognormal_sum,
    heavy_lognormal_sum,
    t_copula,
]
#: The relative errors of the exact values that are not good to 5e-4.
UNCERTAINTY = {"oil_pipeline": 0.014, "oscillator": 0.002, "yeast": 0.001, "pareto_ruin": 0.001}

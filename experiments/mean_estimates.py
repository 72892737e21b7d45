"""Means and times to failure: what steering and a learned order gain, and what choosing costs."""

import math
import time
import warnings

import numpy as np
from _hard_events import reliable_system
from _shared import SORTS, print_header, print_row, run_sections, vrf
from scipy.special import ndtr

import arrayrqmc as aq

MELAS = 5.2e-3  # I for his density under array-RQMC at θ = 1e-6, as steady_state.py measures it
TIME_TO_FAILURE = 3.915286e12  # of the reliable system, by a linear solve


def waiting_time():
    """LevelFree on the waiting time's tail θ, with the efficiency I = θ² / (steps × variance)."""
    print_header("seed", "mean / θ", "I", "over Melas's density", "pilot, seconds")
    problem = aq.models.waiting_time_tail()
    for seed in (1, 2, 3):
        run = aq.estimate(problem, aq.LevelFree(), n=4096, replications=100, rng=seed)
        efficiency = problem.exact**2 * run.replications / (run.steps * run.variance)
        ratio = f"{run.mean / problem.exact:.4f} ± {run.stderr / problem.exact:.4f}"
        print_row(
            seed,
            ratio,
            f"{efficiency:.1e}",
            f"{efficiency / MELAS:.1f}",
            f"{run.setup_seconds:.1f}",
        )


def time_to_failure():
    """The reliable system's mean time to failure, to ±2%, against the exact one."""
    print_header("seed", "mean / exact (95%)", "seconds")
    event = reliable_system()[0]
    for seed in (1, 2, 3):
        started = time.perf_counter()
        run = aq.time_to_failure(event, rtol=0.02, max_seconds=10, rng=seed)
        mean, high = run.mean / TIME_TO_FAILURE, run.interval()[1] / TIME_TO_FAILURE
        print_row(seed, f"{mean:.4f} ± {high - mean:.4f}", f"{time.perf_counter() - started:.1f}")


def _linear_step(x, u, params):
    moves, shocks = params
    y = np.zeros(len(x))
    for k in range(len(u)):
        y += shocks[:, k] * aq.norm_ppf(u[k])
    for k in range(len(x)):
        y += moves[:, k] * x[k]
    return y


def _positive_sum(x):
    return max(x.sum(), 0.0)


def linear_call(moves, shocks, steps=16):
    """The positive part of the coordinates' sum, in a linear Gaussian system. The sum is normal."""
    covariance = np.zeros_like(moves)
    for _ in range(steps):
        covariance = moves @ covariance @ moves.T + shocks @ shocks.T
    params, (size, uniforms) = (moves, shocks), shocks.shape
    chain = aq.Chain(_linear_step, np.zeros(size), uniforms=uniforms, params=params)
    exact = math.sqrt(covariance.sum() / (2 * math.pi))
    return aq.Expectation(chain, final=_positive_sum, horizon=steps), exact


def orders():
    """The VRF of a learned order beside that of the best multivariate sort, at n = 2^12."""
    print_header(
        "problem", "best multivariate sort", "VRF", "learned order, VRF", "gain", "pilot, seconds"
    )
    rng, ready = np.random.default_rng(0), aq.models
    problems = {
        "basket of 6 assets": linear_call(np.eye(6), np.eye(6)),
        "basket of 12 assets": linear_call(np.eye(12), np.eye(12)),
        "6 factors, 2 shocks": linear_call(
            np.diag(np.linspace(0.5, 1, 6)), rng.normal(size=(6, 2))
        ),
        "6 coordinates, rotated at each step": linear_call(
            0.95 * np.linalg.qr(rng.normal(size=(6, 6)))[0], rng.normal(size=(6, 2))
        ),
        "Asian call": (ready.asian_call(), ready.asian_call().exact),
        "M/M/1 wait": (ready.mm1_wait(), ready.mm1_wait().exact),
        "gene expression": (ready.gene_expression(), ready.gene_expression().exact),
    }
    samplers = {
        name: aq.ArrayRQMC(order=order) for name, order in (SORTS | {"auto": "auto"}).items()
    }
    for name, (problem, exact) in problems.items():
        table = aq.compare(
            problem, samplers={"mc": "mc"} | samplers, n=4096, replications=100, rng=1
        )
        best, auto = max((table[sort] for sort in SORTS), key=lambda row: row.vrf), table["auto"]
        assert abs(auto.estimate.mean - exact) < 4 * auto.estimate.stderr
        seconds = f"{auto.estimate.setup_seconds:.1f}"
        print_row(name, best.sampler, vrf(best), vrf(auto), f"{auto.vrf / best.vrf:.1f}", seconds)


def intervals(seeds=200):
    """How often a mean's 95% interval holds the exact value, and how often the call warns."""
    print_header("problem", "given", "runs", "covered", "warned", "covered or warned")
    walk = aq.Chain(lambda x, u: x + aq.norm_ppf(u), 0.0)
    digital = aq.Expectation(walk, final=lambda x: 1.0 * (x > 2.88), horizon=1), ndtr(-2.88)
    skewed = aq.Expectation(walk, final=lambda x: math.exp(x), horizon=16), math.exp(8)
    milder = aq.Expectation(walk, final=lambda x: math.exp(x / 2), horizon=16), math.exp(2)
    cases = [
        *(("P(Z > 2.88)", digital, given, seeds) for given in ({"rtol": 0.001}, {"n": 512})),
        ("P(Z > 2.88)", digital, {"n": 512, "rtol": 0.001}, seeds // 4),
        ("lognormal, σ = 4", skewed, {}, seeds // 4),
        ("lognormal, σ = 4", skewed, {"n": 4096}, seeds),
        ("lognormal, σ = 2", milder, {"n": 4096}, seeds),
    ]
    for name in ("asian_call", "mm1_wait", "gene_expression", "finite_queue", "waiting_time_tail"):
        problem, rare = getattr(aq.models, name)(), name == "waiting_time_tail"
        ready, label = (problem, problem.exact), name.replace("_", " ")
        cases.append((label, ready, {"rtol": 0.02}, seeds // (5 if rare else 2)))
        cases += [] if rare else [(label, ready, {"n": 1024}, seeds // 2)]
    for name, (problem, exact), given, runs in cases:
        covered, warned = np.zeros((2, runs))
        for seed in range(runs):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                low, high = aq.estimate(problem, rng=seed, **given).interval()
            covered[seed], warned[seed] = np.mean((low <= exact) & (exact <= high)), bool(caught)
        shares = covered, warned, np.maximum(covered, warned)
        arguments = ", ".join(f"{key}={value}" for key, value in given.items()) or "nothing"
        print_row(name, arguments, runs, *(f"{each.mean():.1%}" for each in shares))


def choosing():
    """The time that the default spends in choosing Crude, as a share of a run with Crude given."""
    print_header("problem", "seconds, Crude", "choosing", "share")
    walk = aq.Chain(lambda x, u: x + 1 if u > 0.5 else x - 1, 0)
    queue = aq.models.waiting_time_tail(load=0.8, probability=0.1)
    for name, problem, rtol in [
        ("Asian call", aq.models.asian_call(), 1e-6),
        ("M/M/1 wait", aq.models.mm1_wait(), 8e-5),
        ("gene expression", aq.models.gene_expression(), 1.5e-6),
        ("finite queue", aq.models.finite_queue(), 1.3e-4),
        ("waiting time, θ = 0.1", queue, 7e-4),
        (
            "exit of a walk, 10,000 steps",
            aq.Expectation(walk, lambda x: 1.0, stop=lambda x: abs(x) > 99),
            0.02,
        ),
    ]:
        assert aq.estimate(problem, replications=2, rng=0).origin["method"] == "Crude"
        seconds = []
        for seed in (1, 2, 3):
            started = time.perf_counter()
            aq.estimate(problem, aq.Crude(), rtol=rtol, rng=seed)
            whole = time.perf_counter() - started
            # The setup of two runs of the least size differs by just the choosing.
            pair = (
                aq.estimate(problem, method, replications=2, rng=seed)
                for method in (None, aq.Crude())
            )
            seconds.append((whole, np.subtract(*(run.setup_seconds for run in pair))))
        whole, extra = np.median(seconds, axis=0)
        print_row(name, f"{whole:.2f}", f"{extra:.3f}", f"{extra / whole:.0%}")


if __name__ == "__main__":
    run_sections(__doc__, [waiting_time, time_to_failure, orders, intervals, choosing])

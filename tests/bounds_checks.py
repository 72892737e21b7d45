"""A spread of methods, sorts, point sets and awkward states, run with every index checked.

`make bounds` runs this with ``NUMBA_BOUNDSCHECK=1``, under which a kernel raises `IndexError` where
it would read or write outside an array. It compiles every kernel anew, so `make test` omits it.
"""

import contextlib
import dataclasses
import math

import gaussian
import means
import numpy as np
import pytest
import rates
from every_method import METHODS, density
from exact import LEVELS, birth_death, jump

import arrayrqmc as aq
from arrayrqmc.native.kernels import kernel

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # tiny runs deserve many
SIZES = [2, 7, 64, 257]


def run(problem, method=None, sampler=None, sizes=SIZES):
    for n in sizes:
        result = aq.estimate(problem, method, sampler=sampler, n=n, replications=3, rng=n)
        assert not np.isnan(result.values).any()


def test_the_checks_are_on():
    with pytest.raises(IndexError):
        kernel(lambda values: values[3])(np.zeros(3))


@pytest.mark.parametrize("method", [aq.Crude(), *METHODS.values()], ids=["crude", *METHODS])
def test_methods(method):
    for sampler in method.samplers_for(jump()):
        for event in (jump(), birth_death(up=0.0), birth_death(up=1.0), birth_death(start=12)):
            run(event, method, sampler)


@pytest.mark.parametrize("method", [aq.Crude(), aq.Branching(density), aq.WeightWindow("auto")])
def test_steady_states(method):
    problem = aq.SteadyState(birth_death().chain, lambda x: x > 5, regenerates=lambda x: x <= 0)
    for sampler in method.samplers_for(problem):
        run(problem, method, sampler)


def awkward_step(x, u, params):
    """A walk with a second coordinate that takes one of two awkward values."""
    return x[0] + (1 if u[0] > 0.6 else -1), params[0] if u[1] < 0.5 else params[1]


AWKWARD = [
    (math.inf, 1.0),
    (-math.inf, math.inf),
    (-1.7e308, 1.7e308),
    (0.0, 5e-324),
    (1.0, 1 + 2**-52),
    (-0.0, 0.0),
    (2.0**53, -(2.0**53)),
]


def awkward_event(values, offset=0.0):
    chain = aq.Chain(awkward_step, (1, 0.0), uniforms=2, params=(*values, offset))
    return aq.RareEvent(chain, lambda x, p: p[2] + x[0], offset + 10, lambda x: x[0] <= 0)


def second(x):
    return x[1]


@pytest.mark.parametrize("order", [None, second, aq.BatchSort(), aq.SplitSort(), aq.HilbertSort()])
def test_sorts_on_awkward_states(order):
    for values in AWKWARD:
        run(awkward_event(values), aq.FixedEffort(LEVELS), aq.ArrayRQMC(order=order))


@pytest.mark.parametrize("method", [aq.LevelFree(), aq.FixedEffort("auto"), aq.Adaptive()])
def test_pilots_on_awkward_states(method):
    for values in AWKWARD:
        run(awkward_event(values), method, sizes=[64])
    run(awkward_event((0.0, 1.0), offset=1e15), method, sizes=[64])


@pytest.mark.parametrize("method", [aq.LevelFree(second), aq.FixedEffort([0.5, 2], second)])
def test_awkward_importance(method):
    for values in AWKWARD[2:]:
        with contextlib.suppress(aq.SimulationError):  # such a guide can keep chains alive for ever
            run(awkward_event(values), method)


@pytest.mark.parametrize("kind", [aq.ArrayRQMC, aq.ClassicalRQMC])
@pytest.mark.parametrize(
    "points", [aq.Sobol(), aq.Lattice([1, 5, 19]), aq.Korobov(), aq.Stratified()]
)
def test_point_sets(kind, points):
    run(awkward_event((0.0, 1.0)), aq.FixedEffort(LEVELS), kind(points=points))


def test_a_learned_function_far_from_where_it_was_learned():
    learned = aq.estimate(awkward_event((0.0, 1.0)), n=64, rng=1).importance
    for values in AWKWARD:
        assert not math.isnan(learned((10**15, values[0])))
        run(awkward_event(values), aq.LevelFree(learned))


def slivers_step(x, u):
    return x + (3 if u > 1 - 1e-12 else 1 if u > 1 - 1e-6 else -1 if u < 0.5 else 0)


def both_ways(x, u):
    return abs(aq.norm_ppf(u[0]) + aq.norm_ppf(u[1]))


def test_steering_of_every_kind():
    tabulated = aq.RareEvent(aq.Chain(slivers_step, 1), lambda x: x, 5, lambda x: x <= 0)
    two_modes = aq.RareEvent(aq.Chain(both_ways, 0.0, uniforms=2), lambda x: x, 7, horizon=1)
    started = aq.Chain(slivers_step, start=lambda u: aq.norm_ppf(u))
    rare_start = aq.RareEvent(started, lambda x: x, 6, horizon=2)
    for event in (tabulated, two_modes, rare_start, gaussian.walk()[0]):
        learned = aq.estimate(event, n=64, replications=3, rng=1).importance
        for sampler in ("mc", "array-rqmc"):
            run(event, aq.LevelFree(learned), sampler)


def test_means_of_every_kind():
    distribution = aq.models.finite_queue(places=12, load=0.25)
    hidden = means.normal(1.0, 1e8, 24.0)[0]
    sums = hidden, dataclasses.replace(hidden, horizon=0)
    for problem in (*sums, means.queue()[0], means.queue(level=1, crest=20)[0], distribution):
        chosen = aq.estimate(problem, replications=3, rng=1)
        for sampler in ("mc", "array-rqmc"):
            run(
                problem, aq.LevelFree(chosen.importance or (lambda x: 0.0), False), sampler, [2, 64]
            )
    run(sums[0], sampler=aq.ArrayRQMC(order="auto"), sizes=[64])


def test_chains_from_rates():
    for event in (rates.overflow(burst=1e-3)[0], rates.excursion()[0]):
        learned = aq.estimate(event, n=64, replications=3, rng=1).importance
        for sampler in ("mc", "array-rqmc"):
            run(event, aq.LevelFree(learned), sampler)

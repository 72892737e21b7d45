"""Expectations, under every sampler, sort, point set and kind of model."""

import random

import numpy as np
import pytest
import qmcpy
from exact import assert_agrees, ruin
from scipy.stats import qmc

import arrayrqmc as aq

SORTS = [aq.BatchSort(), aq.BatchSort(exponents=[0.7, 0.3]), aq.SplitSort(), aq.HilbertSort()]
POINTS = [
    aq.Sobol("shift"),
    aq.Sobol("nested"),
    aq.Korobov(),
    aq.Lattice([1, 19, 27, 45]),
    aq.Stratified(),
]
SAMPLERS = [
    "mc",
    "rqmc",
    *(aq.ArrayRQMC(order=order) for order in [*SORTS, sum]),
    *(aq.ArrayRQMC(points, order) for points in POINTS for order in SORTS[2:]),
    *(aq.ClassicalRQMC(points) for points in POINTS),
]
pytestmark = pytest.mark.filterwarnings(r"ignore:n=\d+ is unbiased")


def stroll(x, u):
    """A fair walk on 0..7 that also counts its steps up."""
    return x[0] + 2 * (u > 0.5) - 1, x[1] + (u > 0.5)


def stopped(x):
    return (x[0] == 0) | (x[0] == 7)


def stroll_problem(**options):
    chain = aq.Chain(stroll, (2, 0), **options)
    return aq.Expectation(chain, cost=lambda x: x[0], final=lambda x: 10 * x[1], stop=stopped)


STROLL = stroll_problem()
STROLL_EXACT = 2 * (7**2 - 2**2) / 3 + 10 * (2 * 5) / 2  # the area under the walk; half its steps


@pytest.mark.parametrize("sampler", SAMPLERS, ids=repr)
@pytest.mark.long
def test_a_running_cost_up_to_a_random_time(sampler):
    result = aq.estimate(STROLL, sampler=sampler, n=7, replications=8000, rng=1)
    assert_agrees(result, STROLL_EXACT, 0.006)


def shifted_grid(n, dimension, rng):
    return (np.outer(np.arange(n), [1, 3, 5][:dimension]) / n + rng.random(dimension)) % 1


@pytest.mark.parametrize(
    "points", [qmc.Sobol, qmc.Halton, qmcpy.DigitalNetB2, qmcpy.Lattice, shifted_grid]
)
def test_outside_points_are_unbiased_and_cut_the_variance(points):
    problem = aq.models.asian_call(first_day=118)
    samplers = ["mc", aq.ArrayRQMC(points, problem.guides["forecast"])]
    samplers += [aq.ArrayRQMC(points), aq.ClassicalRQMC(points)] * (points is not shifted_grid)
    for row in aq.compare(
        problem, samplers=samplers, n=200, replications=40, rng=2, workers=1
    ).rows[1:]:
        assert_agrees(row.estimate, problem.exact, 0.005)
        assert row.vrf > 4


@pytest.mark.parametrize("sampler", [aq.ArrayRQMC(qmc.Sobol), aq.ClassicalRQMC(qmc.Sobol)])
@pytest.mark.long
def test_outside_points_under_splitting(sampler):
    event = aq.models.tandem(threshold=4)
    result = aq.estimate(
        event, aq.FixedEffort([2, 3]), sampler=sampler, n=64, replications=30, rng=3, workers=1
    )
    assert_agrees(result, event.exact, 0.04)


@pytest.mark.parametrize("order", SORTS, ids=repr)
def test_every_sort_works_inside_splitting(order):
    event = aq.models.tandem(threshold=8)
    method = aq.FixedEffort(range(1, 8), event.guides["h2"])
    result = aq.estimate(
        event, method, sampler=aq.ArrayRQMC(order=order), n=12, replications=3000, rng=4
    )
    assert_agrees(result, event.exact, 0.02)


def mean_protein():
    """In closed form. A leap of 0.1 takes the mean RNA towards 400, and proteins towards 4,000."""
    return 4000 + 2000 * 0.9**10 - 5000 * 0.95**10


@pytest.mark.parametrize(
    ("problem", "reference", "vrf"),
    [
        (aq.models.asian_call(), 13.00845, 300),
        (aq.models.mm1_wait(), 0.48, 20),
        (aq.models.gene_expression(), mean_protein(), 50),
    ],
)
@pytest.mark.long
def test_the_ready_models(problem, reference, vrf):
    table = aq.compare(problem, samplers=["mc", "array-rqmc"], n=1024, replications=60, rng=5)
    assert problem.exact == pytest.approx(reference, rel=5e-6)
    assert_agrees(table[1].estimate, problem.exact, 0.001)
    assert table[1].vrf > vrf


def test_a_horizon_of_zero_counts_only_the_final_cost():
    problem = aq.Expectation(STROLL.chain, cost=STROLL.cost, final=lambda x: x[0], horizon=0)
    assert aq.estimate(problem, n=4, replications=2).mean == 2


def test_convergence_finds_the_slopes():
    problem, sizes = aq.models.asian_call(), [2**6, 2**8, 2**10]
    mc = aq.convergence(problem, n=sizes, sampler="mc", replications=400, rng=6)
    array = aq.convergence(problem, n=sizes, replications=100, rng=6)
    assert abs(mc.slope + 1) < 2 * (mc.slope - mc.slope_interval[0]) < 0.2
    assert array.slope_interval[1] < -1.5
    assert [record["n"] for record in array.to_records()] == sizes
    assert 10 < array[0].vrf < array[2].vrf


class Stroller:
    def __init__(self):
        self.position, self.ups = 2, 0

    def step(self, u):
        self.position, self.ups = stroll((self.position, self.ups), u)
        return self


def coordinates(x):
    return x.position, x.ups


BLACK_BOX = aq.Expectation(
    aq.Chain(Stroller.step, Stroller()),
    cost=lambda x: x.position,
    final=lambda x: 10 * x.ups,
    stop=lambda x: x.position in (0, 7),
)


@pytest.mark.parametrize("order", [None, tuple])
def test_the_three_kinds_of_model_give_the_same_values(order):
    def values(problem, key):
        sampler = aq.ArrayRQMC(order=key) if order else "rqmc"
        return aq.estimate(problem, sampler=sampler, n=64, replications=10, rng=7).values

    compiled = values(STROLL, lambda x: (x[0], x[1]))
    assert np.array_equal(values(stroll_problem(vectorized=True), lambda x: (x[0], x[1])), compiled)
    with pytest.warns(UserWarning, match="interpreted"):
        assert np.array_equal(values(BLACK_BOX, coordinates), compiled)


@pytest.mark.parametrize(
    "start", [[2, 0], np.array([2.0, 0.0]), lambda u: (1 + (u > 0.5) * 2, 0 * u)]
)
@pytest.mark.long
def test_a_vectorized_rare_event_matches_the_compiled_one(start):
    def values(vectorized):
        chain = aq.Chain(stroll, start, vectorized=vectorized)
        event = aq.RareEvent(chain, lambda x: x[1], 9, stopped, horizon=20)
        method = aq.FixedEffort([3, 6], importance=lambda x: x[1] + 0.1 * x[0])
        return aq.estimate(event, method, n=256, replications=5, rng=8).values

    assert np.array_equal(values(True), values(False))


def test_a_nan_in_a_vectorized_model_is_explained():
    chain = aq.Chain(lambda x, u: np.where(u > 0.9999, np.sqrt(-u), x + u), 0.0, vectorized=True)
    with pytest.raises(aq.SimulationError, match=r"step returned NaN at state .* uniforms 0\.9999"):
        aq.estimate(aq.Expectation(chain, final=abs, horizon=5), n=2**14)


class Simulator:
    """It has its own generator, which is seeded from u."""

    def __init__(self):
        self.queue, self.random = ["first"], random.Random(0)

    def __deepcopy__(self, memo):
        clone = Simulator.__new__(Simulator)
        clone.queue, clone.random = list(self.queue), self.random
        return clone

    def step(self, u):
        self.random.seed(u)
        if self.random.random() < 0.3:
            self.queue.append("next")
        else:
            self.queue.pop()
        return self


@pytest.mark.parametrize("sampler", ["mc", "array-rqmc"])
def test_clones_of_a_black_box_go_their_own_ways(sampler):
    event = aq.RareEvent(
        aq.Chain(Simulator.step, Simulator()), lambda x: len(x.queue), 5, lambda x: not x.queue
    )
    with pytest.warns(UserWarning, match="interpreted"):
        result = aq.estimate(
            event, aq.FixedEffort([2, 3, 4]), sampler=sampler, n=64, replications=60, rng=9
        )
    assert_agrees(result, ruin(0.3, 5), 0.05)


def test_a_black_box_that_ignores_u_is_reported():
    def step(x, u):
        x["total"] += x["rng"].random()
        return x

    chain = aq.Chain(step, {"total": 0.0, "rng": np.random.default_rng(0)})
    with (
        pytest.warns(UserWarning, match="interpreted"),
        pytest.warns(aq.ReliabilityWarning, match="of its own"),
    ):
        aq.estimate(
            aq.Expectation(chain, final=lambda x: x["total"], horizon=2),
            sampler="mc",
            n=2,
            replications=2,
        )


@pytest.mark.parametrize(
    ("problem", "order", "message"),
    [
        (STROLL, aq.BatchSort(exponents=[1, 1, 1]), "BatchSort has 3 exponents"),
        (BLACK_BOX, aq.HilbertSort(), "HilbertSort cannot"),
    ],
)
def test_a_sort_that_does_not_fit_is_refused_by_name(problem, order, message):
    with pytest.raises(ValueError, match=message):
        aq.estimate(problem, sampler=aq.ArrayRQMC(order=order))


def test_splitting_an_expectation_is_refused():
    with pytest.raises(ValueError, match="FixedEffort estimates RareEvent, not Expectation"):
        aq.estimate(STROLL, aq.FixedEffort(4))

"""A compiled model means what its Python means."""

import enum
import math

import numba
import numpy as np
import programs
import pytest
from exact import assert_agrees

import arrayrqmc as aq
from arrayrqmc.compiler.semantics.guards import Guard

STEPS = 40  # more than the trial takes, so that only the run meets the last state


def at_the_end(final, start=0):
    """What the library makes of `final` after a chain has counted up to `STEPS`."""
    problem = aq.Expectation(aq.Chain(lambda x, u: x + 1, start), final=final, horizon=STEPS)
    return aq.estimate(problem, sampler="mc", n=1, replications=1, workers=1).mean


def factorial(x):
    product = 1
    for k in range(1, x + 1):
        product *= k
    return product


def in_place_power(x):
    y = 2
    y **= -x
    return y


@numba.njit
def twelfth_power(x):
    return x**12


def integer_results(x):
    return (
        1.0 * x**12,
        1.0 * pow(2, -x),
        1.0 * in_place_power(x),
        1 / factorial(x),
        1.0 * (3 ** (x - 1) % 7),
        1.0 * ((x << x + 30) % 1001),
        1.0 * (int(x * 1e20) % 1001),
    )


@pytest.mark.parametrize("k", range(7))
def test_integers_are_pythons(k):
    chain = aq.Chain(lambda x, u: x + 1, 0, params=(k,))
    problem = aq.Expectation(chain, final=lambda x, p: integer_results(x)[p[0]], horizon=STEPS)
    result = aq.estimate(problem, sampler="mc", n=1, replications=1, workers=1)
    assert result.mean == pytest.approx(integer_results(STEPS)[k], rel=1e-12, abs=0)


def test_a_helper_that_the_user_compiled_does_not_wrap_either():
    assert at_the_end(lambda x: twelfth_power(x)) == pytest.approx(STEPS**12, rel=1e-12)


@pytest.mark.long
def test_a_hill_rate():
    def production(x):
        return 150 + 100 * x**8 / (200**8 + x**8)

    def step(x, u):
        return x + 1 if u * (production(x) + x) > x else x - 1

    ratios = np.cumprod([1.0, *(x / production(x) for x in range(151, 300))])
    event = aq.RareEvent(aq.Chain(step, 160), lambda x: x, 300, stop=lambda x: x <= 150)
    result = aq.estimate(event, aq.FixedEffort(14), n=256, replications=16, rng=1)
    assert_agrees(result, ratios[:10].sum() / ratios.sum(), 0.1)


TABLE = np.array([3, 10**18])


def test_an_overflow_that_numpy_would_wrap_is_refused_by_name():
    with pytest.raises(aq.SimulationError, match=r"\* overflows NumPy's 64-bit.*TABLE.*state 39"):
        at_the_end(lambda x: TABLE[x // STEPS] * x)


def test_an_overflow_in_a_vectorized_model_is_refused():
    chain = aq.Chain(lambda x, u: x + 1, 0, vectorized=True)
    problem = aq.Expectation(chain, final=lambda x: x**12, horizon=STEPS)
    with pytest.raises(OverflowError, match=r"power\(40, 12\)"):
        aq.estimate(problem, sampler="mc", n=4)


class Mode(enum.Enum):
    SLOW, FAST = 1, 2


MODE = Mode.FAST


def overlapping(x):
    y = x.copy()
    y[1:] += y[:-1]
    return y[2]


@pytest.mark.parametrize(
    "final",
    [
        overlapping,
        lambda x: 1.0 * ((x[0] > 0) + (x[1] > 0)),
        lambda x: round(float(x[0]) * 0 + 0.35, 1),
        lambda x: MODE.value if MODE is Mode.FAST else -1,
    ],
    ids=["overlap", "sum of NumPy bools", "round", "enum"],
)
@pytest.mark.long
def test_where_numba_differs_the_value_is_pythons(final):
    assert at_the_end(final, np.zeros(3)) == final(np.full(3, float(STEPS)))


def test_a_masked_array_keeps_its_mask():
    masked = np.ma.array([1.0, 2.0, 100.0], mask=[0, 0, 1])
    with pytest.warns(UserWarning, match="interpreted"):
        assert at_the_end(lambda x: masked.sum()) == 3


def test_an_unassigned_variable_raises():
    def final(x):
        if x < STEPS - 1:
            rate = 1.5
        return rate

    with pytest.raises(UnboundLocalError):
        at_the_end(final)


def test_an_absorbing_state_has_an_infinite_waiting_time():
    def step(x, u):
        birth, death = 0.5 * x[0], 1.0 * x[0]
        x[1] += -np.log(u[0]) / (birth + death)
        if x[1] <= 2:
            x[0] += 1 if u[1] * (birth + death) > death else -1
        return x

    chain = aq.Chain(step, np.array([3.0, 0.0]), uniforms=2)
    problem = aq.Expectation(chain, final=lambda x: x[0], stop=lambda x: x[1] > 2)
    with np.errstate(divide="ignore"):
        result = aq.estimate(problem, sampler="mc", n=256, rng=1)
    assert_agrees(result, 3 * math.exp(-1), 0.02)


@pytest.mark.long
def test_random_programs_agree_with_python():
    outcomes = {seed: programs.compare(seed, states=120) for seed in range(1, 6)}
    for seed, (differences, _) in outcomes.items():
        assert not differences, programs.source(seed)
    assert sum(unaided for _, unaided in outcomes.values()) > 100, "Python did all the work"


def test_random_programs_show_a_missing_check(monkeypatch):
    monkeypatch.setattr(Guard, "integers", lambda self: None)
    monkeypatch.setattr(Guard, "floats", lambda self: None)
    assert any(programs.compare(seed, states=120)[0] for seed in range(7, 12))

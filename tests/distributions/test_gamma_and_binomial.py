"""The inverses of the gamma and binomial distribution functions."""

import math

import mpmath
import numba
import numpy as np
import pytest
from exact import assert_agrees
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import gammainccinv, gammaincinv
from scipy.stats import binom

import arrayrqmc as aq

ENDS = [2**-53, 1 - 2**-53]
_rng = np.random.default_rng(0)
_tails = 2 ** _rng.uniform(-53, -1, 500)
UNIFORMS = np.sort(np.concatenate([_rng.random(3000), _tails, 1 - _tails, ENDS, [1e-100]]))
uniforms = st.floats(0, 1, exclude_max=True) | st.floats(1, 53).map(lambda bits: 1 - 2**-bits)


def area_beyond(log_ratio, width):
    """The integral of exp(log_ratio) from 0 outwards, where it falls by e or so in each `width`."""
    pieces = [width * each for each in (0, 2, 6, 15, 45)]
    return abs(mpmath.quad(lambda s: mpmath.exp(log_ratio(s)), pieces, method="gauss-legendre"))


@pytest.mark.parametrize("shape", [1e-3, 0.02, 0.099, 0.1, 0.5, 1, 2.5, 19.9, 20, 60, 400, 1e4])
def test_gamma_ppf_agrees_with_scipy_from_end_to_end(shape):
    u = UNIFORMS
    expected = np.where(u < 0.5, gammaincinv(shape, u), gammainccinv(shape, 1 - u))
    x = aq.gamma_ppf(u, shape)
    np.testing.assert_allclose(x, expected, rtol=3e-12, atol=1e-307)  # most of it is SciPy's error
    assert np.all(x[1:] >= x[:-1] * (1 - 1e-13))


@pytest.mark.parametrize("shape", [1e-12, 1e-3, 0.3, 7, 20, 1000])
def test_gamma_ppf_against_many_digits(shape):
    for u in [1e-300, 1e-5, 0.55, 0.999, 1 - 1e-11, *ENDS]:
        if (x := mpmath.mpf(aq.gamma_ppf(u, shape))) > 1e-307:
            with mpmath.workdps(50):
                miss = mpmath.gammainc(shape, 0, x, regularized=True) - u
                assert abs(miss) < 3e-13 * x**shape * mpmath.exp(-x) / mpmath.gamma(shape)


@pytest.mark.parametrize("shape", [1e6, 1e9])
@pytest.mark.parametrize("u", [1e-7, 0.4, *ENDS])
def test_gamma_ppf_of_a_huge_shape_against_the_integral_of_the_density(u, shape):
    with mpmath.workdps(35):
        x = mpmath.mpf(aq.gamma_ppf(u, shape))
        density = mpmath.exp(shape * mpmath.log(x) - x - mpmath.loggamma(shape))  # that of log X
        width = math.copysign(1, u - 0.5) / (abs(x - shape) + math.sqrt(shape))
        area = area_beyond(lambda s: shape * s - x * mpmath.expm1(s), width)
        assert abs(area - min(u, 1 - u) / density) < 1e-15


@pytest.mark.parametrize("n", [0, 1, 7, 39, 41, 300, 10**4, 10**7])
@pytest.mark.parametrize("p", [0, 1e-18, 1e-6, 0.07, 0.5, 0.8, 1 - 1e-6, 1 - 2**-53, 1])
def test_binom_ppf_inverts_scipys_distribution(n, p):
    u, slack = UNIFORMS, 1 + 1e-10
    k = aq.binom_ppf(u, n, p)
    low = u < 0.5
    assert np.all(binom.cdf(k[low], n, p) * slack >= u[low])
    assert np.all(binom.cdf(k[low] - 1, n, p) < u[low] * slack)
    assert np.all(binom.sf(k[~low], n, p) <= (1 - u[~low]) * slack)
    assert np.all(binom.sf(k[~low] - 1, n, p) * slack > 1 - u[~low])
    assert np.all(np.diff(k) >= 0)


def lower_tail(k, n, p):
    """P[X <= k] to many digits: a sum if it is short, and otherwise the beta integral."""
    q = 1 - p

    def mass(j):
        return mpmath.binomial(n, j) * p**j * q ** (n - j)

    if n * p * q < 50:
        return sum(mass(j) for j in range(max(0, k - 100), k + 1))
    width = p * q / (abs(n * p - k) + mpmath.sqrt(n * p * q))
    area = area_beyond(
        lambda s: k * mpmath.log1p(s / p) + (n - k - 1) * mpmath.log1p(-s / q), width
    )
    return mass(k) * (n - k) / q * area


@pytest.mark.parametrize(
    ("n", "p"), [(90, 0.45), (10**6, 0.9), (10**12, 0.3), (10**12, 4e-11), (10**12, 1 - 1e-11)]
)
@pytest.mark.parametrize("u", [1e-15, 0.3, 0.8, 1 - 1e-12])
def test_binom_ppf_jumps_where_it_should(u, n, p):
    k = aq.binom_ppf(u, n, p) - 1
    with mpmath.workdps(40):
        exact = mpmath.mpf(p)
        jump = float(
            lower_tail(k, n, exact) if u < 0.5 else 1 - lower_tail(n - k - 1, n, 1 - exact)
        )
    margin = max(5e-12 * min(jump, 1 - jump), math.ulp(jump))
    assert aq.binom_ppf(jump - margin, n, p) <= k < aq.binom_ppf(jump + margin, n, p)


def test_the_median_of_an_odd_number_of_fair_trials_is_the_lower_one():
    n = np.array([*range(1, 200, 2), 10**6 + 1, 10**12 + 1])
    assert np.array_equal(aq.binom_ppf(0.5, n, 0.5), n // 2)


@settings(max_examples=200)
@given(uniforms, uniforms, st.floats(5e-324, 1e300) | st.floats(1e-3, 100))
def test_gamma_ppf_is_finite_and_monotone_for_any_shape(u, v, shape):
    low, high = aq.gamma_ppf(sorted([u, v]), shape)
    assert 0 <= low <= high * (1 + 1e-12) < math.inf


@settings(max_examples=200)
@given(uniforms, uniforms, st.integers(0, 10**15) | st.integers(0, 500), st.floats(0, 1))
def test_binom_ppf_is_a_count_and_monotone_for_any_law(u, v, n, p):
    low, high = aq.binom_ppf(sorted([u, v]), n, p)
    assert 0 <= low <= high <= n


def test_numbers_give_numbers_and_arrays_broadcast():
    assert type(aq.gamma_ppf(0.3, 2)) is float
    assert type(aq.binom_ppf(0.3, 10.0, 0.5)) is int
    assert aq.gamma_ppf([[0.1], [0.2]], [1, 2, 3]).shape == (2, 3)
    assert aq.binom_ppf([[0], [0.6]], [2, 4, 4], [0.5, 0.5, 1]).tolist() == [[0, 0, 0], [1, 2, 4]]
    assert aq.gamma_ppf(0, 2) == 0


@pytest.mark.parametrize("u", [-0.1, 1, math.nan])
def test_a_u_out_of_range_is_refused(u):
    with pytest.raises(ValueError, match="gamma_ppf needs u"):
        aq.gamma_ppf(u, 2)
    with pytest.raises(ValueError, match="binom_ppf needs u"):
        aq.binom_ppf(u, 2, 0.5)


@pytest.mark.parametrize("shape", [0, -1, math.nan, math.inf, [1, -1]])
def test_an_impossible_shape_is_refused(shape):
    with pytest.raises(ValueError, match="finite shape above 0"):
        aq.gamma_ppf(0.5, shape)


@pytest.mark.parametrize(
    ("n", "p"),
    [(-1, 0.5), (2.5, 0.5), (math.nan, 0.5), (1e16, 0.5), (3, -0.1), (3, 1.1), (3, math.nan)],
)
def test_impossible_trials_are_refused(n, p):
    with pytest.raises(ValueError, match="a whole n from 0 to 1e15, and p from 0 to 1"):
        aq.binom_ppf(0.5, n, p)


@pytest.mark.long
def test_python_and_compiled_code_agree_to_the_last_bit():
    def draws(u, sizes):
        return (
            aq.gamma_ppf(u[0], 3),
            aq.gamma_ppf(u, sizes / 100),
            aq.binom_ppf(u[0], 500, 0.3),
            aq.binom_ppf(u, sizes, 0.7),
        )

    compiled = numba.njit(draws)
    sizes = np.resize(np.geomspace(1, 1e9, 12).astype(np.int64), len(UNIFORMS))
    for u in (np.roll(UNIFORMS, shift) for shift in (0, 1, 2000)):
        np.testing.assert_equal(compiled(u, sizes), draws(u, sizes))
    with pytest.raises(ValueError, match="binom_ppf needs"):
        compiled(UNIFORMS, sizes + (2 * 10**15))


@pytest.mark.long
@pytest.mark.parametrize(
    ("step", "start", "exact"),
    [
        (lambda x, u: aq.gamma_ppf(u, 0.5 + x), 0.0, 0.5 * 5),
        (lambda x, u: aq.binom_ppf(u, x, 0.6), 200, 200 * 0.6**5),
    ],
    ids=["gamma", "binomial"],
)
def test_a_compiled_step_has_the_exact_mean(step, start, exact):
    problem = aq.Expectation(aq.Chain(step, start), final=lambda x: x, horizon=5)
    result = aq.estimate(problem, aq.Crude(), n=2**10, replications=32, rng=1)
    assert_agrees(result, exact, 0.0025)

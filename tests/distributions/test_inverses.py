"""The inverse distribution functions."""

import math
import subprocess
import sys

import mpmath
import numba
import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import poisson

import arrayrqmc as aq


def test_norm_ppf_is_accurate_from_end_to_end():
    rng = np.random.default_rng(0)
    tails = 10 ** rng.uniform(-307, 0, 10**5), 1 - 2 ** rng.uniform(-53, 0, 10**5)
    u = np.concatenate([rng.random(10**5), *tails, [1e-300, 1 - 2**-53, 0.5 + 2**-53, 5e-324]])
    np.testing.assert_allclose(aq.norm_ppf(u), ndtri(u), rtol=5e-15)


@pytest.mark.parametrize("u", [1e-300, 1e-17, 0.025, 0.4999, 1 - 2**-53])
def test_norm_ppf_against_many_digits(u):
    x = aq.norm_ppf(u)
    with mpmath.workdps(60):
        assert abs((mpmath.ncdf(x) - u) / mpmath.npdf(x) / x) < 5e-15


def test_norm_ppf_keeps_shapes_and_marks_the_edges():
    assert isinstance(aq.norm_ppf(0.3), float)
    assert aq.norm_ppf([[0, 0.5, 1]]).tolist() == [[-math.inf, 0, math.inf]]
    assert np.isnan(aq.norm_ppf([-0.1, 1.1, math.nan])).all()


@pytest.mark.parametrize("mean", [1e-12, 0.01, 0.7, 5, 11.9, 12, 30, 400, 1e4])
def test_poisson_ppf_inverts_scipys_distribution(mean):
    """Larger means are tested apart, since by a mean of 1e7 SciPy is 2% off."""
    rng = np.random.default_rng(1)
    tails = 2 ** rng.uniform(-53, 0, 1000)
    u = np.concatenate([rng.random(20_000), tails, 1 - tails, [1e-200]])
    k, law, low = aq.poisson_ppf(u, mean), poisson(mean), u < 0.5
    slack = 1 + 1e-9
    assert np.all(np.where(low, law.cdf(k) * slack >= u, law.sf(k) <= (1 - u) * slack))
    assert np.all(np.where(low, law.cdf(k - 1) < u * slack, law.sf(k - 1) * slack > 1 - u))


def test_the_inverses_agree_in_python_and_compiled():
    def draws(u, v):
        return (
            aq.expon_ppf(u),
            aq.expon_ppf(v)[1],
            aq.poisson_ppf(u, 3),
            aq.poisson_ppf(v, 50 * v + 1)[1],
            aq.poisson_ppf(v, np.array([2, 70]))[1],
            aq.discrete_ppf(u, (1, 0.0, 2.5)),
            aq.discrete_ppf(u, v),
        )

    compiled = numba.njit(draws)
    for u in [1e-300, 1e-9, 0.2, 0.3, 0.9, 1 - 2**-53]:
        v = np.array([0.5, u])
        assert compiled(u, v) == pytest.approx(draws(u, v), rel=1e-15, abs=0)


def test_a_users_own_compiled_function_may_be_the_first_to_name_an_inverse():
    call = "numba.njit(lambda u: aq.poisson_ppf(u, 10))(0.9)"
    script = f"import numba, arrayrqmc as aq; print({call})"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "14"


def test_discrete_ppf_gives_each_outcome_its_share():
    u = (np.arange(80) + 0.5) / 80
    assert np.bincount(aq.discrete_ppf(u, [1, 0, 3, 0]), minlength=4).tolist() == [20, 0, 60, 0]
    assert aq.discrete_ppf(1 - 2**-53, [0.1, 0.2, 0]) == 1


@pytest.mark.parametrize(
    "call",
    [
        lambda: aq.poisson_ppf(0.5, -1),
        lambda: aq.poisson_ppf(0.5, math.nan),
        lambda: aq.discrete_ppf(0.5, [0, 0]),
        lambda: aq.discrete_ppf(np.array([0.5]), [2, -1]),
    ],
)
def test_an_impossible_law_is_refused(call):
    with pytest.raises(ValueError, match="needs"):
        call()


@pytest.mark.parametrize("mean", [3e5, 1e8, 1e11, 1e13, 9e14])
@pytest.mark.parametrize("u", [1e-12, 1e-4, 0.3, 0.99])
def test_poisson_ppf_of_a_large_mean_is_within_one_of_the_cornish_fisher_expansion(u, mean):
    z = aq.norm_ppf(u)
    expansion = mean + math.sqrt(mean) * z + (2 + z * z) / 6
    assert abs(aq.poisson_ppf(u, mean) - int(expansion)) <= 1

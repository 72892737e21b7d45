"""The inverse distribution functions."""

import math

import mpmath
import numpy as np
import pytest
from scipy.special import ndtri

import arrayrqmc as aq


def test_norm_ppf_is_accurate_from_end_to_end():
    rng = np.random.default_rng(0)
    tails = 10 ** rng.uniform(-307, 0, 10**5), 1 - 2 ** rng.uniform(-53, 0, 10**5)
    u = np.concatenate([rng.random(10**5), *tails, [1e-300, 1 - 2**-53, 0.5 + 2**-53, 5e-324]])
    assert aq.norm_ppf(u) == pytest.approx(ndtri(u), rel=5e-15, abs=0)


@pytest.mark.parametrize("u", [1e-300, 1e-17, 0.025, 0.4999, 1 - 2**-53])
def test_norm_ppf_against_many_digits(u):
    x = aq.norm_ppf(u)
    with mpmath.workdps(60):
        assert abs((mpmath.ncdf(x) - u) / mpmath.npdf(x) / x) < 5e-15


def test_norm_ppf_keeps_shapes_and_marks_the_edges():
    assert isinstance(aq.norm_ppf(0.3), float)
    assert aq.norm_ppf([[0, 0.5, 1]]).tolist() == [[-math.inf, 0, math.inf]]
    assert np.isnan(aq.norm_ppf([-0.1, 1.1, math.nan])).all()

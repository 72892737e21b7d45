"""The exponentials and the logarithm that loops can vectorize, against NumPy's."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from arrayrqmc.native import kernel
from arrayrqmc.native.elementary import fast_exp, fast_log, rough_exp


@kernel
def apply(values, exps, logs):
    for i in range(len(values)):
        exps[i], logs[i] = fast_exp(values[i]), fast_log(abs(values[i]))


def both(values):
    results = np.zeros((2, len(values)))
    apply(np.array(values, float), *results)
    return results


@given(st.lists(st.floats(-700, 700).filter(lambda x: abs(x) > 1e-300), min_size=1, max_size=80))
def test_they_agree_with_numpy_in_every_lane(values):
    exps, logs = both(values)
    np.testing.assert_allclose(exps, np.exp(values), rtol=1e-13)
    np.testing.assert_allclose(logs, np.log(np.abs(values)), rtol=2e-15)
    assert np.array_equal(both(values[-1:])[:, 0], [exps[-1], logs[-1]])


def test_the_exponential_stays_positive_and_finite():
    exps = both([-np.inf, -1e4, 1e4, np.inf])[0]
    np.testing.assert_allclose(exps, np.exp([-700, -700, 700, 700]), rtol=1e-13)


@kernel
def apply_roughly(values, exps):
    for i in range(len(values)):
        exps[i] = rough_exp(values[i])


def test_the_rough_exponential_has_four_digits():
    values, exps = np.linspace(-700, 700, 10_001), np.zeros(10_001)
    apply_roughly(values, exps)
    np.testing.assert_allclose(exps, np.exp(values), rtol=2e-4)

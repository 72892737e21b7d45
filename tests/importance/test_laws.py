"""Networks against NumPy, and laws against the integrals that their weights must give."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from arrayrqmc.distributions.normal import normal_tail
from arrayrqmc.importance import make_steerer, steer
from arrayrqmc.importance.forms import values_at
from arrayrqmc.importance.laws import TAIL_BINS, Law
from arrayrqmc.importance.lookup import MISSING, find_states, make_index
from arrayrqmc.importance.modes import Modes, no_modes
from arrayrqmc.importance.outcomes import Outcomes
from arrayrqmc.native import kernel
from arrayrqmc.pilots.learning.inputs import choose_inputs, input_table
from arrayrqmc.pilots.learning.training import new_network

seeds = st.integers(0, 2**32)
GRID = (np.arange(2**16) + 0.5) / 2**16


@kernel
def tails(values, out):
    for i in range(len(values)):
        out[i] = normal_tail(values[i])


def test_the_normal_tail():
    values, out = np.linspace(0, 20, 1001), np.zeros(1001)
    tails(values, out)
    np.testing.assert_allclose(out, ndtr(-values), rtol=1e-12)


def random_network(points, rng):
    network = new_network(choose_inputs(points), (32, 16), np.ones(1), rng)
    for matrix in network[1:]:
        matrix[:] = rng.normal(0, 0.3, matrix.shape)
    return network


def by_numpy(network, points):
    units = input_table(network.inputs, points).T.astype(float)
    for matrix in network[1:3]:
        sums = units @ matrix
        units = (sums + np.hypot(sums, 1)) / 2
        units[:, 0] = 1
    return units @ network.last[:, 0]


@given(seeds, st.integers(2, 12), st.integers(2, 300))
def test_a_network_agrees_with_numpy(seed, width, count):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(width + 1, count)) ** 3
    network = random_network(points, rng)
    found = values_at(network, points, points[-1])
    np.testing.assert_allclose(found, by_numpy(network, points), atol=1e-4)


@given(seeds, st.integers(0, 2))
def test_the_curve_of_a_network_of_one_number_follows_it_within_its_range_and_beyond(seed, row):
    rng, points = np.random.default_rng(seed), np.zeros((3, 300))
    points[row] = rng.normal(size=300)
    network = random_network(points, rng)
    points[row, :100] *= 20
    errors = np.abs(values_at(network, points, points[-1]) - by_numpy(network, points))
    assert np.quantile(errors, 0.95) < 1e-3
    assert errors.max() < 0.25  # in the one cell where a logarithm stops short of its wall


@given(st.lists(st.tuples(st.integers(-3, 3), st.floats(-1, 1)), min_size=2, unique=True))
def test_an_index_finds_its_states_and_no_others(states):
    known = len(states) // 2
    index = make_index(np.arange(2), np.array(states[:known]), len(states))
    find_states(index, np.array(states).T.copy(), len(states))
    assert index.found.tolist() == [*range(known), *[MISSING] * (len(states) - known)]


def law_of(outputs, rng, modes=None):
    uniforms = len(outputs) // 3
    network = new_network(choose_inputs(np.zeros((1, 1))), (16, 16), np.array(outputs), rng)
    shares = rng.dirichlet(np.ones(TAIL_BINS), (uniforms, 2))
    return Law(network, shares, 0.1 / uniforms, modes or no_modes(uniforms))


def redrawn(points, law=None, outcomes=None):
    u, log_weight = np.array(points, ndmin=2), np.zeros(np.shape(points)[-1])
    steer(make_steerer(law, outcomes, np.zeros((1, len(log_weight))), u, log_weight), u.shape[1])
    return u, np.exp(log_weight)


@given(seeds, st.floats(-1, 1), st.floats(-9, 0), st.floats(-9, 0))
def test_the_weights_undo_any_law_down_to_the_smallest_uniforms(seed, shift, low, high):
    (u,), weights = redrawn(GRID, law_of([shift, low, high], np.random.default_rng(seed)))
    assert weights.mean() == pytest.approx(1, abs=0.003)
    for chance in (0.3, 1e-2, 1e-6, 1e-13):
        assert weights @ (u < chance) / len(u) == pytest.approx(chance, rel=0.03, abs=0)
        assert weights @ (1 - u < chance) / len(u) == pytest.approx(chance, rel=0.03, abs=0)


@given(seeds, st.lists(st.floats(-1e6, 1e6), min_size=3, max_size=3))
def test_no_uniform_is_0_or_1_whatever_the_network_says(seed, outputs):
    points = [2.0**-53, 1e-9, 0.1, 0.5, 0.9, 1 - 2.0**-53]
    u, weights = redrawn(points, law_of(outputs, np.random.default_rng(seed)))
    assert np.all((u < 1) & (1 - u < 1) & (weights > 0) & np.isfinite(weights))


def test_modes_keep_every_mean():
    rng = np.random.default_rng(0)
    modes = Modes(np.array([[3.0, 3.0], [-3.0, -3.0]]), np.array([0.2, 0.3]))
    u, weights = redrawn(rng.random((2, 400_000)), law_of([0.5, 0, -3, -3, -3, -3], rng, modes))
    for event, exact in [(u[0] < 2, 1), ((u < 1e-3).all(0), 1e-6), ((u > 0.999).all(0), 1e-6)]:
        values = weights * event / exact
        assert abs(values.mean() - 1) < 4 * values.std() / len(values) ** 0.5 < 0.08


def test_a_table_draws_a_sliver_as_often_as_it_says():
    edges, chances = np.array([0, 0.5, 0.5 + 2.0**-40, 1]), np.array([0.25, 0.5, 0.25])
    table = Outcomes(
        0, np.arange(1), np.zeros((1, 1)), np.array([0, 3]), edges[:-1], edges[1:], chances
    )
    (u,), weights = redrawn(GRID, outcomes=table)
    assert np.histogram(u, edges)[0] / len(u) == pytest.approx(chances)
    totals = np.bincount(np.searchsorted(edges, u, "right") - 1, weights) / len(u)
    np.testing.assert_allclose(totals, np.diff(edges))

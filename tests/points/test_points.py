"""One contract for every point set, then the structure that is each one's own."""

import functools
import itertools

import numba
import numpy as np
import pytest
import qmcpy
from exact import assert_agrees
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.stats import qmc

import arrayrqmc as aq
from arrayrqmc.native.arrays import padded_table, zero_indices
from arrayrqmc.native.streams import seeds, unit
from arrayrqmc.points.base import Independent, Request, Shape
from arrayrqmc.points.external import as_point_set
from arrayrqmc.points.korobov_search import PUBLISHED, best_multiplier, weighted_p2
from arrayrqmc.points.lattices import _fold

VECTOR = [1, 182667, 213731, 255351]
NETS = [aq.Sobol(scramble) for scramble in ("linear", "shift", "nested")]
OURS = [
    *NETS,
    aq.Korobov(),
    aq.Lattice(VECTOR),
    aq.Lattice(VECTOR, baker=False),
    aq.Stratified(),
    Independent(),
]
OUTSIDE = [
    as_point_set(kind)
    for kind in (qmc.Sobol, qmc.LatinHypercube, qmcpy.DigitalNetB2, qmcpy.Lattice)
]


def drawer(points, n, dimension, seed=0, index=None, paths=False):
    """Each call is a new randomization. With no seed, there is none."""
    stream = (
        np.zeros(4, np.uint64) if seed is None else seeds(np.array([seed, 0], np.uint64), 0, 1)[0]
    )
    request = Request(padded_table(dimension, n), zero_indices(n), stream, dimension)
    count = n if index is None else len(index)
    if index is not None:
        request.span, request.index[:count] = n, index
    fill = points.bind(request, Shape(n, dimension, paths))

    def draw():
        fill(count)
        return request.u[:, :count].T.copy()

    return draw


@pytest.mark.parametrize("points", OURS + OUTSIDE)
@pytest.mark.parametrize("paths", [False, True])
def test_each_point_is_uniform_on_the_cube_and_randomizations_are_independent(points, paths):
    draw = drawer(points, 11, 3, paths=paths)
    samples = np.array([draw() for _ in range(600 if points in OUTSIDE else 4000)])
    assert 0 < samples.min() <= samples.max() < 1
    for point in samples[:, 0], samples[:, 10]:
        cells = np.histogramdd(point, bins=3, range=[(0, 1)] * 3)[0]
        assert stats.chisquare(cells.ravel()).pvalue > 1e-5
        assert stats.kstest(point.ravel(), "uniform").pvalue > 1e-5
        assert abs(np.corrcoef(point[1:, 0], point[:-1, 0])[0, 1]) < 4.5 / np.sqrt(len(point))


@pytest.mark.parametrize("word", [0, 2**63 - 1, 2**63, 2**64 - 1])
def test_no_word_gives_0_or_1(word):
    both = numba.njit(lambda word: (unit(word), _fold(word, True)))
    assert all(0 < u < 1 for u in both(np.uint64(word)))


@pytest.mark.parametrize("points", NETS, ids=repr)
@given(bits=st.integers(0, 10), seed=st.integers(0, 2**32))
def test_sobol_points_and_their_index_form_a_net(points, bits, seed):
    n = 2**bits
    cube = np.column_stack([np.arange(n) / n, drawer(points, n, 2, seed)()])
    for a, b in itertools.combinations_with_replacement(range(bits + 1), 2):
        boxes = np.floor(cube * [2**a, 2 ** (b - a), 2 ** (bits - b)])
        assert len(np.unique(boxes, axis=0)) == n


@pytest.mark.parametrize("points", [*NETS[:2], aq.Korobov(), aq.Lattice(VECTOR)], ids=repr)
@given(n=st.integers(1, 700), seed=st.integers(0, 2**32))
def test_points_by_index_are_the_points_in_order(points, n, seed):
    index = np.random.default_rng(seed).permutation(n)[: n // 2 + 1]
    assert np.array_equal(drawer(points, n, 3, seed, index)(), drawer(points, n, 3, seed)()[index])


@given(n=st.integers(2, 3000), seed=st.integers(0, 2**32))
def test_a_shifted_lattice_keeps_its_differences(n, seed):
    drawn = drawer(aq.Lattice(VECTOR, baker=False), n, 4, seed)()
    error = drawn - drawn[0] - np.outer(np.arange(n), VECTOR) % n / n
    assert np.abs(error - np.round(error)).max() < 1e-12


def test_the_bakers_transform_folds_the_lattice():
    plain, folded = (drawer(aq.Korobov(baker=baker), 101, 5, 3)() for baker in (False, True))
    assert folded == pytest.approx(1 - np.abs(2 * plain - 1), abs=1e-15)


@given(side=st.integers(1, 9), seed=st.integers(0, 2**32))
def test_stratified_points_fill_their_cells(side, seed):
    n = side**3
    assert len(np.unique(np.floor(side * drawer(aq.Stratified(), n, 3, seed)()), axis=0)) == n
    hypercube = np.floor(n * drawer(aq.Stratified(), n, 3, seed, paths=True)())
    assert np.array_equal(np.sort(hypercube, axis=0).T, [np.arange(n)] * 3)


def test_unrandomized_sobol_points_are_scipys_and_qmcpys():
    ours, count = drawer(aq.Sobol(), 1024, 40, seed=None)(), np.arange(1024)
    assert ours[count ^ count >> 1] == pytest.approx(
        qmc.Sobol(40, scramble=False).random(1024), abs=1e-15
    )
    theirs = qmcpy.DigitalNetB2(40, randomize=False).gen_samples(1024, warn=False)
    assert ours == pytest.approx(theirs, abs=1e-15)


def test_unrandomized_lattice_points_are_qmcpys():
    theirs = qmcpy.Lattice(8, randomize=False, order="LINEAR")
    ours = drawer(aq.Lattice(theirs.gen_vec[0], baker=False), 1024, 8, seed=None)()
    assert ours == pytest.approx(theirs.gen_samples(1024, warn=False), abs=1e-15)


def test_the_figure_of_merit_and_its_search():
    x = np.outer(np.arange(31), [12**j % 31 for j in range(16)]) % 31 / 31
    kernel = 1 + 0.5 / np.arange(1, 17) * 2 * np.pi**2 * (x**2 - x + 1 / 6)
    assert weighted_p2(31, 12) == pytest.approx(kernel.prod(axis=1).mean() - 1)
    assert weighted_p2(1019, best_multiplier(1019)) < 1.1 * weighted_p2(1021, PUBLISHED[1021])


@pytest.mark.parametrize(
    ("points", "error", "message"),
    [
        (functools.partial(qmc.Sobol, scramble=False), ValueError, "not fully randomized"),
        (functools.partial(qmc.Halton, scramble=False), ValueError, "not fully randomized"),
        (functools.partial(qmc.LatinHypercube, scramble=False), ValueError, "not fully randomized"),
        (
            functools.partial(qmcpy.DigitalNetB2, randomize="LMS"),
            ValueError,
            "not fully randomized",
        ),
        (functools.partial(qmcpy.Lattice, randomize=False), ValueError, "not fully randomized"),
        (functools.partial(qmc.Sobol, scramble=False, bits=12), ValueError, "not fully randomized"),
        (functools.partial(qmc.Sobol, seed=1), ValueError, "leave seed"),
        (functools.partial(qmc.Sobol, optimization="lloyd"), ValueError, "not uniform"),
        (functools.partial(qmc.Sobol, bits=4), ValueError, "Sobol"),
        (qmc.Sobol(2), TypeError, "not an instance"),
        (lambda n, d, rng: rng.random((d, n)), ValueError, "shape"),
        (lambda n, d, rng: rng.normal(size=(n, d)), ValueError, "between 0 and 1"),
        (
            lambda n, d, rng: np.random.default_rng(1).random((n, d)),
            ValueError,
            "not fully randomized",
        ),
        (aq.Lattice([1, 19]), ValueError, "Lattice has 2 coordinates"),
        (aq.Lattice([2, 19, 27]), ValueError, "shares a factor"),
        ("sobol", TypeError, "point set"),
    ],
)
def test_points_that_do_not_fit_are_refused(points, error, message):
    with pytest.raises(error, match=message):
        aq.estimate(aq.models.mm1_wait(), sampler=aq.ArrayRQMC(points), n=64)


@pytest.mark.parametrize("name", ["LatinHypercube", "KorobovLattice"])
@pytest.mark.long
def test_qmcpy_classes_with_odd_needs_follow_chains_that_stop(name):
    """The mean number of uniforms whose sum first passes 1 is e."""
    chain = aq.Chain(lambda x, u: x + u, 0.0)
    problem = aq.Expectation(chain, cost=lambda x: 1.0, stop=lambda x: x > 1)
    if not hasattr(qmcpy, name):
        pytest.skip(f"QMCPy {qmcpy.__version__} has no {name}")
    sampler = aq.ArrayRQMC(points=getattr(qmcpy, name))
    assert_agrees(aq.estimate(problem, sampler=sampler, n=64, rng=1), np.e, 0.01)

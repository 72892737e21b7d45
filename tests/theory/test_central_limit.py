import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from splitting_cases import Table, coins, leaps, tandem_limit, two_types

from arrayrqmc import models
from arrayrqmc.theory import CentralLimit, central_limit, coin_flipping_variance


def test_the_chain_with_two_types():
    limit = two_types().limit()
    assert_allclose(limit.probabilities.prod(), 0.13288)
    assert_allclose(limit.probabilities, [0.55, 0.436, 0.554128], atol=5e-7)
    assert_allclose(limit.entrance_variances, [1.115752, 0.263723, 0], atol=5e-7)
    found = [limit.fixed_splitting(2), *map(limit.fixed_effort, ["random", "residual", "fixed"])]
    assert_allclose(found, [4.122283, 5.549904, 4.706274, 4.285565], atol=5e-7)


@pytest.mark.parametrize(
    ("guide", "variance"), [("h1", 191.81), ("h2", 66.94), ("h3-printed", 66.37), ("h3", 45.08)]
)
@pytest.mark.long
def test_the_tandem_queue(guide, variance):
    limit = tandem_limit(models.tandem(), guide, range(2, 31, 2))
    assert_allclose(limit.probabilities.prod(), 1.2417634333e-9, rtol=1e-10)
    assert_allclose(limit.fixed_effort("random"), variance, atol=5e-3)


@pytest.mark.parametrize(
    ("target", "service", "ceiling"),
    [
        ("sum", (4, 2), 1.5),
        ("sum", (2, 4), 1.5),
        ("sum", (4.5, 4.5), 2),
        ("min", (4, 2), 2),
        ("min", (2, 4), 4),
        ("min", (4.5, 4.5), 2),
    ],
)
def test_the_other_targets_have_guides_near_the_ideal(target, service, ceiling):
    event = models.tandem(service1=service[0], service2=service[1], threshold=10, target=target)
    limit = tandem_limit(event, "h2", range(1, 11), target)
    assert_allclose(limit.probabilities.prod(), event.exact, rtol=1e-6)
    assert limit.fixed_effort() < ceiling * np.sum(1 / limit.probabilities - 1)
    if target == "min":
        score = tandem_limit(event, "h1", range(1, 11), target)
        assert score.fixed_effort() > 100 * limit.fixed_effort()


def test_coins_leave_nothing_to_the_entrance_states():
    chances = [0.3, 0.1, 0.5]
    limit = coins(chances).limit()
    assert_allclose(limit.probabilities, chances)
    assert_allclose(limit.entrance_variances, 0, atol=1e-14)
    assert_allclose(limit.fixed_effort(), 1e12 * coin_flipping_variance(chances, 1e12))
    assert_allclose(
        limit.fixed_splitting([6, 3]), coin_flipping_variance(chances, 1, factor=[6, 3])
    )


def test_a_jump_passes_the_next_stage_for_certain():
    # Half of the first entrances are already in the rare set; a fifth of the others get there.
    rows = [[0, 0, 0, 0], [0, 0, 0.1, 0.1], [0, 0, 0, 0.2], [0, 0, 0, 0]]
    limit = Table(rows, range(4), [2]).limit()
    assert_allclose(limit.probabilities, [0.2, 0.6])
    assert_allclose(limit.entrance_variances, [(0.4 / 0.6) ** 2, 0])


def test_probabilities_whose_squares_underflow():
    rows = np.zeros((5, 5))
    rows[1, 2:4], rows[2:4, 4] = 1e-20, [1e-270, 3e-270]
    limit = Table(rows, [0, 0, 1, 1, 2], [1]).limit()
    assert_allclose(limit.probabilities, [2e-20, 2e-270], rtol=1e-13)
    assert_allclose(limit.entrance_variances, [0.25, 0], rtol=1e-13)


def test_a_start_may_stop_the_chain_on_return_and_be_above_a_level():
    matrix = [[0.5, 0.5, 0], [0.75, 0, 0.25], [0, 0, 1]]
    limit = central_limit(matrix, [2], [0], start=0, importance=[0, 1, 2], levels=[0, 1])
    assert_allclose(limit.probabilities, [1, 0.5, 0.25])


def test_no_levels_is_crude_monte_carlo():
    limit = leaps().limit(levels=[])
    assert_allclose(
        [limit.fixed_effort(), limit.fixed_splitting(2)], 1 / limit.probabilities[0] - 1
    )


def test_a_whole_number_of_clones_lies_between_its_neighbours():
    def variance(chance):
        return CentralLimit(np.array([chance, 0.5]), np.array([1.0, 0])).fixed_effort("residual")

    assert_allclose(variance(0.2), (variance(0.2 - 1e-8) + variance(0.2 + 1e-8)) / 2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": 7}, "only 7 states"),
        ({"start": 0}, "cannot be reached"),
        ({"levels": [3, 2]}, "strictly increasing"),
        ({"importance": [1, 2]}, "one value a state"),
        ({"importance": [math.nan] * 7}, "NaN"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(ValueError, match=message):
        leaps().limit(**changes)


def test_an_unknown_assignment():
    with pytest.raises(ValueError, match="fixed, random, residual"):
        leaps().limit().fixed_effort("even")

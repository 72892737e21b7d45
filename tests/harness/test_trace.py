"""Entrance states and whole paths follow the law of the chain, given the event."""

import numpy as np
import pytest
from every_method import EVERY, METHODS
from exact import JUMP_EXACT, jump, jump_chances, jump_matrix, jump_visits

import arrayrqmc as aq


@pytest.mark.parametrize(
    "name",
    [
        "effort by stage",
        "whole factors",
        "fixed success",
        "adaptive",
        "restart",
        "level-free",
        "branching",
        "tag with resplit",
    ],
)
@pytest.mark.long
def test_entrances_and_paths_follow_the_conditional_law(name):
    found = aq.trace(jump(), METHODS[name], paths=400, n=64, replications=40, rng=9)
    visits, states = jump_visits()
    rare = found.entrances[-1]
    assert rare.states.tolist() == [10, 11, 12]
    assert rare.weights == pytest.approx(visits[states >= 10] / JUMP_EXACT, abs=0.08)
    reach, _ = jump_chances()
    length = np.mean([len(path) for path in found.paths])
    assert length == pytest.approx(visits @ reach / JUMP_EXACT, rel=0.2)
    for path in found.paths:
        assert path[0] == 1
        assert set(np.diff(path)) <= {-2, -1, 1, 3}
        assert 0 < path[:-1].min() <= path[:-1].max() < 10 <= path[-1]


@pytest.mark.long
def test_entrances_are_pooled_by_weight():
    """With two chains, averaging each replication's own shares would be far off."""
    found = aq.trace(jump(), aq.FixedEffort(EVERY), sampler="mc", n=2, replications=6000, rng=10)
    matrix, states = jump_matrix()
    matrix[states >= 4] = 0
    arrivals = np.linalg.solve(np.eye(len(states)) - matrix.T, states == 1)[
        (states >= 4) & (states < 7)
    ]
    assert found.entrances[2].weights == pytest.approx(arrivals / arrivals.sum(), abs=0.03)


def test_long_paths_survive_pruning():
    event = aq.models.ornstein_uhlenbeck(threshold=3)
    found = aq.trace(event, aq.FixedEffort(10), paths=5, n=1024, replications=2, rng=11)
    assert found.estimate.steps > 2**19
    for path in found.paths:
        assert (path[0], path[-1] >= 3, path.min() > 0) == (0.1, True, True)
        assert np.abs(np.diff(path)).max() < 0.6

"""Bisection and enumeration, against exact intervals and an exact V."""

import numpy as np
import pytest
from exact import birth_death, jump, jump_chances, position, walk

import arrayrqmc as aq
from arrayrqmc.compiler import model_spec
from arrayrqmc.pilots import Pilot
from arrayrqmc.pilots.learning import enumeration, linear_systems
from arrayrqmc.pilots.learning.bisection import FIRST_GRID, Bisector, NotDiscrete
from arrayrqmc.pilots.learning.prober import Prober
from arrayrqmc.splitting import Context


def prober(event):
    return Prober(model_spec(event), Pilot(Context(), np.random.default_rng(0), 1024))


def intervals(event, state):
    bisector = Bisector(prober(event), 0, np.arange(1))
    return bisector.intervals(np.array([[state]], float), FIRST_GRID)


@pytest.mark.parametrize("edges", [(1e-13, 0.4, 1 - 1e-13), (0.3, 0.3 + 1e-12, 0.3 + 2e-12)])
def test_bisection_finds_slivers_wherever_they_lie(edges):
    np.testing.assert_allclose(
        intervals(walk(edges), 5).widths, np.diff([0, *edges, 1]), atol=3e-16
    )


def test_a_continuous_step_has_no_intervals():
    event = aq.models.ornstein_uhlenbeck()
    with pytest.raises(NotDiscrete):
        intervals(event, 1.0)
    assert enumeration.enumerate_states(prober(event)) is None


@pytest.mark.parametrize("most_fill", [1e9, 0], ids=["factorized", "iterated"])
def test_the_table_is_the_exact_v(most_fill, monkeypatch):
    monkeypatch.setattr(linear_systems, "_MOST_FILL", most_fill)
    table, (exact, _) = enumeration.enumerate_states(prober(jump())).importance, jump_chances()
    assert sorted(table.states[:, 0]) == list(range(1, 10))
    np.testing.assert_allclose(
        np.exp(table.logs), exact[table.states[:, 0].astype(int) + 1], rtol=1e-9
    )


def test_an_unbounded_chain_is_listed_only_as_far_as_it_matters():
    event = aq.models.tandem(service1=2, service2=4, threshold=20)
    found = enumeration.enumerate_states(prober(event))
    assert np.exp(found.forecast[0]) == pytest.approx(event.exact, rel=1e-4, abs=0)


def test_an_event_that_cannot_happen_is_not_tabulated():
    assert enumeration.enumerate_states(prober(birth_death(horizon=8))) is None


def uniformized(x, u):
    """At 0 the rare move up lies between two idle steps. Only other states show where it is."""
    if u < 0.3:
        return x - 1 if x > 0 else x
    return x + 1 if u < 0.3 + 1e-9 else x + 2 if u > 1 - 1e-10 else x


def test_a_sliver_between_equal_outcomes_is_found_from_other_states():
    event = aq.RareEvent(aq.Chain(uniformized, 0), position, 3, horizon=3)
    found = enumeration.enumerate_states(prober(event))
    assert np.exp(found.forecast[0]) == pytest.approx(2.7 * 2.1e-19 + 0.3e-20, rel=1e-4, abs=0)

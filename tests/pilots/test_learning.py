"""The learner of continuous chains, against an exact V and the steering that goes with it."""

import math

import gaussian
import numpy as np
import pytest
from exact import assert_agrees
from scipy.special import ndtr

import arrayrqmc as aq
from arrayrqmc.importance import make_steerer, parts_of, steer
from arrayrqmc.native import clock
from arrayrqmc.pilots import Pilot
from arrayrqmc.pilots.learning import rounds, values
from arrayrqmc.pilots.learning.inputs import choose_inputs, doubtful
from arrayrqmc.pilots.learning.learner import Learner
from arrayrqmc.pilots.learning.modes import find_modes
from arrayrqmc.pilots.learning.training import Trainer, new_network
from arrayrqmc.splitting import Context


@pytest.fixture(scope="module")
def learned():
    return aq.estimate(gaussian.walk()[0], n=1024, rng=1).importance


@pytest.mark.parametrize("steps", [1, 4, 8, 12, 14])
def test_v_is_near_the_exact_one_where_chains_go(learned, steps):
    spread = math.sqrt(steps * (16 - steps) / 16)
    for x in 20.5 * steps / 16 + spread * np.array([-1.5, 0, 1.5]):
        assert learned.log((x, steps), steps) == pytest.approx(gaussian.log_v(x, steps), abs=0.5)


@pytest.mark.parametrize(("x", "steps"), [(0, 0), (9, 8), (12, 8)])
def test_the_steering_shifts_a_step_by_the_slope_of_log_v(learned, x, steps):
    u = (np.arange(1024)[None] + 0.5) / 1024
    states = np.array([[x], [steps], [steps]], float).repeat(1024, axis=1)
    steerer = make_steerer(parts_of(learned)[1].step, None, states, u, np.zeros(1024))
    steerer.log_v[:] = learned.log((x, steps), steps)
    steer(steerer, 1024)
    slope = gaussian.log_v(x + 0.5, steps) - gaussian.log_v(x - 0.5, steps)
    assert np.median(aq.norm_ppf(u)) == pytest.approx(slope, abs=0.2)


def test_scouts_find_a_route_that_the_score_leads_away_from():
    """The lower side holds 97% of the probability."""
    event, exact = gaussian.walk(high=22.5, low=-20.0)
    assert_agrees(aq.estimate(event, n=512, rng=1), exact, 0.02)


def test_rollouts_from_where_chains_have_hit_make_up_for_too_few_hits(monkeypatch):
    added, roll_over = [], Learner.roll_over

    def watched(learner, brinks):
        added.append(roll_over(learner, brinks))
        return added[-1]

    monkeypatch.setattr(Learner, "roll_over", watched)
    monkeypatch.setattr(rounds, "_FEW_HITS", math.inf)
    event, exact = gaussian.walk()
    assert_agrees(aq.estimate(event, n=512, rng=1), exact, 0.02)
    brinks = added[0].points[:, added[0].following >= 0]
    assert np.all(brinks[1] == 15)  # only the next step can hit
    assert np.all(np.isfinite(brinks[-1]))  # so they count as examples
    assert added[0].hits > brinks.shape[1] / 2


def test_a_pilot_that_is_cut_off_while_a_route_comes_to_light_says_so(monkeypatch):
    monkeypatch.setattr(rounds, "_MOST_ROUNDS", 2)
    with pytest.warns(aq.ReliabilityWarning) as caught:
        aq.estimate(gaussian.walk(high=22.5, low=-20.0)[0], n=512, rng=1)
    said = [str(each.message) for each in caught if "not learned well" in str(each.message)]
    assert said
    assert "time" not in said[0]


def test_a_pilot_that_is_out_of_time_stops_and_says_so():
    pilot = Pilot(Context(), np.random.default_rng(0), 4096, deadline=clock.now())
    aq.LevelFree().run_pilot(gaussian.walk(high=4.0)[0], pilot)
    assert pilot.steps < 50_000
    assert "allow more time" in " ".join(pilot.context.warnings)


def test_two_modes_in_twenty_dimensions_are_found_with_their_shares():
    def log_gain(u):
        along = aq.norm_ppf(u).sum(axis=0) / math.sqrt(20)
        return np.where((along > 5) | (along < -5.2), 0.0, -math.inf)

    centres, chances = find_modes(log_gain, 20, Pilot(Context(), np.random.default_rng(0), 1))
    along = centres.sum(axis=1) / math.sqrt(20)
    assert np.abs(along) == pytest.approx(5.3, abs=0.25)
    lesser = ndtr(-5.2) / (ndtr(-5.2) + ndtr(-5))
    assert chances[along < 0].sum() / chances.sum() == pytest.approx(lesser, abs=0.12)


def test_a_fit_to_many_coordinates_drops_those_that_do_not_matter():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(31, 2000))
    network = new_network(choose_inputs(points), (32, 16), np.zeros(1), rng)
    targets = np.array([points[3] + rng.normal(0, 0.5, 2000), np.ones(2000)])
    trainer = Trainer(network, points, targets, values._loss, 1.0, Pilot(Context(), rng, 1))
    trainer.descend(1500, 0.015, 0.0)
    inputs, first = trainer.network[:2]
    sizes = np.linalg.norm(first[1 : len(inputs.rows) + 1], axis=1)
    assert sizes[doubtful(inputs) & (inputs.rows != 3)].max() < 0.05 * sizes[inputs.rows == 3][0]

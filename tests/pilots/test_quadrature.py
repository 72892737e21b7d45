"""The solution on a grid, for chains of one coordinate."""

import dataclasses
import json
import math

import gaussian
import numpy as np
import pytest
from exact import assert_agrees, ruin
from hypothesis import given
from hypothesis import strategies as st
from made_up import made_up

import arrayrqmc as aq
from arrayrqmc.compiler import model_spec
from arrayrqmc.importance import Polygons, Steering, parts_of
from arrayrqmc.importance.polygons import BINS, bind_polygons
from arrayrqmc.importance.surfaces import curve_through
from arrayrqmc.pilots import Pilot, Prober
from arrayrqmc.pilots.learning.quadrature import solve_on_grid
from arrayrqmc.splitting import Context


def solved(event):
    with np.errstate(all="ignore"):
        pilot = Pilot(Context(), np.random.default_rng(0), 1024)
        return solve_on_grid(Prober(model_spec(event), pilot))


def rough_polygons(seed, spread):
    rng = np.random.default_rng(seed)
    edges = np.append(0, np.sort(np.append(rng.random(BINS - 1), 1)))
    return Polygons(0.0, 4.0, edges, np.exp(rng.normal(0, spread, (3, BINS + 1))))


@pytest.mark.parametrize("threshold", [5.0, 20.0, 150.0])
def test_the_solution_is_near_the_exact_probability(threshold):
    event, exact = gaussian.laplace(threshold)
    assert solved(event).forecast[0] == pytest.approx(math.log(exact), rel=0.02)


@given(st.integers(0, 2**32), st.floats(-10, 10))
def test_draws_rise_with_the_points_and_their_weights_undo_the_density(seed, state):
    count = 2**16
    u, log_weight = (np.arange(count)[None] + 0.5) / count, np.zeros(count)
    bind_polygons(rough_polygons(seed, 0.7), np.full((1, count), state), u, log_weight)(count)
    assert np.all(np.diff(u[0], prepend=0, append=1) > 0)
    np.testing.assert_allclose(np.exp(log_weight).cumsum() / count, u[0], atol=2e-3)


@pytest.mark.parametrize("sampler", ["mc", "array-rqmc"])
def test_no_bias_under_bad_polygons(sampler):
    event, exact = gaussian.laplace(3.0)
    form = curve_through(np.arange(4.0), np.array([-1.0, -3.0, -2.0, -1.5]))
    method = aq.LevelFree(made_up(event, form, Steering(step=rough_polygons(0, 0.5))))
    result = aq.estimate(event, method, sampler=sampler, n=4, replications=100_000, rng=1)
    assert result.pilot_steps == 0
    assert_agrees(result, exact, 0.01)


def test_the_default_method_uses_it_and_saves_it(tmp_path):
    (event, exact), path = gaussian.laplace(60.0), tmp_path / "result.json"
    result = aq.estimate(event, n=512, rng=1)
    assert_agrees(result, exact, 0.01)
    aq.save(result, path)
    steering = parts_of(aq.load(path, event).importance).steering.step
    assert np.array_equal(steering.densities, parts_of(result.importance).steering.step.densities)
    path.write_text(json.dumps(json.loads(path.read_text())).replace("[257, 129]", "[129, 257]"))
    with pytest.raises(ValueError, match="polygons"):
        aq.load(path, event)


def two_lanes(x, u, params):
    """Its one number holds a lane, far finer than a grid. In the second lane the drift is up."""
    level, lane = round(x, 3), x - round(x, 3) > 1e-4
    level = gaussian.laplace_step(level, u, (1 - params[0] if lane else params[0],))
    return round(level, 3) + 2e-4 * (lane or 0.5 < u < 0.51)


def test_a_grid_that_is_too_coarse_is_not_trusted():
    assert solved(gaussian.laplace(step=two_lanes)[0]) is None


def test_a_walk_with_no_floor_has_no_grid():
    assert solved(dataclasses.replace(gaussian.laplace()[0], stop=lambda x: False)) is None


def fussy_step(x, u, params):
    if abs(x - round(x, 1)) > 1e-9:
        raise ValueError("no chain comes here")
    return round(x + (-0.1 if u < params[0] else 0.1), 1)


def test_a_model_may_fail_between_the_states_that_it_reaches(monkeypatch):
    monkeypatch.setattr("arrayrqmc.pilots.learning.learn.enumerate_states", lambda prober: None)
    result = aq.estimate(gaussian.laplace(1.45, step=fussy_step)[0], n=512, rng=1)
    assert_agrees(result, ruin(0.3, 15, start=10), 0.01)


def leaky_step(x, u, params):
    return x + 100 if 1e-7 < u < 1.2e-7 else gaussian.laplace_step(x, u, params)


@pytest.mark.parametrize("threshold", [35.0, 60.0])
def test_a_jump_that_lies_between_the_nodes_is_not_overlooked(threshold):
    """It carries about a fifth of the probability, or nearly all."""
    assert solved(gaussian.laplace(threshold, step=leaky_step)[0]) is None

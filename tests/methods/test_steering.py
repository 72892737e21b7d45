"""Steering: no bias however bad it is, and an answer where splitting alone has none."""

import dataclasses
import json
import math

import gaussian
import numpy as np
import pytest
from exact import JUMP_EXACT, assert_agrees, at_floor, birth_death, jump, position, ruin, walk
from made_up import bad_law, made_up

import arrayrqmc as aq
from arrayrqmc.importance import Steering, parts_of
from arrayrqmc.importance.modes import Modes
from arrayrqmc.importance.surfaces import curve_through

samplers = pytest.mark.parametrize("sampler", ["mc", "array-rqmc"])

#: It goes up by one with probability 1e-9, and by three with 1e-12.
SLIVERS = walk((0.5, 1 - 1e-9 - 1e-12, 1 - 1e-12), threshold=4)
SLIVERS_EXACT = 1 - (1 - 1e-12)  # as a float has it


def run(problem, method=None, **options):
    return aq.estimate(problem, method, **{"n": 512, "replications": 60, "rng": 1} | options)


def assert_unbiased_at_4(event, exact, steering, sampler):
    """V rises and falls at random, and the population is four chains, scouts included."""
    scores = np.linspace(-1, 1, 9) * event.threshold
    form = curve_through(scores, np.random.default_rng(0).uniform(-3, -1, 9))
    method = aq.LevelFree(made_up(event, form, steering))
    result = run(event, method, sampler=sampler, n=4, replications=100_000)
    assert result.pilot_steps == 0
    assert_agrees(result, exact, 0.012)


@pytest.mark.parametrize(
    ("modes", "sampler"),
    [(None, "mc"), (Modes(np.array([[-1.0], [2.0]]), np.array([0.2, 0.1])), "array-rqmc")],
)
def test_no_bias_under_a_bad_v_and_a_law_that_leads_away(modes, sampler):
    event, exact = gaussian.walk(high=1.0)
    assert_unbiased_at_4(event, exact, Steering(step=bad_law(-0.1, modes)), sampler)


@samplers
def test_no_bias_under_a_table_of_another_model(sampler):
    table = parts_of(run(birth_death(0.6, threshold=3)).importance)[1].outcomes
    steering = Steering(step=bad_law(-0.3), outcomes=table)
    assert_unbiased_at_4(birth_death(threshold=4), ruin(0.3, 4), steering, sampler)


RARE_START = aq.RareEvent(
    aq.Chain(lambda x, u: x + u, lambda u: aq.expon_ppf(u)), position, 1, horizon=1
)


@samplers
def test_no_bias_under_a_bad_law_for_the_start(sampler):
    steering = Steering(bad_law(-0.5), bad_law(-0.5))
    assert_unbiased_at_4(RARE_START, 1 - 1 / math.e, steering, sampler)


def test_a_rare_start():
    result = run(dataclasses.replace(RARE_START, threshold=25))
    assert_agrees(result, math.exp(-24) - math.exp(-25), 0.005)


@samplers
def test_moves_that_are_rare_in_themselves(sampler):
    assert_agrees(run(SLIVERS, sampler=sampler), SLIVERS_EXACT, 0.003)


def test_without_steering_they_never_happen_and_it_says_so():
    with pytest.warns(aq.ReliabilityWarning, match="died out"):
        assert run(SLIVERS, aq.LevelFree(steering=False)).mean == 0
    with pytest.raises(TypeError, match="True or False"):
        aq.LevelFree(steering="off")


def test_steering_follows_a_users_own_v():
    assert_agrees(run(SLIVERS, aq.LevelFree(lambda x: 9.0 * x)), SLIVERS_EXACT, 0.003)


def racing_step(x, u):
    """The second of two parts fails at rate 1e-7, in the middle of the first uniform's range."""
    down, clock = x
    move = aq.discrete_ppf(u[0], (1.0, 1e-7, 1.0))
    return down + 1 if move == 1 else down + 10 * move - 10, clock + aq.expon_ppf(u[1])


def test_a_sliver_beside_a_clock():
    chain = aq.Chain(racing_step, (0, 0.0), uniforms=2)
    event = aq.RareEvent(
        chain, lambda x: x[0] if x[0] < 4 and x[1] < 1 else 0, 3, lambda x: not 0 < x[0] < 3
    )
    in_time = 1 - 2.5 / math.e
    assert_agrees(run(event), (1e-7 / (2 + 1e-7)) ** 3 * in_time, 0.01)


def leaky_step(x, u):
    return x + 10 if u > 1 - 1e-9 else x + 0.5 + u


def leaky_steps(x, u):
    return np.where(u > 1 - 1e-9, x + 10, x + 0.5 + u)


def interpreted_step(x, u):
    return leaky_step(x, float(str(u)))


@pytest.mark.filterwarnings("ignore:the model runs interpreted")
@pytest.mark.parametrize(
    ("chain", "factor"),
    [
        (aq.Chain(leaky_steps, 0.0, vectorized=True), 1),
        (aq.Chain(interpreted_step, 0.0), 1),
        (aq.Chain(leaky_step, 0.0, likelihood=lambda x, y: 0.5 if y > x + 9 else 1.0), 0.5),
    ],
    ids=["vectorized", "interpreted", "with a likelihood"],
)
@pytest.mark.long
def test_one_far_jump(chain, factor):
    assert_agrees(run(aq.RareEvent(chain, position, 9, horizon=3)), 3e-9 * factor, 0.02)


def seeding_step(x, u):
    np.random.seed(int(u * 2**32))  # noqa: NPY002
    return x + 1 if np.random.random() < 0.3 else x - 1  # noqa: NPY002


@pytest.mark.long
def test_no_harm_to_a_step_that_only_seeds_a_generator():
    event = aq.RareEvent(aq.Chain(seeding_step, 1), position, 5, at_floor)
    on, off = (
        run(event, aq.LevelFree(steering=each), n=64, replications=100) for each in (True, False)
    )
    assert_agrees(on, ruin(0.3, 5), 0.05)
    assert on.variance * on.steps < 2.5 * off.variance * off.steps


def fragile_step(x, u):
    return x + (-1, 1)[int(1.4 * u + 2e-12 / u)]


def test_a_model_that_fails_on_extreme_uniforms_runs_unsteered():
    event = aq.RareEvent(aq.Chain(fragile_step, 1), position, 5, at_floor)
    with pytest.warns(UserWarning, match="steering is off.*IndexError"):
        assert_agrees(run(event), ruin(2 / 7, 5), 0.01)


@pytest.fixture(scope="module", params=["table", "network"])
def solved(request):
    event, exact = (SLIVERS, SLIVERS_EXACT) if request.param == "table" else gaussian.walk()
    return event, exact, run(event)


def test_a_function_keeps_its_gain_when_saved_and_loaded(solved, tmp_path):
    event, exact, first = solved
    aq.save(first.importance, tmp_path / "function.json")
    aq.save(first, tmp_path / "estimate.json")
    direct = run(event, aq.LevelFree(first.importance), rng=2)
    assert_agrees(direct, exact, 0.01)
    for function in (
        aq.load(tmp_path / "function.json"),
        aq.load(tmp_path / "estimate.json", event).importance,
    ):
        again = run(event, aq.LevelFree(function), rng=2)
        assert again.pilot_steps == 0
        assert np.array_equal(again.values, direct.values)


def test_a_loaded_function_needs_the_problem_only_to_read_its_score(tmp_path):
    event = gaussian.walk()[0]
    learned = made_up(event, curve_through(np.arange(2.0), np.array([-2.0, 0])), Steering())
    aq.save(learned, tmp_path / "f")
    assert aq.load(tmp_path / "f", event).log((10.0, 3)) == pytest.approx(-1)
    with pytest.raises(TypeError, match=r"load\(path, problem\)"):
        aq.load(tmp_path / "f")((10.0, 3))
    aq.save(run(jump()).importance, tmp_path / "f")
    assert aq.load(tmp_path / "f")(1) == pytest.approx(JUMP_EXACT)


def test_a_file_whose_arrays_do_not_fit_is_refused(solved, tmp_path):
    aq.save(solved[2].importance, tmp_path / "f")
    content = json.loads((tmp_path / "f").read_text())
    arrays = content["function"]["arrays"]
    for name, array in arrays.items():
        if math.prod(array["shape"]) > 1:
            emptied = array | {"shape": [0, *array["shape"][1:]], "data": ""}
            content["function"]["arrays"] = arrays | {name: emptied}
            (tmp_path / "f").write_text(json.dumps(content))
            with pytest.raises(ValueError, match="damaged"):
                aq.load(tmp_path / "f")


def test_slivers_that_other_rates_have_moved_are_found_again():
    wider = walk((0.5, 1 - 1e-9 - 3e-12, 1 - 3e-12), threshold=4)
    result = run(wider, aq.LevelFree(run(SLIVERS).importance))
    assert result.pilot_steps > 0
    assert_agrees(result, 1 - (1 - 3e-12), 0.003)

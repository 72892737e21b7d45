"""The library's choice of a method for a mean."""

import json
import math

import means
import numpy as np
import pytest
from exact import assert_agrees, position, walk

import arrayrqmc as aq
from arrayrqmc.methods.choice import choose_method
from arrayrqmc.pilots import Pilot
from arrayrqmc.splitting import Context

EASY = means.normal(base=1.0, power=0.1)
#: A tenth of it comes from paths of probability 1e-9.
HIDDEN = means.normal(base=1.0, jump=1e8, level=24.0)


def method_of(problem, **options):
    return aq.estimate(problem, rng=1, replications=8, **options).origin["method"]


@pytest.mark.long
def test_an_easy_mean_gets_the_values_of_crude():
    chosen, crude = (aq.estimate(EASY[0], method, rng=1) for method in (None, aq.Crude()))
    assert chosen.origin["method"] == "Crude"
    assert np.array_equal(chosen.values, crude.values)
    assert chosen.pilot_steps > 0 == crude.pilot_steps


@pytest.mark.parametrize(("problem", "exact"), [HIDDEN, means.queue()], ids=["sum", "steady"])
def test_rare_paths_get_level_free(problem, exact):
    result = aq.estimate(problem, rtol=0.02, rng=1)
    assert result.origin["method"] == "LevelFree"
    assert "LevelFree" in result._repr_html_()
    assert_agrees(result, exact, 0.01)


@pytest.mark.long
def test_a_sliver_of_the_uniform_between_two_common_moves_is_found():
    def step(x, u):
        return 2 if 0.4 <= u < 0.4 + 2.0**-30 else int(u > 0.4)

    problem = aq.Expectation(aq.Chain(step, 0), lambda x: 2.0**30 * (x == 2) + x, horizon=4)
    assert_agrees(aq.estimate(problem, rtol=0.02, rng=1), 4 * 1.6, 0.01)


def test_long_cycles_keep_crude_with_enough_chains_to_see_them():
    problem, exact = means.queue(up=0.48, level=1)
    result = aq.estimate(problem, atol=5.0, rng=1)
    assert (result.origin["method"], result.n > 512) == ("Crude", True)
    assert_agrees(result, exact, 0.15)


@pytest.mark.parametrize("given", [{"n": 512}, {"sampler": "array-rqmc"}])
def test_nothing_is_chosen_if_the_user_gives_a_sampler_or_n(given):
    assert method_of(HIDDEN[0], **given) == "Crude"


def test_compare_and_convergence_keep_crude():
    tables = (
        aq.compare(HIDDEN[0], replications=4, rng=1),
        aq.convergence(HIDDEN[0], n=[64, 128], replications=4, rng=1),
    )
    assert {row.method for table in tables for row in table} == {"Crude"}


@pytest.mark.parametrize("method", [None, aq.LevelFree()])
def test_a_well_that_is_seldom_entered_and_never_left_gets_a_warning(method):
    with pytest.warns(aq.ReliabilityWarning, match=r"do not regenerate .* near the state [34]\d"):
        aq.estimate(means.queue(level=1, crest=20)[0], method, replications=8, rng=1)


@pytest.mark.long
def test_a_far_jump_that_drifts_back_is_no_trap():
    def step(x, u):
        return 10**7 if u > 1 - 2.0**-50 else max(x - 1, 0) if x else int(u > 0.5)

    result = aq.estimate(aq.SteadyState(aq.Chain(step, 0), lambda x: x == 1), rng=1)
    assert result.mean == pytest.approx(1 / 3, rel=1e-3)


@pytest.mark.long
def test_a_model_that_fails_only_far_out_still_runs_and_says_what_is_not_known():
    problem = aq.Expectation(EASY[0].chain, horizon=16, final=lambda x, _: math.sqrt(26 - x[0]))
    with pytest.warns(UserWarning, match="fails on very unlikely paths"):
        assert method_of(problem) == "Crude"


def test_a_vectorized_model():
    chain = aq.Chain(lambda x, u: x + aq.norm_ppf(u), 0.0, vectorized=True)
    problem = aq.Expectation(chain, final=lambda x: (np.exp(2 * x), x * x), horizon=4)
    result = aq.estimate(problem, rtol=0.02, rng=1)
    assert result.origin["method"] == "LevelFree"
    assert_agrees(result, [math.exp(8), 4], 0.01)


@pytest.mark.filterwarnings("ignore:the model runs interpreted", "ignore:object states cannot")
def test_object_states_are_told_when_rare_paths_matter():
    chain = aq.Chain(lambda x, u: {"far": u > 1 - 1e-9}, {"far": False})
    problem = aq.Expectation(chain, final=lambda x: 1.0 * x["far"], horizon=1)
    with pytest.warns(aq.ReliabilityWarning, match="states that are objects"):
        assert_agrees(aq.estimate(problem, replications=16, rng=1), 1e-9, 0.3)


@pytest.mark.long
def test_a_checkpoint_goes_on_with_its_own_method(tmp_path):
    """A file that began under `Crude` is what an earlier release leaves."""
    for method in (aq.Crude(), None):
        path = tmp_path / str(method)
        first = aq.estimate(HIDDEN[0], method, replications=8, rng=1, checkpoint=path)
        lines = path.read_bytes().splitlines(keepends=True)
        assert [json.loads(line)["kind"] for line in lines[1:3]] == ["pilot", "size"]
        for kept in (2, len(lines)):
            path.write_bytes(b"".join(lines[:kept]))
            longer = aq.estimate(HIDDEN[0], replications=10, checkpoint=path)
            assert longer.origin["method"] == ("Crude" if method else "LevelFree")
            assert np.array_equal(longer.values[:8], first.values)


def two_failures(x, u):
    return x + u[2] + (1e7 if u[0] < 1e-3 and u[1] < 1e-4 else 0.0)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.long
def test_two_rare_failures_in_one_step_are_found_beside_an_ordinary_payoff(seed):
    problem = aq.Expectation(aq.Chain(two_failures, 0.0, uniforms=3), final=position, horizon=5)
    assert_agrees(aq.estimate(problem, rtol=0.04, rng=seed), 7.5, 0.021)


@pytest.mark.long
def test_a_fair_game_is_won_by_long_paths_and_not_by_rare_ones():
    chain = walk((0.0, 0.5, 1.0)).chain
    problem = aq.Expectation(chain, final=lambda x: x > 1, stop=lambda x: x <= 0 or x >= 300)
    for seed in range(8):
        pilot = Pilot(Context(), np.random.default_rng(seed), 4096)
        assert choose_method(problem, pilot).method == aq.Crude()

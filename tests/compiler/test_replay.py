"""The net under the compiler: a sample of every run is replayed in Python."""

import json

import numpy as np
import pytest
from exact import BD_EXACT, LEVELS, assert_agrees, birth_death, position
from scipy import stats

import arrayrqmc as aq
from arrayrqmc.compiler import backend


def two_faced(x):
    """0 in Python and 1 under numba, which gives a variable one type. No guard knows of this."""
    amount = 1 if x > 0 else 0.5
    return 0 if isinstance(amount, int) else 1


def near_the_top(x, name, params):
    return two_faced(x) if x == 9 and params[0] == name else 0


STEP, STOP, IMPORTANCE, VALUE, NONE = range(5)


def event_with_a_fault_in(name):
    def step(x, u, params):
        return x - 1 if u < 0.7 - 0.5 * near_the_top(x, STEP, params) else x + 1

    return aq.RareEvent(
        aq.Chain(step, 1, params=(name,)),
        position,
        10,
        stop=lambda x, params: x <= 0 or near_the_top(x, STOP, params) > 0,
        value=lambda x, params: 1.0 + near_the_top(x - 1, VALUE, params),
    )


def run(event, **options):
    method = aq.FixedEffort(LEVELS, importance=lambda x, p: x - near_the_top(x, IMPORTANCE, p))
    return aq.estimate(event, method, **{"n": 64, "replications": 24, "rng": 1} | options)


@pytest.mark.parametrize(
    ("fault", "name"),
    [(STEP, "step"), (STOP, "stop"), (IMPORTANCE, "importance"), (VALUE, "value")],
)
def test_a_difference_near_the_rare_set_is_caught(fault, name):
    with pytest.warns(UserWarning, match=rf"interpreted.*{name} gives .* compiled.*state (9|10)"):
        result = run(event_with_a_fault_in(fault))
    assert_agrees(result, BD_EXACT, 0.06)


def test_a_sound_model_stays_compiled():
    assert_agrees(run(event_with_a_fault_in(NONE)), BD_EXACT, 0.06)


def test_a_checkpoint_remembers_that_its_model_runs_interpreted(tmp_path):
    path, event = tmp_path / "run", event_with_a_fault_in(STEP)
    with pytest.warns(UserWarning, match="interpreted"):
        first = run(event, checkpoint=path, replications=2)
    with pytest.warns(UserWarning, match="interpreted"):
        longer = run(event, checkpoint=path, replications=4)
    assert np.array_equal(longer.values[:2], first.values)
    kinds = [json.loads(line).get("kind") for line in path.read_text().splitlines()]
    assert kinds.index("interpreted") < kinds.index("replications")


@pytest.mark.parametrize("method", [aq.FixedEffort(LEVELS), aq.LevelFree()], ids=str)
def test_the_sample_does_not_change_the_estimate(method, monkeypatch):
    sampled = aq.estimate(birth_death(), method, n=128, replications=4, rng=1)
    monkeypatch.setattr(backend, "sampled", lambda move, sample, starting: move)
    plain = aq.estimate(birth_death(), method, n=128, replications=4, rng=1)
    assert np.array_equal(sampled.values, plain.values)


def binomial_step(x, u):
    """Near 1 its outcome rests on the last digit of a power, which numba rounds its own way."""
    count, mass = 0, (1 - x / 50) ** 50
    covered = mass
    while covered < u and count < 50:
        mass *= (50 - count) / (count + 1) * x / (50 - x)
        count, covered = count + 1, covered + mass
    return count


def test_rounding_at_the_last_uniforms_is_no_reason_to_interpret():
    event = aq.RareEvent(aq.Chain(binomial_step, 1), lambda x: x, 12, lambda x: x == 0)
    counts = np.arange(51)
    matrix = stats.binom.pmf(counts, 50, counts[:, None] / 50)
    exact = aq.theory.hitting_probability(matrix, counts >= 12, [0])[1]
    assert_agrees(aq.estimate(event, n=1024, rng=1), exact, 0.01)

"""The many ways to write one model all give one answer.

Nearly every model here is the same birth-death chain. Under MC and one seed, each must repeat the
reference run value for value, and the reference is checked against the exact answer. Warnings are
errors, so a model that is not expected to run interpreted is also shown to compile.
"""

import dataclasses
import functools
import math
import types
from typing import NamedTuple

import numba
import numpy as np
import pytest
import scipy.special
import scipy.stats
from exact import BD_EXACT, LEVELS, assert_agrees, at_floor, birth_death, position

import arrayrqmc as aq

DOWN = 1 - 0.3
NORMAL_DOWN = float(scipy.special.ndtri(DOWN))
DOWN_BY_STATE = np.full(11, DOWN)


def run(event, sampler="mc", n=128, replications=4):
    method = aq.FixedEffort(LEVELS)
    return aq.estimate(event, method, sampler=sampler, n=n, replications=replications, rng=1)


def assert_is_birth_death(step, start=1, score=position, stop=at_floor, up=0.3, **options):
    event = aq.RareEvent(aq.Chain(step, start, **options), score, 10, stop=stop)
    np.testing.assert_array_equal(run(event).values, run(birth_death(up)).values)


def interpreted(cause):
    return pytest.warns(UserWarning, match=f"runs interpreted.*{cause}")


def move(u):
    return -1 if u < DOWN else 1


def step(x, u):
    return x + move(u)


def first_at_floor(x):
    return x[0] <= 0


def test_the_reference_is_right():
    assert_agrees(run(birth_death(), n=1024, replications=200), BD_EXACT, 0.02)


class Queue(NamedTuple):
    length: int
    waited: float
    served: bool


def queue_step(x, u):
    return Queue(x.length + (move(u) if x.served is True else 1), x.waited + 0.5, x.served)


def in_place(x, u):
    x[0] += move(u)
    x[1] += 0.5
    return x


def test_a_named_tuple_may_hold_a_truth_value():
    assert_is_birth_death(queue_step, Queue(1, 0, True), lambda x: x.length, first_at_floor)


def consistent_length(x):
    """The queue's length, unless the half steps beside it were truncated."""
    return x[0] if (x[0] + 2 * x[1]) % 2 == 1 else -1


@pytest.mark.parametrize("start", [1, np.int8(1), np.float32(1), np.array(1.0), True])
def test_a_number_is_promoted_to_float(start):
    def shifted(x, u):
        return math.floor(x) + move(u) + 0.5

    assert_is_birth_death(shifted, start, stop=lambda x: x == 0.5)


@pytest.mark.parametrize(
    ("step", "start"),
    [
        (lambda x, u: [x[0] + move(u), x[1] + 0.5], (1, 0)),
        (queue_step, Queue(1, 0, True)),
        (in_place, [1, 0]),
        (in_place, np.array([1, 0])),
        (in_place, np.array([1, 0], np.float32)),
    ],
    ids=["tuple", "named tuple", "list", "int array", "float32 array"],
)
@pytest.mark.long
def test_coordinates_are_promoted_to_float(step, start):
    assert_is_birth_death(step, start, consistent_length, first_at_floor)
    assert list(start[:2]) == [1, 0]


def test_an_integer_array_can_index():
    def indexing(x, u):
        rates = x * 1.0
        rates[0] = DOWN_BY_STATE[x[0]]
        x[0] += -1 if u < rates[0] else 1
        return x

    assert_is_birth_death(indexing, np.array([1, 0]), lambda x: x.sum(), first_at_floor)


def test_an_integer_array_that_indexes_and_stores_floats_is_not_truncated():
    def mixed(x, u):
        x[0] += -1 if u < DOWN_BY_STATE[x[0]] else 1
        x[1] += 0.5
        return x

    with interpreted("Python object"):
        assert_is_birth_death(mixed, np.array([1, 0]), consistent_length, first_at_floor)


def test_an_array_of_bools_stays_one():
    def failed(working):
        count = 0
        for flag in working:
            count += not flag
        return count

    def fail_or_repair(working, u):
        count = failed(working)
        k = count - 1 if u < DOWN else count
        working[k] = ~working[k]
        return working

    assert_is_birth_death(fail_or_repair, np.arange(10) >= 1, failed, lambda x: x[0])


def test_an_object_state_is_cloned_deeply():
    def nested(x, u):
        x["path"].append(x["path"][-1] + move(u))
        return x

    start = {"path": [1]}
    with interpreted("Python object"):
        assert_is_birth_death(nested, start, lambda x: x["path"][-1], lambda x: x["path"][-1] <= 0)
    assert start == {"path": [1]}


@dataclasses.dataclass
class Walker:
    down: float

    def move(self, u):
        return -1 if u < self.down else 1

    def __call__(self, x, u):
        return x + self.move(u)


def with_keywords(x, u, size=1, *, inner, rise=1):
    return x - size if u < inner else x + rise


ufunc_sign = numba.vectorize(lambda z: -1 if z < 0 else 1)

CALLABLES = {
    "partial with keywords": functools.partial(with_keywords, inner=DOWN),
    "object that calls its own method": Walker(DOWN),
    "bound method": Walker(DOWN).__call__,
    "ndtri and a ufunc": lambda x, u: x + ufunc_sign(scipy.special.ndtri(u) - NORMAL_DOWN),
}


@pytest.mark.parametrize("name", CALLABLES)
@pytest.mark.long
def test_any_kind_of_callable_compiles(name):
    assert_is_birth_death(CALLABLES[name])


def test_scipy_stats_runs_interpreted():
    def normal(x, u):
        return x - 1 if scipy.stats.norm.ppf(u) < NORMAL_DOWN else x + 1

    event = aq.RareEvent(aq.Chain(normal, 1), position, 3, stop=at_floor)
    options = {"sampler": "mc", "n": 16, "replications": 3, "rng": 1}
    with interpreted(""):
        slow = aq.estimate(event, aq.FixedEffort([2]), **options)
    fast = aq.estimate(birth_death(threshold=3), aq.FixedEffort([2]), **options)
    np.testing.assert_array_equal(slow.values, fast.values)


def test_the_warning_names_what_cannot_compile():
    with interpreted(r"cannot compile sum\("):
        assert_is_birth_death(lambda x, u: (x[0] + move(u), 0), (1, 0), np.sum, first_at_floor)


def test_integer_powers_neither_vanish_nor_wrap():
    def powers(x, u):
        one = 1 if x < 8 else round(2**-x * 256 * 1000**x / 1000.0**x * 2 ** (x - 8))
        return x + one * move(u)

    assert_is_birth_death(powers)


@dataclasses.dataclass
class Settings:
    share: float
    name: str = "queue"


SWEEP = """
table, array, passed = {"share": 0.1, "name": "queue"}, np.array([0.1]), Settings(0.1)

def share_of(settings):
    return settings.share

def enclose(closed):
    def step(x, u):
        up = table["share"] + array[0] + share_of(passed) + module.get() + closed[0]
        return x + 1 if u < up else x - 1
    return step

step = enclose([0.1])
"""


@pytest.mark.parametrize(
    "change",
    [
        "table['share'] = 0.2",
        "array[0] = 0.2",
        "passed.share = 0.2",
        "module.share = 0.2",
        "step = enclose([0.2])",
    ],
)
@pytest.mark.long
def test_a_changed_value_is_never_stale(change):
    module = types.ModuleType("helpers")
    exec("share = 0.1\ndef get(): return share", vars(module))
    scope = {"np": np, "Settings": Settings, "module": module}
    for source, up in [(SWEEP, 0.5), (change, 0.6)]:
        exec(source, scope)
        event = aq.RareEvent(aq.Chain(scope["step"], 1), position, 2, stop=at_floor)
        result = aq.estimate(event, aq.Crude(), sampler="array-rqmc", n=1024, replications=3, rng=1)
        assert result.mean == pytest.approx(up, abs=1 / 1024)


def test_compiled_helpers_see_a_changed_global_and_keep_their_signature():
    scope = {"down": 0.6}
    scope["lazy"] = numba.njit(eval("lambda u: u < down", scope))
    typed = numba.njit("int64(float64)")(eval("lambda u: -1.5 if lazy(u) else 1.5", scope))
    assert typed(0.65) == 1
    scope["down"] = DOWN
    assert_is_birth_death(lambda x, u: x + typed(u))
    assert typed(0.65) == 1  # the user's own compiled function is left as it was


class Rates(NamedTuple):
    down: np.ndarray
    moves: list
    floor: int


def test_new_params_compile_nothing():
    def tabled(x, u, rates):
        return x + rates.moves[int(u >= rates.down[x, 0])]

    def stop(x, rates):
        return x <= rates.floor

    def check(up, rows):
        table = np.full((2, rows), 1 - up).T
        assert_is_birth_death(tabled, stop=stop, up=up, params=Rates(table, [-1, 1], 0))

    check(0.3, 10)
    with numba.core.event.install_recorder("numba:compile") as compilations:
        check(0.4, 20)
    assert not compilations.buffer


def test_params_may_hold_what_numba_cannot():
    with interpreted("function"):
        assert_is_birth_death(lambda x, u, params: x + params[0](u), params=(move,))


@pytest.mark.parametrize("sampler", ["mc", "rqmc", "array-rqmc"])
def test_a_random_start_and_64_uniforms(sampler):
    def wide(x, u):
        for value in u:
            if not 0 < value < 1:
                raise ValueError("a uniform is 0 or 1")
        return x + move(u[63])

    chain = aq.Chain(wide, lambda u: 1 + (u[0] < u[1]), uniforms=64, start_uniforms=2)
    event = aq.RareEvent(chain, position, 10, stop=at_floor)
    from_two = BD_EXACT * (1 + DOWN / 0.3)
    assert_agrees(run(event, sampler, 1024, 60), (BD_EXACT + from_two) / 2, 0.03)


@pytest.mark.parametrize(("horizon", "exact"), [(2, 0.09), (3, 0.09), (4, 0.1278)])
def test_a_hit_on_the_last_step_counts(horizon, exact):
    event = aq.RareEvent(aq.Chain(numba.njit(step), 1), position, 3, horizon=horizon)
    result = aq.estimate(event, aq.FixedEffort([2]), n=1024, replications=50, rng=1)
    assert_agrees(result, exact, 0.01)

"""Trouble is said, never hidden; and the library works in awkward processes."""

import json
import math
import os
import shutil
import signal
import subprocess
import sys
import textwrap
import time
import traceback
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from exact import BD_EXACT, LEVELS, assert_agrees, at_floor, birth_death, position, walk

import arrayrqmc as aq
from arrayrqmc.parallel.scheduler import Scheduler

TABLE = np.ones(3)


def run(event, method=None, **options):
    options = {"sampler": "array-rqmc", "n": 256, "replications": 4, "rng": 0} | options
    return aq.estimate(event, method or aq.FixedEffort(LEVELS), **options)


def faulty_step(x, u, params):
    """A walk that fails at 8, a state that no short trial reaches."""
    fault = params[0] if x == 8 else 0
    if fault == 1:
        return math.nan
    if fault == 2:
        raise KeyError("no rate for this state")
    if fault == 3:
        return TABLE[int(x)]
    if fault == 4:
        return 1 / (x - 8)
    if fault == 5:
        return math.sqrt(7 - x)
    return x - 1 if u < 0.7 else x + 1


def nan_if(fault):
    return lambda x, params: math.nan if x == 8 and params[0] == fault else x


@pytest.fixture(params=[(), ("text",)], ids=["compiled", "interpreted"])
def run_faulty(request):
    """numba cannot be given a string, so one among the params makes the model run interpreted."""

    def run_with(fault):
        chain = aq.Chain(faulty_step, 1.0, params=(fault, *request.param))
        event = aq.RareEvent(chain, nan_if(6), 10, stop=at_floor)
        sampler = aq.ArrayRQMC(order=nan_if(8))
        with pytest.warns(UserWarning, match="interpreted") if request.param else nullcontext():
            run(event, aq.FixedEffort(LEVELS, importance=nan_if(7)), sampler=sampler)

    return run_with


@pytest.mark.parametrize(
    ("fault", "name"), [(1, "step"), (6, "score"), (7, "importance"), (8, "order")]
)
def test_nan_names_the_function_state_and_uniforms(run_faulty, fault, name):
    with pytest.raises(
        aq.SimulationError, match=rf"{name} returned NaN at state 8.0.*uniforms 0\."
    ):
        run_faulty(fault)


@pytest.mark.parametrize(
    ("fault", "error"), [(2, KeyError), (3, IndexError), (4, ZeroDivisionError), (5, ValueError)]
)
def test_an_exception_is_the_users_own(run_faulty, fault, error):
    with pytest.raises(error) as caught:
        run_faulty(fault)
    assert traceback.extract_tb(caught.tb)[-1].name == "faulty_step"


@pytest.mark.parametrize(
    ("start", "returned"), [(1, None), ((1, 0), 1), ((1, 0), (1, 0, 0)), (1, 2**60)]
)
def test_a_state_of_the_wrong_form(start, returned):
    event = aq.RareEvent(aq.Chain(lambda x, u: returned, start), lambda x: 0, 1, horizon=5)
    with pytest.raises(TypeError, match=r"state.*(returned|not) "):
        run(event, aq.Crude())


GENERATOR = np.random.default_rng(0)


@pytest.mark.parametrize(
    "draw",
    [
        lambda x, u: GENERATOR.random(),
        lambda x, u: u if x < 8 else GENERATOR.random(),
        lambda x, u: u if x < 8 else np.random.random(),  # noqa: NPY002
    ],
    ids=["generator", "generator, rarely", "numpy, rarely"],
)
def test_own_random_numbers_warn(draw):
    chain = aq.Chain(lambda x, u: x - 1 if draw(x, u) < 0.7 else x + 1, 1)
    with pytest.warns(UserWarning, match="random numbers of its own"):
        run(aq.RareEvent(chain, position, 10, stop=at_floor), replications=2)


@pytest.mark.parametrize("method", [aq.Crude(), aq.FixedEffort("auto")], ids=["crude", "pilot"])
@pytest.mark.long
def test_a_chain_that_never_stops_fails_fast_at_any_n(method):
    always_up = walk((0.0, 0.0, 1.0), threshold=1e15)
    with pytest.raises(aq.SimulationError, match=r"after 1,000,000 steps.*Limits\(path="):
        run(always_up, method, n=2**20)


def test_the_path_limit_is_adjustable():
    hundred_steps = walk((0.0, 0.0, 1.0), threshold=101)
    assert run(hundred_steps, aq.Crude(), limits=aq.Limits(path=100)).mean == 1
    with pytest.raises(aq.SimulationError, match="after 99 steps"):
        run(hundred_steps, aq.Crude(), limits=aq.Limits(path=99))


def test_replications_that_die_out_count_as_zero():
    result = run(birth_death(), sampler="mc", n=16, replications=10_000)
    assert_agrees(result, BD_EXACT, 0.025)
    assert result.extinctions == np.sum(result.values == 0) > 0
    assert result.extinctions == sum(stage.extinctions for stage in result.stages)


@pytest.mark.parametrize("levels", [LEVELS, "auto"])
def test_an_event_that_cannot_be_reached(levels):
    with pytest.warns(aq.ReliabilityWarning, match="check that the event can happen"):
        result = run(birth_death(up=0.0), aq.FixedEffort(levels))
    low, high = result.interval()
    assert result.mean == low == 0 < high


def test_a_few_replications_carry_the_mean():
    def tandem(x, u):
        first, second = x
        u *= 1 + 2 * (first > 0) + 4 * (second > 0)
        if u < 1:
            return first + 1, second
        return (first - 1, second + 1) if first > 0 and u < 3 else (first, second - 1)

    event = aq.RareEvent(aq.Chain(tandem, (1, 0)), lambda x: x[1], 30, stop=lambda x: x == (0, 0))
    with pytest.warns(aq.ReliabilityWarning, match="carry the mean.*importance function"):
        run(event, aq.FixedEffort(30), sampler="mc", n=1024, replications=100)


def test_one_replication_has_no_error_bar():
    result = run(birth_death(), replications=1)
    assert result.mean == pytest.approx(result.values[0])
    assert np.isnan([result.stderr, result.variance, *result.interval()]).all()
    assert "±" not in repr(result)


PRELUDE = """
import json, threading
import arrayrqmc as aq

chain = aq.Chain(lambda x, u: x - 1 if u < 0.7 else x + 1, 1)
event = aq.RareEvent(chain, lambda x: x, 10, stop=lambda x: x <= 0)

def run(replications=4):
    method = aq.FixedEffort([2, 4, 6, 8])
    return aq.estimate(event, method, sampler="array-rqmc", n=256, replications=replications, rng=0)
"""


def python(script, prelude=PRELUDE):
    return [sys.executable, "-W", "error", "-c", prelude + textwrap.dedent(script)]


def output_of(command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_two_threads_in_a_new_process():
    script = """
        results = []
        threads = [threading.Thread(target=lambda: results.append(run())) for _ in range(2)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        print(json.dumps([result.values.tolist() for result in results]))
    """
    assert output_of(python(script)) == [run(birth_death()).values.tolist()] * 2


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_ctrl_c_keeps_the_finished_replications():
    script = """
        import signal
        from arrayrqmc.parallel.scheduler import Scheduler

        def extend(self, total, *rest, extend=Scheduler.extend):
            extend(self, 4, *rest)
            print("running", flush=True)
            extend(self, total, *rest)

        Scheduler.extend = extend
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
        try:
            run(replications=10**9)
        except KeyboardInterrupt as interrupt:
            print(json.dumps(interrupt.partial.values.tolist()))
    """
    with subprocess.Popen(python(script), stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "running\n"
            child.send_signal(signal.SIGINT)
            values = json.loads(child.communicate(timeout=60)[0])
        finally:
            child.kill()
    assert child.returncode == 0
    assert len(values) >= 4
    assert values[:4] == run(birth_death()).values.tolist()


def test_nowhere_to_write_the_cache(tmp_path):
    """A file where each cache directory should go stops even a user whom permissions do not."""
    package = tmp_path / "arrayrqmc"
    source = Path(aq.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    for module in list(package.rglob("__init__.py")):
        (module.parent / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(home))
    # Every module is imported, but one kernel is enough to compile.
    script = """
        import json, arrayrqmc as aq
        aq.estimate
        print(json.dumps([aq.__file__, aq.norm_ppf(0.975)]))
    """
    file, value = output_of(python(script, prelude=""), cwd=tmp_path, env=os.environ | places)
    assert Path(file).parent.samefile(package)
    assert value == pytest.approx(1.959963984540054)
    assert not list(tmp_path.rglob("arrayrqmc-*"))


def test_a_warning_comes_before_the_replications():
    steps = []

    def step(x, u):
        steps.append(x)  # which numba cannot compile
        return x - 1 if u < 0.7 else x + 1

    with pytest.raises(UserWarning, match="interpreted"):  # the tests turn warnings into errors
        run(aq.RareEvent(aq.Chain(step, 1), position, 10, stop=at_floor), n=1024)
    assert len(steps) < 1024


def test_an_interrupted_time_to_failure_hands_back_a_time(monkeypatch):
    def extend(self, total, *rest, extend=Scheduler.extend):
        extend(self, min(total, 200), *rest)
        if total > 200:
            raise KeyboardInterrupt

    event, options = birth_death(), {"n": 256, "rng": 1}
    whole = aq.time_to_failure(event, aq.FixedEffort(LEVELS), replications=128, **options)
    monkeypatch.setattr(Scheduler, "extend", extend)
    with pytest.raises(KeyboardInterrupt) as caught:
        aq.time_to_failure(event, aq.FixedEffort(LEVELS), replications=1000, **options)
    assert caught.value.partial.mean == pytest.approx(whole.mean)


def test_a_warning_that_comes_during_a_wait_names_the_callers_line():
    class Slow(aq.Crude):
        def run_pilot(self, problem, pilot):
            pilot.context.warn(UserWarning("early"))
            time.sleep(0.3)
            return super().run_pilot(problem, pilot)

    with pytest.warns(UserWarning, match="early") as caught:
        aq.estimate(birth_death(threshold=3), Slow(), n=256, rng=1)
    assert caught[0].filename == __file__

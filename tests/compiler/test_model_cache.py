"""A model that is run again is loaded from the disk, and one that has changed never is."""

import enum
import math
import os
import subprocess
import sys
import types
from collections import namedtuple

import numba
import numpy as np
import pytest
from numba.extending import overload

import arrayrqmc as aq
from arrayrqmc.compiler import model_cache, translate
from arrayrqmc.native import cache, internals
from arrayrqmc.native.structs import lay_out

STEP = """
def helper(x, power=2):
    return x**power * TABLE[1] + settings.shift + RATES["up"] + math.own

def step(x, u):
    return helper(x) + np.exp(u) * aq.norm_ppf(u) * SCALE + Pair(1.0, 2.0).first
"""


def name_of(source=STEP, **changes):
    """The entry of a step, whose every part is a new object, as it would be in a new process."""
    scope = {
        "__name__": "script",
        "np": np,
        "aq": aq,
        "math": math,
        "SCALE": 0.5,
        "TABLE": np.array([1.0, 2.0]),
        "RATES": {"up": 1.0},
        "Pair": namedtuple("Pair", "first second"),
        "settings": types.SimpleNamespace(shift=1.0),
    }
    exec(source, scope := scope | changes)
    return model_cache._entry_name(translate.Translator()(scope["step"]).key)


@pytest.fixture(autouse=True)
def switched_on(monkeypatch):
    monkeypatch.delenv("ARRAYRQMC_MODEL_CACHE")
    monkeypatch.setattr(math, "own", 1.0, raising=False)
    monkeypatch.setattr(internals, "extenders", lambda: {"numba"})  # other tests may add some


def test_the_same_model_has_the_same_name_wherever_it_stands():
    assert name_of() is not None
    assert name_of() == name_of("\n\n# a comment\n" + STEP)


def test_whatever_a_model_reads_is_in_its_name(monkeypatch):
    names = [
        name_of(),
        name_of(STEP.replace("+ np", "- np")),
        name_of(STEP.replace("np.exp", "np.log")),
        name_of(STEP.replace("norm_ppf", "expon_ppf")),
        name_of(STEP.replace("power=2", "power=3")),
        name_of(STEP.replace("1.0, 2.0", "1, 2.0")),
        name_of(STEP.replace("def helper", "@numba.njit\ndef helper"), numba=numba),
        name_of(SCALE=math.nextafter(0.5, 1)),
        name_of(SCALE=np.float32(0.5)),
        name_of(TABLE=np.array([1.0, 3.0])),
        name_of(TABLE=np.array([1.0, 2.0]).view(np.int64)),
        name_of(RATES={"up": 2.0}),
        name_of(Pair=namedtuple("Pair", "second first")),
        name_of(settings=types.SimpleNamespace(shift=2.0)),
    ]
    monkeypatch.setattr(math, "own", 2.0)
    names.append(name_of())
    assert None not in names
    assert len(set(names)) == len(names)


def test_the_fields_of_params_are_in_the_name():
    classes = (namedtuple("Params", fields) for fields in ("up down", "down up"))
    first, second = (model_cache._entry_name(lay_out(each(1.0, 2.0))[0]) for each in classes)
    assert None not in (first, second)
    assert first != second


def test_a_model_with_an_unknown_part_is_not_kept(monkeypatch):
    assert name_of(SCALE=enum.IntEnum("Size", "small").small) is None
    assert name_of(SCALE=object()) is None
    monkeypatch.setenv("ARRAYRQMC_MODEL_CACHE", "0")
    assert name_of() is None


def test_no_model_is_kept_beside_an_extension_of_numba(monkeypatch):
    monkeypatch.undo()
    monkeypatch.delenv("ARRAYRQMC_MODEL_CACHE")
    monkeypatch.setattr(internals.builtin_registry, "functions", [])
    monkeypatch.setattr(internals.builtin_registry, "globals", [])
    assert model_cache._entry_name(1) is not None
    overload(lambda x: x)(lambda x: None)
    assert model_cache._entry_name(1) is None


def test_only_the_latest_entries_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(internals.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(model_cache, "_KEPT", 2)
    cache.save("kernel", b"code")
    for k in range(4):
        assert model_cache.recalled(k, lambda: "first") == "first"
        (path,) = tmp_path.glob(f"*/{model_cache._entry_name((k, None))}")
        os.utime(path, (k, k))
    assert [model_cache.Entry(k).load() for k in range(4)] == [None, None, "first", "first"]
    assert cache.load("kernel") == b"code"


SCRIPT = """
import sys
from collections import namedtuple
import numpy as np
import arrayrqmc as aq
from arrayrqmc.native import internals

State, Params = namedtuple("State", "count size"), namedtuple("Params", sys.argv[2])
JUMP, FACTOR = int(sys.argv[1]), np.int64(2**62)

def step(x, u, params):
    return State(x.count + JUMP * (u < params.up), x.size + 0.5)

def overflowing(x, u):
    return x + (np.int64(x) * FACTOR > 0) if u < 1e-3 else x

compiled, run = [], internals.CompilerBase.compile_extra
def counted(compiler, function):
    compiled.append(function.__name__)
    return run(compiler, function)
internals.CompilerBase.compile_extra = counted

chain = aq.Chain(step, State(0, 0), params=Params(0.25, 0.75))
walk = aq.Expectation(chain, final=lambda x: x.count + x.size, horizon=4)
print(aq.estimate(walk, n=64, rng=1).mean)
births = aq.Chain.from_rates([JUMP], lambda x: 1.0 + (x > 0), 0)
event = aq.RareEvent(births, lambda x: x, 8, deadline=0.5)
print(aq.estimate(event, n=64, rng=1).mean)
try:
    problem = aq.Expectation(aq.Chain(overflowing, 4), final=lambda x: x, horizon=2)
    print("step" in compiled or "sweep" in compiled)
    aq.estimate(problem, n=4096, rng=1)
except aq.SimulationError as error:
    print("make an operand a float" in str(error))
"""


@pytest.mark.long
@pytest.mark.timeout(600)  # four processes, of which the first may compile the kernels
def test_a_script_that_is_run_again_compiles_only_what_has_changed():
    def run(*arguments):
        unique = SCRIPT.replace("x.size + 0.5", f"x.size + 0.5 + 0 * {salt}")
        command = [sys.executable, "-c", unique, *arguments]
        mean, chance, compiled, refused = subprocess.check_output(command, timeout=400).split()
        assert refused == b"True"
        return float(mean), float(chance), compiled == b"True"

    salt = int.from_bytes(os.urandom(4), "big")  # so that no earlier run of this test counts
    mean, chance, compiled = run("1", "up down")
    assert (mean, compiled) == (3, True)
    assert run("1", "up down") == (3, chance, False)
    assert run("1", "down up") == (5, chance, True)
    mean, larger, compiled = run("2", "up down")
    assert (mean, compiled, larger > 100 * chance) == (4, True, True)

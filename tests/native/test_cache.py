"""The kernel cache gives this source's code, or nothing."""

import os
import shutil
import subprocess
import sys
import types
from pathlib import Path

import llvmlite
import numba
import pytest

import arrayrqmc as aq
from arrayrqmc.native import cache, clock, internals
from arrayrqmc.native.kernels import kernel


def double(x):
    return 2 * x


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Call `double` as a kernel of a new process would be, and say whether it was compiled."""
    monkeypatch.setattr(internals.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "_PACKAGE", Path(__file__).parent)
    monkeypatch.setattr(cache, "_read_source", lambda: cache.SOURCE)

    def was_compiled():
        fresh = kernel(double)
        assert fresh(21) == 42
        return bool(fresh.stats.cache_misses)

    return was_compiled


def test_an_entry_is_used_again_from_numbas_cache_directory(run, tmp_path):
    assert [run(), run()] == [True, False]
    assert len(list(tmp_path.glob("arrayrqmc-*/*double*"))) == 1


@pytest.mark.parametrize(
    ("owner", "name", "other"),
    [
        (cache, "SOURCE", "edited"),
        (numba, "__version__", "0.0"),
        (llvmlite, "__version__", "0.0"),
        (internals, "processor", lambda: ("another",)),
        (internals.config, "BOUNDSCHECK", 2),
    ],
)
def test_an_entry_is_tied_to_what_made_it(run, monkeypatch, owner, name, other):
    run()
    monkeypatch.setattr(owner, name, other)
    assert run()


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:-1] + bytes([b[-1] ^ 1])]
)
def test_a_damaged_entry_is_replaced(run, tmp_path, damage):
    run()
    (entry,) = tmp_path.glob("*/*")
    entry.write_bytes(damage(entry.read_bytes()))
    assert [run(), run()] == [True, False]


def test_compiling_a_kernel_does_not_count_towards_a_time_limit(run, monkeypatch):
    seconds, make_library = [0.0], internals.make_library

    def slowly(*arguments, **options):
        seconds[0] += 60
        assert clock.now() == 0  # as other threads see it meanwhile
        return make_library(*arguments, **options)

    monkeypatch.setattr(clock, "time", types.SimpleNamespace(perf_counter=lambda: seconds[0]))
    monkeypatch.setattr(clock, "_state", (0.0, None))
    monkeypatch.setattr(internals, "make_library", slowly)
    assert run()
    seconds[0] += 2
    assert seconds[0] > 60
    assert clock.now() == 2


def test_a_failed_write_leaves_nothing(run, tmp_path, monkeypatch):
    def disk_full(path, content, write=Path.write_bytes):
        write(path, content[:100])
        raise OSError("no space left")

    monkeypatch.setattr(Path, "write_bytes", disk_full)
    run()
    assert not list(tmp_path.glob("*/*"))


def python(script, **options):
    command = [sys.executable, "-c", script]
    return subprocess.run(command, capture_output=True, text=True, timeout=90, **options)


def test_an_edit_to_any_module_retires_the_entries(tmp_path, monkeypatch):
    source, ignored = Path(aq.__file__).parent, shutil.ignore_patterns("__pycache__")
    monkeypatch.setattr(cache, "_PACKAGE", shutil.copytree(source, tmp_path / "p", ignore=ignored))
    assert cache._read_source() == cache.SOURCE
    with (cache._PACKAGE / "errors.py").open("a") as module:
        module.write("EDITED = True\n")
    assert cache._read_source() != cache.SOURCE


def test_two_processes_give_a_function_different_symbols():
    script = """if True:
        import numba, arrayrqmc.native.internals
        from numba.core.bytecode import FunctionIdentity
        print(FunctionIdentity.from_function(lambda: 0).unique_name)
    """
    first, second = python(script).stdout, python(script).stdout
    assert "<lambda>" in first
    assert first != second


def test_a_disabled_compiler_is_named():
    script = "import arrayrqmc as aq; aq.estimate(aq.models.tandem())"
    done = python(script, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert "RuntimeError: NUMBA_DISABLE_JIT is set" in done.stderr

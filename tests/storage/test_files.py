"""Checkpoints and saved results: the same numbers after any fault."""

import dataclasses
import errno
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import gaussian
import numpy as np
import pytest
import stored_means
from calls import METHOD, fixed, lambdas, learned
from exact import BD_EXACT, LEVELS, assert_agrees, birth_death

import arrayrqmc as aq
from arrayrqmc.splitting import Context
from arrayrqmc.storage.checkpoints import open_checkpoint
from arrayrqmc.storage.fingerprint import fingerprint

DATA = Path(__file__).parent.parent / "data"


def test_a_run_resumes_extends_and_adopts_the_stored_seed(tmp_path):
    path, whole = tmp_path / "run", fixed(replications=30).values
    assert np.array_equal(fixed(checkpoint=path).values, whole[:12])
    assert np.array_equal(fixed(checkpoint=path, replications=30, rng=None).values, whole)
    stored = path.read_bytes()
    assert np.array_equal(fixed(checkpoint=path, replications=20).values, whole[:20])
    assert path.read_bytes() == stored


def test_a_file_cut_anywhere_resumes_to_the_same_values_under_a_tolerance(tmp_path):
    path, expected = tmp_path / "run", learned()
    learned(checkpoint=path)
    whole = path.read_bytes()
    ends = [k + 1 for k, byte in enumerate(whole) if byte == ord("\n")]
    for size in [0, 9, ends[0] - 1, ends[0] + 50, ends[1], ends[2], len(whole) - 1, len(whole)]:
        path.write_bytes(whole[:size])
        resumed = learned(checkpoint=path)
        assert np.array_equal(resumed.values, expected.values)
        assert resumed.importance(5) == expected.importance(5)


def test_the_same_problem_written_otherwise_resumes(tmp_path):
    first = fixed(checkpoint=tmp_path / "run")
    assert np.array_equal(fixed(lambdas(), checkpoint=tmp_path / "run").values, first.values)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"event": birth_death(up=0.301)}, "problem"),
        ({"event": birth_death(threshold=11)}, "problem"),
        ({"method": aq.FixedEffort([2, 4, 7])}, "method"),
        ({"method": aq.FixedEffort(LEVELS, lambda x: x + 1)}, "method"),
        ({"sampler": "mc"}, "sampler"),
        ({"rng": 2}, "seed"),
        ({"n": 512}, "n"),
    ],
)
def test_another_run_is_refused_and_the_file_left_untouched(tmp_path, change, name):
    path = tmp_path / "run"
    fixed(checkpoint=path)
    path.write_bytes(stored := path.read_bytes() + b'{"kind": "cut sh')
    with pytest.raises(ValueError, match=f"of another {name}"):
        fixed(checkpoint=path, **change)
    assert path.read_bytes() == stored


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"my thesis", "not an arrayrqmc checkpoint"),
        (b'{"format": "arrayrqmc checkpoint", "version": 3}\n', "upgrade"),
        (b'{"format": "arrayrqmc checkpoint", "version": 2}\n', "damaged"),
    ],
)
def test_another_kind_of_file_is_left_untouched(tmp_path, content, message):
    (tmp_path / "run").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        fixed(checkpoint=tmp_path / "run")
    assert (tmp_path / "run").read_bytes() == content


def test_a_file_that_another_run_is_writing_is_refused_until_that_run_is_killed(tmp_path):
    path = tmp_path / "run"
    script = "import sys, calls as t\n"
    script += "t.fixed(checkpoint=sys.argv[1], replications=10**9, workers=1)"
    with subprocess.Popen([sys.executable, "-c", script, path], cwd=DATA.parent) as child:
        try:
            while child.poll() is None and not (
                path.exists() and b'"records"' in path.read_bytes()
            ):
                time.sleep(0.05)
            with pytest.raises(ValueError, match="another run is writing"):
                fixed(checkpoint=path)
        finally:
            child.kill()
    assert np.array_equal(fixed(checkpoint=path).values, fixed().values)
    with open_checkpoint(path), pytest.raises(ValueError, match="another run is writing"):
        fixed(checkpoint=path)


def test_a_full_disk_costs_neither_the_result_nor_the_file(tmp_path):
    import resource

    path, limits = tmp_path / "run", resource.getrlimit(resource.RLIMIT_FSIZE)
    fixed(checkpoint=path)
    resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 100, limits[1]))
    try:
        with pytest.warns(UserWarning, match="checkpoint lacks"):
            values = fixed(checkpoint=path, replications=40).values
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert np.array_equal(fixed(checkpoint=path, replications=40).values, values)


def test_a_checkpoint_of_version_1_opens(tmp_path):
    path = shutil.copy(DATA / "checkpoint-v1.jsonl", tmp_path)
    result = aq.estimate(birth_death(), n=256, replications=12, checkpoint=path)
    assert Path(path).read_bytes() == (DATA / "checkpoint-v1.jsonl").read_bytes()
    assert result.seed == 1
    assert result.values == pytest.approx(aq.load(DATA / "result-v1.json").values, rel=1e-14, abs=0)
    longer = aq.estimate(birth_death(), n=256, replications=13, checkpoint=path)
    assert np.array_equal(longer.values[:12], result.values)


def assert_same_values(values, stored):
    """Up to rounding, since the last bit of `np.exp` depends on the version and the processor."""
    assert values == pytest.approx(stored.values, rel=1e-14, abs=0)


@pytest.mark.parametrize("kind", ["table", "network"])
def test_files_of_version_2_open(kind, tmp_path):
    event, exact = (birth_death(), BD_EXACT) if kind == "table" else gaussian.walk()
    stored = aq.load(DATA / f"result-v2-{kind}.json", event)
    path = shutil.copy(DATA / f"checkpoint-v2-{kind}.jsonl", tmp_path)
    longer = aq.estimate(event, n=256, replications=40, checkpoint=path)
    assert_same_values(longer.values[:4], stored)
    assert longer.pilot_steps == stored.pilot_steps
    assert_agrees(longer, exact, 0.02)
    reused = aq.estimate(event, aq.LevelFree(stored.importance), n=256, replications=40, rng=1)
    assert reused.pilot_steps == 0
    assert_agrees(reused, exact, 0.02)


def test_results_are_saved_and_loaded_whole(tmp_path):
    path, event = tmp_path / "result.json", birth_death()
    with pytest.warns(aq.ReliabilityWarning):
        dead = fixed(birth_death(horizon=2))
    several = aq.estimate(aq.models.finite_queue(), n=1024, rng=2**100)
    table = aq.compare(event, METHOD, n=256, replications=1)
    for result in [fixed(), dead, several, table, aq.convergence(event, METHOD, n=[256, 512])]:
        aq.save(result, path)
        loaded = aq.load(path)
        assert (type(loaded), repr(loaded), loaded._repr_html_()) == (
            type(result),
            repr(result),
            result._repr_html_(),
        )
        assert loaded.to_dataframe().equals(result.to_dataframe())
    assert loaded[0].estimate.origin["numpy"] == np.__version__
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match="not an arrayrqmc result"):
        aq.load(path)


def test_a_checkpoint_made_under_a_tolerance_takes_more_replications(tmp_path):
    first = aq.estimate(birth_death(), METHOD, rtol=0.01, rng=1, checkpoint=tmp_path / "run")
    more = first.replications + 5
    longer = aq.estimate(birth_death(), METHOD, replications=more, checkpoint=tmp_path / "run")
    assert (longer.n, longer.replications) == (first.n, more)
    assert np.array_equal(longer.values[:-5], first.values)


def test_a_file_system_without_locks_gets_a_checkpoint_and_a_warning(tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.lockf", no_locks)
    with pytest.warns(UserWarning, match="cannot be locked"):
        fixed(checkpoint=tmp_path / "run")
    with open_checkpoint(tmp_path / "run") as stored:
        assert sum(len(part.steps) for part in stored.tracks[None].parts) == 12


def test_a_result_reaches_the_disk_before_it_takes_its_name(tmp_path, monkeypatch):
    path, result, named_at_sync = tmp_path / "result.json", fixed(), []
    monkeypatch.setattr(os, "fsync", lambda _: named_at_sync.append(path.exists()))
    aq.save(result, path)
    assert named_at_sync == [False, True]  # the file, and then its directory


def test_a_new_option_changes_a_fingerprint_only_when_it_is_set():
    def print_of(method):
        return fingerprint(birth_death(), method, aq.MC(), Context())

    fields = [("patience", int, 3)]
    later = dataclasses.make_dataclass("Adaptive", fields, bases=(aq.Adaptive,), frozen=True)
    assert print_of(later()) == print_of(aq.Adaptive())
    assert print_of(later(patience=4)) != print_of(aq.Adaptive())


def test_files_of_version_2_for_means_times_to_failure_and_each_steering_open(tmp_path):
    for name, (call, problem, options, exact) in stored_means.RUNS.items():
        stored = aq.load(DATA / f"result-v2-{name}.json", problem)
        path = shutil.copy(DATA / f"checkpoint-v2-{name}.jsonl", tmp_path)
        again = call(problem, replications=4, checkpoint=path, **options)
        assert_same_values(again.values, stored)
        assert again.stderr == pytest.approx(stored.stderr, rel=1e-6, abs=0)
        assert_agrees(call(problem, replications=40, checkpoint=path, **options), exact, 0.02)

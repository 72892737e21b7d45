"""The two promises: a release's programs keep working, and its stored data keeps opening."""

import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import program
import pytest
import signatures
import stored_runs

import arrayrqmc as aq

RELEASE = Path(__file__).parent.parent / "data/releases/5423548"
SHOWN = dict(
    entry.split("\n", 1) for entry in (RELEASE / "shown.txt").read_text("utf-8").split("\n\n")[:-1]
)

#: The stored runs are far too small to trust, and one has Python objects as states.
small_runs = pytest.mark.filterwarnings(
    "ignore::arrayrqmc.ReliabilityWarning", "ignore:the model runs interpreted.*Python object"
)


def assert_resumes(name, folder, resume):
    """The stored replications come back with no new one run. Returns them."""
    path, stored = folder / f"{name}.jsonl", aq.load(RELEASE / f"{name}.json")
    shutil.copy(RELEASE / path.name, path)
    resumed = resume(checkpoint=path)
    assert path.read_bytes() == (RELEASE / path.name).read_bytes()
    assert resumed.values == pytest.approx(stored.values, rel=1e-12)
    for field in ("n", "seed", "steps", "pilot_steps", "extinctions"):
        assert getattr(resumed, field) == getattr(stored, field)
    return resumed


@small_runs
@pytest.mark.parametrize("name", stored_runs.RUNS)
def test_a_checkpoint_resumes_and_goes_on(name, tmp_path):
    resumed = assert_resumes(name, tmp_path, lambda **options: stored_runs.run(name, **options))
    longer = stored_runs.run(name, replications=40, checkpoint=tmp_path / f"{name}.jsonl")
    assert (longer.replications, longer.pilot_steps) == (40, resumed.pilot_steps)
    problem = stored_runs.RUNS[name][0]
    if not isinstance(problem, aq.SteadyState):  # whose values depend on the pooled ratio
        assert np.array_equal(longer.values[: resumed.replications], resumed.values)
    if problem is stored_runs.WALK:
        program.near(longer, program.WALK_EXACT)


@small_runs
def test_a_checkpoint_under_a_tolerance_or_a_reused_function_resumes(tmp_path):
    assert_resumes("tolerance", tmp_path, stored_runs.run_to_tolerance)
    shutil.copy(RELEASE / "level-free-mc.jsonl", tmp_path)
    assert_resumes(
        "reused", tmp_path, lambda **given: stored_runs.run_with_reused_function(tmp_path, **given)
    )


def test_every_result_loads_whole(tmp_path):
    assert SHOWN.keys() == {path.stem for path in RELEASE.glob("*.json")}
    for name, shown in SHOWN.items():
        result = aq.load(RELEASE / f"{name}.json")
        assert repr(result) == shown
        aq.save(result, tmp_path / "again.json")
        assert (tmp_path / "again.json").read_text() == (RELEASE / f"{name}.json").read_text()


def test_every_name_argument_and_flag_is_still_there():
    released = (RELEASE / "signatures.txt").read_text("utf-8").splitlines()
    today = set(signatures.surface())
    today |= {line.partition(" = ")[0] for line in today}  # an argument may gain a default
    assert set(released) - today == set()


@pytest.mark.parametrize("name", aq.models.__all__)
def test_a_ready_model_pickles(name):
    problem = getattr(aq.models, name)()
    assert np.array_equal(pickle.loads(pickle.dumps(problem)).exact, problem.exact)


@pytest.mark.parametrize("part", program.PARTS, ids=lambda part: part.__name__)
def test_the_releases_program_runs(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))  # to which the command line adds
    part()

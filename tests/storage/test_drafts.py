"""A pilot that is cut off goes on from its latest round, to the same values."""

import subprocess
import sys
import time
from pathlib import Path

import gaussian
import means
import numpy as np
import pytest
import rates

import arrayrqmc as aq
from arrayrqmc.pilots.learning.rounds import Rounds

WALK = gaussian.walk()[0]


class Crash(Exception):
    pass


def run(problem, path=None, **options):
    return aq.estimate(problem, aq.LevelFree(), **{"n": 256, "rng": 1} | options, checkpoint=path)


@pytest.fixture
def rounds(monkeypatch):
    """Counts the rounds that are begun. The one numbered `crash` fails."""
    counts, improve = {"begun": 0, "crash": 0}, Rounds._improve

    def counted(self):
        counts["begun"] += 1
        if counts["begun"] == counts["crash"]:
            raise Crash
        improve(self)

    monkeypatch.setattr(Rounds, "_improve", counted)
    return counts


def crash(problem, path, rounds, number):
    rounds.update(begun=0, crash=number)
    with pytest.raises(Crash):
        run(problem, path)
    rounds.update(begun=0, crash=0)


def clocked_step(x, u):
    return x[0] + (1 if u[0] < 0.3 else -1), x[1] + u[1]


def fragile_step(x, u):
    return x[0] + aq.norm_ppf(u) + 0 / (u > 1e-11), x[1] + 1


def walk_of(step, uniforms, threshold):
    chain = aq.Chain(step, (1 if uniforms == 2 else 1.0, 0.0), uniforms=uniforms)
    return aq.RareEvent(chain, lambda x: x[0], threshold, stop=lambda x: x[1] > 15)


@pytest.mark.filterwarnings("ignore:steering is off")
@pytest.mark.parametrize(
    "problem",
    [
        WALK,
        *(
            pytest.param(problem, marks=pytest.mark.long)
            for problem in (
                walk_of(clocked_step, 2, 15),
                walk_of(fragile_step, 1, 20),
                rates.overflow()[0],
                means.normal(base=1.0, power=1.0)[0],
            )
        ),
    ],
    ids=["network", "outcomes", "no extremes", "tilts", "mean"],
)
def test_only_the_round_that_was_cut_off_is_done_again(problem, rounds, tmp_path):
    whole, total = run(problem), rounds["begun"]
    crash(problem, tmp_path / "run", rounds, total)
    resumed = run(problem, tmp_path / "run")
    assert rounds["begun"] == 1
    assert np.array_equal(resumed.values, whole.values)
    assert resumed.pilot_steps == whole.pilot_steps
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


@pytest.mark.long
@pytest.mark.parametrize("fault", ["damage", "release"])
def test_a_round_that_cannot_be_trusted_is_passed_over(fault, rounds, tmp_path, monkeypatch):
    whole, total = run(WALK), rounds["begun"]
    assert total > 1
    crash(WALK, tmp_path / "run", rounds, total)
    if fault == "damage":
        (draft := tmp_path / "run.pilot-round").write_bytes(draft.read_bytes()[:-1])
    else:
        monkeypatch.setattr("arrayrqmc.storage.drafts.SOURCE", "another")
    assert np.array_equal(run(WALK, tmp_path / "run").values, whole.values)
    assert rounds["begun"] == total


def test_rounds_that_cannot_be_saved_get_a_warning(tmp_path):
    (tmp_path / "run.pilot-round").mkdir()
    with pytest.warns(UserWarning, match="rounds cannot be saved"):
        assert run(WALK, tmp_path / "run").replications == 30


KILLED = """
import pathlib, sys, time, test_drafts as t
improve = t.Rounds._improve
def hang_in_the_second(self):
    if len(self.tryouts) == 2:
        pathlib.Path(sys.argv[1]).with_name("ready").touch()
        time.sleep(600)
    improve(self)
t.Rounds._improve = hang_in_the_second
t.run(t.WALK, sys.argv[1])
"""


@pytest.mark.long
def test_a_killed_process_loses_one_round(rounds, tmp_path):
    whole, total, here = run(WALK), rounds["begun"], Path(__file__).parent
    script = f"import sys; sys.path += {[str(here), str(here.parent)]}\n{KILLED}"
    with subprocess.Popen([sys.executable, "-c", script, tmp_path / "run"]) as child:
        while child.poll() is None and not (tmp_path / "ready").exists():
            time.sleep(0.05)
        child.kill()
    rounds["begun"] = 0
    assert np.array_equal(run(WALK, tmp_path / "run").values, whole.values)
    assert rounds["begun"] == total - 1

"""The command line, run as a user would run it."""

import csv
import io
import json
import subprocess
import sys

import pytest
from exact import ruin

from arrayrqmc.cli import main

SMALL = ["-p", "threshold=8", "-n", "2^8", "-r", "20", "--seed", "1"]
MODEL = """
import arrayrqmc as aq

def step(x, u, params):
    return x + 1 if u > params[0] else x - 1

def half(x):
    return x / 2

def doubling(x):
    return 2.0**x

def ruin(down=0.7):
    return aq.RareEvent(aq.Chain(step, 1, params=(down,)), lambda x: x, 6, lambda x: x <= 0)

event = ruin()
walk = aq.Chain(step, 0, params=(0.75,))
tails = aq.Expectation(walk, final=lambda x: (1.0 * (x == 20), x), horizon=20)
broken = aq.RareEvent(aq.Chain(lambda x, u: int("one"), 1), lambda x: x, 6, horizon=9)
endless = aq.RareEvent(aq.Chain(step, 1, params=(1.0,)), lambda x: x, 6, lambda x: x > 9)
"""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "my model.py").write_text(MODEL)

    def call(*arguments, status=0):
        if status:
            with pytest.raises(SystemExit) as exit:
                main(list(arguments))
            assert exit.value.code == status
        else:
            main(list(arguments))
        return capsys.readouterr()

    return call


def test_compare_prints_a_table_beside_the_exact_value(run):
    lines = run("compare", "Tandem", *SMALL, "--levels", "4").out.splitlines()
    assert "exact 0.00" in lines[0]
    assert [line.split()[0] for line in lines[3:]] == ["mc", "rqmc", "array-rqmc"]


def test_json_and_csv_agree(run):
    arguments = ["compare", "tandem", *SMALL, "--importance", "h3", "--order", "h2"]
    records = json.loads(run(*arguments, "--json").out)
    rows = csv.DictReader(io.StringIO(run(*arguments, "--csv").out))
    assert [float(row["mean"]) for row in rows] == [record["mean"] for record in records]


@pytest.mark.parametrize(
    ("text", "n"), [("2^12", 4096), ("2**12", 4096), ("4096", 4096), ("1e4", 10**4)]
)
def test_sizes_as_people_type_them(run, text, n):
    output = run(
        "estimate", "my model.py:event", "-m", "Crude", "-s", "MC", "-n", text, "--json"
    ).out
    assert json.loads(output)["n"] == n


def test_a_users_file_with_parameters_and_its_own_importance(run):
    options = ["-p", "down=0.6", "--importance", "half", "--levels", "1,2", "--seed", "2", "--json"]
    record = json.loads(run("estimate", "my model.py:ruin", *options, "-r", "30").out)
    assert record["mean"] == pytest.approx(ruin(0.4, 6), rel=0.01)
    assert [stage["level"] for stage in record["stages"]] == [1, 2, None]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compare", "tandam"], "did you mean 'tandem'"),
        (["compare", "ou", "-n", "lots"], "n must be a whole number"),
        (["compare", "ou", "-n", "0"], "at least 1"),
        (["compare", "ou", "--levels", "3,2"], "increasing"),
        (["compare", "ou", "-p", "sigma"], "NAME=VALUE"),
        (["compare", "ou", "-p", "sgima=1"], "did you mean 'sigma'"),
        (["compare", "ou", "-p", "sigma=-1"], "above 0"),
        (["compare", "ou", "-o", "asignment=random"], "did you mean 'assignment'"),
        (["compare", "tandem", "--importance", "h9"], "h1, h2"),
        (["compare", "ou", "--json", "--csv"], "one of"),
        (["compare", "ou", "--seed", "x"], "--seed"),
        (["compare", "ou", "--wrong"], "--wrong"),
        (["estimate", "ou", "-s", "mc", "-s", "rqmc"], "use compare"),
        (["estimate", "missing.py:event"], "no file"),
        (["estimate", "my model.py"], "NAME"),
        (["estimate", "my model.py:evnt"], "did you mean 'event'"),
        (["estimate", "my model.py:event", "-p", "down=1"], "function"),
        (["estimate", "\x1b[2J\n"], "unknown model"),
        (["estimate"], "MODEL"),
    ],
)
def test_bad_input_gets_one_line(run, arguments, message):
    out, err = run(*arguments, status=2)
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
    assert "\x1b" not in err


def test_a_users_own_error_keeps_its_traceback(run):
    with pytest.raises(ValueError, match="invalid literal"):
        run("estimate", "my model.py:broken")


def test_a_run_that_cannot_go_on_exits_with_1(run):
    err = run("estimate", "my model.py:endless", "-m", "crude", "--limit", "path=1e3", status=1).err
    assert "1,000 steps" in err


def test_help_does_not_import_the_numerical_stack():
    command = [sys.executable, "-X", "importtime", "-m", "arrayrqmc", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "compare" in done.stdout
    assert "numpy" not in done.stderr


def test_convergence_with_a_sort_and_a_point_set(run):
    options = ["-n", "2^6,2^9", "--order", "Hilbert", "--points", "sobol_nested", "--seed", "1"]
    assert "variance slope -" in run("convergence", "asian", *options).out


def test_every_method_is_reachable(run):
    names = ["fixed-effort", "fixed-splitting", "restart", "fixed-success", "adaptive"]
    methods = [word for name in names for word in ("-m", name)]
    options = ["--truncation", "tag,2,2,true", "-o", "keep=0.7", "--levels", "4", "--csv"]
    rows = csv.DictReader(io.StringIO(run("compare", "tandem", *SMALL, *methods, *options).out))
    assert [row["sampler"] for row in rows] == ["mc", "array-rqmc"] * 3 + ["mc"] * 2
    weighted = ["-m", "weight_window", "--density", "doubling", "--seed", "1", "--json"]
    record = json.loads(run("estimate", "my model.py:event", *weighted).out)
    assert record["mean"] == pytest.approx(ruin(0.3, 6), rel=0.02)


def test_trace_and_time_to_failure(run):
    found = json.loads(run("trace", "tandem", *SMALL, "--paths", "2", "--json").out)
    assert [path[-1][1] for path in found["paths"]] == [8, 8]
    assert "mean entrance state" in run("trace", "tandem", *SMALL).out
    assert json.loads(run("time-to-failure", "tandem", *SMALL, "--json").out)["mean"] > 100


def test_a_mean_gets_the_method_that_suits_it_unless_a_sampler_is_named(run):
    chosen = json.loads(run("estimate", "my model.py:tails", "--json", "--seed", "1").out)
    assert chosen["method"] == "LevelFree"
    assert chosen["mean"] == pytest.approx([0.25**20, -10], rel=0.03, abs=0)
    assert len(chosen["covariance"]) == 2
    assert "Crude under array-rqmc" in run("estimate", "mm1", "--order", "auto", "-n", "64").out


def test_a_time_to_failure_takes_a_tolerance_and_a_checkpoint(run):
    arguments = ["time-to-failure", "my model.py:event", "--rtol", "0.002", "--checkpoint", "run"]
    first, again = (json.loads(run(*arguments, "--json").out) for _ in range(2))
    assert first["high"] - first["mean"] <= 0.002 * first["mean"]
    assert again["mean"] == first["mean"]

"""Pictures, notebooks and progress."""

import sys
import types

import gaussian
import matplotlib.pyplot as plt
import numpy as np
import pytest
from exact import LEVELS, birth_death

import arrayrqmc as aq
from arrayrqmc import plot
from arrayrqmc.cli import main

METHOD = aq.FixedEffort(LEVELS)


@pytest.fixture
def ax():
    plt.switch_backend("agg")
    figure, ax = plt.subplots()
    yield ax
    figure.canvas.draw()
    plt.close("all")


def test_vrf_and_labels_that_stay_text(ax):
    samplers = {"$\\broken{$": "mc", "<script>": "array-rqmc"}
    table = aq.compare(birth_death(), METHOD, samplers=samplers, n=256, rng=1)
    assert plot.vrf(table, ax=ax) is ax
    assert tuple(ax.lines[2].get_xdata()) == table[1].vrf_interval
    assert "&lt;script&gt;" in table._repr_html_()
    assert table.to_dataframe()["vrf"].tolist() == [row.vrf for row in table]


def test_convergence_levels_points_and_designs(ax):
    table = aq.convergence(birth_death(), METHOD, n=[256, 1024], rng=1)
    assert plot.convergence(table, ax=ax).lines[2].get_ydata().tolist() == [
        row.estimate.variance for row in table
    ]
    result = table[0].estimate
    assert [bar.get_height() for bar in plot.levels(result).patches] == [
        stage.probability for stage in result.stages
    ]
    assert result.stages[0].chains == pytest.approx(0.3 * 256 * 30, rel=0.01)
    assert sorted(np.floor(64 * plot.points(aq.Sobol(), 64, rng=1).lines[0].get_xdata())) == list(
        range(64)
    )
    design = aq.theory.Design([[0.5, 0.5], [1, 0]], [1, 2])
    assert plot.design(design).lines[1].get_ydata() == pytest.approx([0.5, 0.5])


def test_paths_and_importance(ax):
    found = aq.trace(aq.models.tandem(threshold=8), paths=2, n=256, replications=4, rng=1)
    assert np.array_equal(plot.paths(found, (0, 1), ax=ax).lines[0].get_xydata(), found.paths[0])
    assert (
        -4
        < plot.importance(found.estimate.importance, range(1, 5), range(8)).collections[0].zmin
        < -1
    )


def test_the_command_line_draws_and_gives_its_version(tmp_path, capsys):
    main(
        [
            "compare",
            "tandem",
            "-p",
            "threshold=6",
            "-n",
            "256",
            "--seed",
            "1",
            "--plot",
            str(tmp_path / "vrf.png"),
        ]
    )
    assert (tmp_path / "vrf.png").read_bytes().startswith(b"\x89PNG")
    main(["--version"])
    assert capsys.readouterr().out.endswith(f"arrayrqmc {aq.__version__}\n")


def test_a_missing_extra_is_named(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(SystemExit, match="2"):
        main(["compare", "ou", "--plot", "vrf.png"])
    assert "arrayrqmc[plot]" in capsys.readouterr().err


def test_progress_is_silent_in_a_pipe_and_is_html_in_a_notebook(monkeypatch, capsys):
    monkeypatch.setattr("arrayrqmc.harness.progress._QUIET_SECONDS", 0)
    aq.estimate(birth_death(), METHOD, n=256, rng=1)
    assert capsys.readouterr() == ("", "")
    shown = []
    handle = types.SimpleNamespace(update=lambda content, raw: shown.append(content))
    display = types.SimpleNamespace(display=lambda *_, **__: handle)
    notebook = types.SimpleNamespace(
        get_ipython=lambda: types.SimpleNamespace(kernel=1), display=display
    )
    monkeypatch.setitem(sys.modules, "IPython", notebook)
    aq.estimate(birth_death(), METHOD, n=256, rng=1)
    assert any('max="30"' in each.get("text/html", "") for each in shown)


def test_a_pilot_shows_its_rounds(monkeypatch, capsys):
    monkeypatch.setattr("arrayrqmc.harness.progress._REFRESH_SECONDS", 0)
    monkeypatch.setattr("arrayrqmc.parallel.scheduler._POLL", 0.001)
    monkeypatch.setenv("FORCE_COLOR", "1")  # so that Rich takes the pipe for a terminal
    monkeypatch.setenv("TERM", "xterm")
    aq.estimate(gaussian.walk()[0], n=256, rng=1, progress=True)
    shown = capsys.readouterr().err
    assert "pilot" in shown
    assert "round 2" in shown

"""Pictures, notebooks and progress."""

import dataclasses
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


def drawn(ax, count):
    """The running mean and the ends of its band, after so many replications."""
    corners = np.vstack([path.vertices for path in ax.collections[0].get_paths()])
    ends = corners[corners[:, 0] == count, 1]
    return dict(ax.lines[0].get_xydata())[count], ends.min(), ends.max()


def with_values(mantissas, scales=0.0, **changes):
    result = aq.estimate(birth_death(), METHOD, n=256, rng=1)
    mantissas = np.array(mantissas, float)
    scales = np.zeros(len(mantissas)) + scales
    return dataclasses.replace(result, _mantissas=mantissas, _scales=scales, **changes)


def test_a_running_mean_passes_through_the_shorter_runs(ax):
    results = [
        aq.estimate(birth_death(), METHOD, n=256, replications=count, rng=1) for count in (12, 40)
    ]
    assert plot.running_mean(results[-1], ax=ax) is ax
    for result in results:
        expected = result.mean, *result.interval()
        assert drawn(ax, result.replications) == pytest.approx(expected, rel=1e-9, abs=0)


def test_the_running_mean_of_a_steady_state_follows_the_ratio_of_each_functional(ax):
    problem = aq.SteadyState(aq.Chain.from_matrix([[0.5, 0.5], [0.9, 0.1]]))
    short, whole = (
        aq.estimate(problem, aq.Crude(), sampler="mc", n=1024, replications=count, rng=1)
        for count in (20, 60)
    )
    for k in (0, 1):
        ax = plot.running_mean(whole, k)
        assert ax.get_ylabel() == f"mean of functional {k}"
        assert drawn(ax, 60) == pytest.approx(np.array([whole.mean, *whole.interval()])[:, k])
        assert drawn(ax, 20)[0] == pytest.approx(short.mean[k], abs=0.1 * short.stderr[k])
    with pytest.raises(ValueError, match="functional must be below 2"):
        plot.running_mean(whole, 2)


@pytest.mark.parametrize("exponent", [-1000, -300, 400])
def test_a_running_mean_beyond_the_floats_names_its_unit(exponent, ax):
    plot.running_mean(with_values([2, 4, 3, 6, 5], exponent * np.log(10)), ax=ax)
    assert ax.get_ylabel() == f"mean, in units of 1e{exponent}"
    assert ax.lines[0].get_ydata() == pytest.approx([2, 3, 3, 3.75, 4])


def test_a_long_running_mean_is_thinned_and_allows_for_ties(ax):
    result = with_values([1.0] * 9_999 + [2.0], _unseen=3.5)
    plot.running_mean(result, ax=ax)
    assert len(ax.lines[0].get_xdata()) <= 500
    assert drawn(ax, 10_000) == pytest.approx((result.mean, *result.interval()), rel=1e-9)


@pytest.mark.parametrize(
    ("values", "extinctions", "message"),
    [([1], 0, "two replications"), ([0, 0], 2, "died out"), ([np.inf, np.inf], 0, "not finite")],
)
def test_a_running_mean_needs_a_mean_and_an_interval(values, extinctions, message):
    with pytest.raises(ValueError, match=message):
        plot.running_mean(with_values(values, extinctions=extinctions))


def test_importance_over_one_coordinate(ax):
    event = aq.models.ornstein_uhlenbeck()
    learned = aq.estimate(event, n=256, rng=1).importance
    x = [0.5, 2.0, 3.5]
    exact = [aq.theory.ornstein_uhlenbeck_probability(start=start) for start in x]
    assert plot.importance(learned, iter(x), ax=ax) is ax
    assert ax.lines[0].get_ydata() == pytest.approx(np.log10(exact), abs=0.3)
    own = plot.importance(lambda x: x[0] * x[1], range(3), state=lambda a: (a, 5))
    assert own.lines[0].get_xydata().tolist() == [[0, 0], [1, 5], [2, 10]]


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

"""Pictures, with Matplotlib. Each function draws on `ax`, or on new axes, and returns them."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from arrayrqmc.checks import import_extra, whole_number
from arrayrqmc.harness.trace import Trace
from arrayrqmc.importance import LearnedFunction
from arrayrqmc.points import as_point_set
from arrayrqmc.points.sample import sample
from arrayrqmc.results.convergence import Convergence
from arrayrqmc.results.estimate import Estimate, scaled_values
from arrayrqmc.results.formatting import brief, printable
from arrayrqmc.results.tables import Table
from arrayrqmc.results.values import ScaledValues
from arrayrqmc.theory._design import Design, stationary_law

__all__ = [
    "convergence",
    "design",
    "importance",
    "levels",
    "paths",
    "points",
    "running_mean",
    "vrf",
]

_pyplot = import_extra("matplotlib.pyplot", "plot")
_ticker = import_extra("matplotlib.ticker", "plot")

_MOST_COUNTS = 500  # points on a running mean, which is about one for each pixel
_FIRST_BANDED = 5  # replications; an interval from fewer is so wide that it would hide the rest
_MOST_EXPONENT = 200  # Matplotlib takes an axis of numbers below about 1e-287 for an empty one


def _axes(ax: Any, **labels: str) -> Any:
    ax = _pyplot.subplots(layout="constrained")[1] if ax is None else ax
    ax.set(**labels)
    return ax


def _tick_whole_numbers(axis: Any, values: Any) -> None:
    """Keep the ticks of a count off the fractions."""
    if np.all(np.mod(values, 1) == 0):
        axis.set_major_locator(_ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def running_mean(estimate: Estimate, functional: int = -1, *, ax: Any = None) -> Any:
    """Draw how an estimate and its 95% interval settle as the replications come in.

    At k, the line is the mean of the first k of `estimate.values`, and the band is its Student t
    interval, from k = 5 on. They end at `estimate.mean` and `estimate.interval()`. The band should
    narrow as one over the square root of k. A late jump shows that a few replications carry the
    mean, and that the interval may be too narrow.

    The values of a ratio, such as a steady state or a time to failure, are linearised about the
    final ratio. The line is then the ratio of the first k replications to first order, which is
    the approximation that the interval makes too. A mean that is too small or too large for
    Matplotlib is drawn in units of a power of ten, which the label of the axis gives.

    Parameters
    ----------
    estimate : Estimate
        It needs two replications or more, and a finite mean.
    functional : int, optional
        The index of the functional to draw, if there are several. The default is the last.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import arrayrqmc as aq
    >>> result = aq.estimate(aq.models.tandem(threshold=10), aq.FixedEffort(5), n=256, rng=1)
    >>> ax = aq.plot.running_mean(result)
    >>> int(ax.lines[0].get_xdata()[-1]) == result.replications
    True
    >>> plt.close(ax.figure)
    """
    scaled, total = scaled_values(estimate), estimate.replications
    columns = scaled.values.reshape(total, -1)
    width = columns.shape[1]
    if whole_number("functional", functional, least=-width) >= width:
        raise ValueError(f"functional must be below {width}, the number of them, not {functional}")
    values = columns[:, functional]
    unseen = np.broadcast_to(scaled.unseen, width)[functional]
    if scaled.all_died or not np.all(np.isfinite(values)):
        raise ValueError("there is no mean to plot: all replications died out, or it is not finite")
    if total < 2:
        raise ValueError("a running mean needs at least two replications")

    counts = np.unique(np.linspace(1, total, _MOST_COUNTS).round().astype(int))
    heads = [ScaledValues(values[:k], np.zeros(k), False, unseen) for k in counts]
    means, half_widths = np.array([(head.mean, head.half_width()) for head in heads]).T
    half_widths[half_widths == 0] = np.nan  # values that all tie so far say nothing of the error

    size = np.abs(values).max() or 1.0
    log_size = math.log10(size) + scaled.log_scale / math.log(10)
    exponent = math.floor(log_size) if abs(log_size) > _MOST_EXPONENT else 0
    curves = np.array([means, means - half_widths, means + half_widths])
    means, lows, highs = curves / size * 10 ** (log_size - exponent)

    name = f"mean of functional {functional % width}" if width > 1 else "mean"
    unit = f", in units of 1e{exponent}" if exponent else ""
    ax = _axes(ax, xlabel="replications", ylabel=name + unit)
    (line,) = ax.plot(counts, means, label="estimate")
    band = {"color": line.get_color(), "alpha": 0.25, "linewidth": 0, "label": "95% interval"}
    banded = counts >= min(_FIRST_BANDED, total)
    ax.fill_between(counts[banded], lows[banded], highs[banded], **band)
    _tick_whole_numbers(ax.xaxis, counts)
    ax.legend()
    return ax


def vrf(table: Table, *, ax: Any = None) -> Any:
    """Draw each row's variance reduction factor, with its 95% interval.

    Parameters
    ----------
    table : Table
        The result of `compare`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import arrayrqmc as aq
    >>> table = aq.compare(aq.models.tandem(threshold=10), aq.FixedEffort(5), n=256, rng=1)
    >>> ax = aq.plot.vrf(table)
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['mc', 'rqmc', 'array-rqmc']
    >>> plt.close(ax.figure)
    """
    ax = _axes(ax, xscale="log", xlabel="variance reduction factor")
    several = len({row.method for row in table}) > 1
    names = (f"{row.method}, {row.sampler}" if several else row.sampler for row in table)
    labels = list(map(printable, names))
    for y, row in enumerate(table):
        ax.plot(row.vrf_interval, [y, y], color="C0")
        ax.plot(row.vrf, y, "o", color="C0")
        ax.annotate(brief(row.vrf), (row.vrf, y), (0, 7), textcoords="offset points", ha="center")
    ax.axvline(1, color="0.85", linewidth=1, zorder=0)
    ax.xaxis.set_major_formatter(lambda value, _: brief(value))
    ax.margins(x=0.1)  # room for the numbers over the outer dots
    ax.set_yticks(range(len(table)), labels, parse_math=False)
    ax.set_ylim(len(table) - 0.5, -0.7)
    return ax


def convergence(table: Convergence, *, ax: Any = None) -> Any:
    """Draw the variance of a replication against n, beside MC's, with the fitted slope.

    Parameters
    ----------
    table : Convergence
        The result of `arrayrqmc.convergence`. Of several functionals, the last is drawn.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import arrayrqmc as aq
    >>> event = aq.models.tandem(threshold=10)
    >>> ax = aq.plot.convergence(aq.convergence(event, aq.FixedEffort(5), n=[256, 512], rng=1))
    >>> ax.lines[0].get_xdata().tolist()
    [256.0, 512.0]
    >>> plt.close(ax.figure)
    """
    ax = _axes(ax, yscale="log", xlabel="n", ylabel="variance of one replication")
    ax.set_xscale("log", base=2)
    half_width = table.slope - table.slope_interval[0]
    fitted = f"{printable(table[0].sampler)}: slope {table.slope:.2f} ± {half_width:.2f}"
    for estimates, label, slope in (
        (table.baseline, "mc: slope -1", -1),
        ([row.estimate for row in table], fitted, table.slope),
    ):
        n, variances = np.array([(each.n, np.ravel(each.variance)[-1]) for each in estimates]).T
        (dots,) = ax.plot(n, variances, "o", label=label)
        if np.all(variances > 0):
            constant = np.exp(np.mean(np.log(variances / n**slope)))
            ax.plot(n, constant * n**slope, color=dots.get_color())
    low, high = ax.get_ylim()
    ax.set_ylim(bottom=low * (low / high) ** 0.3)  # room for the legend, under the lines
    ax.legend(loc="lower left")
    return ax


def levels(estimate: Estimate, *, ax: Any = None) -> Any:
    """Draw each stage's conditional probability, and the chains that pass it in a replication.

    Parameters
    ----------
    estimate : Estimate
        The estimate of a rare event, from a method with levels.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the probabilities. The chains are on a twin of them.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import arrayrqmc as aq
    >>> result = aq.estimate(aq.models.tandem(threshold=10), aq.FixedEffort(5), n=256, rng=1)
    >>> ax = aq.plot.levels(result)
    >>> len(ax.patches)  # one bar for each stage
    5
    >>> plt.close(ax.figure)
    """
    if not estimate.stages:
        raise ValueError("only the estimate of a rare event has levels to plot")
    ax = _axes(ax, xlabel="level", ylabel="probability, given the level before")
    stages, places = estimate.stages, range(len(estimate.stages))
    ax.bar(places, [stage.probability for stage in stages], color="C0", alpha=0.6)
    names = [f"{stage.level:.3g}" for stage in stages[:-1]] + ["rare set"]
    ticks = places[:: -(len(stages) // 5 + 1)]
    ax.set_xticks(ticks, [names[k] for k in ticks])
    twin = ax.twinx()
    twin.plot(places, [stage.chains / estimate.replications for stage in stages], "o-", color="C1")
    twin.set_ylabel("chains that reach the level", color="C1")
    twin.set_ylim(bottom=0)
    return ax


def paths(trace: Trace, coordinates: int | tuple[int, int] = 0, *, ax: Any = None) -> Any:
    """Draw the paths into the rare set, each with a dot where it enters.

    Parameters
    ----------
    trace : Trace
        The result of `arrayrqmc.trace`, called with `paths`.
    coordinates : int or pair of int, optional
        The index of one coordinate to draw against the step, or of two to draw against each other.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import arrayrqmc as aq
    >>> event = aq.models.tandem(threshold=10)
    >>> found = aq.trace(event, aq.FixedEffort(5), paths=3, n=256, rng=1)
    >>> ax = aq.plot.paths(found, (0, 1))
    >>> float(ax.lines[0].get_ydata()[-1])  # the second queue at the overflow
    10.0
    >>> plt.close(ax.figure)
    """
    if not trace.paths or trace.paths[0].dtype == object:
        raise ValueError("there are no paths of numbers to plot; ask trace for some with paths=")
    names = [f"x[{k}]" for k in np.atleast_1d(coordinates)]
    ylabel = names[-1] if trace.paths[0].ndim > 1 else "x"
    ax = _axes(ax, xlabel=["step", *names][-2], ylabel=ylabel)
    for path in trace.paths:
        chosen = path.reshape(len(path), -1).T[np.atleast_1d(coordinates)]
        columns = [np.arange(len(path)), *chosen][-2:]
        (line,) = ax.plot(*columns, linewidth=0.8, alpha=0.7)
        ax.plot(columns[0][-1], columns[1][-1], "o", color=line.get_color(), markersize=4)
    across, up = np.vstack([line.get_xydata() for line in ax.lines]).T
    _tick_whole_numbers(ax.xaxis, across)
    _tick_whole_numbers(ax.yaxis, up)
    return ax


def importance(
    function: Callable[..., float],
    x: Iterable[float],
    y: Iterable[float] | None = None,
    *,
    state: Callable[..., Any] = lambda x, y=None: x if y is None else (x, y),
    steps: int | None = None,
    time: float | None = None,
    ax: Any = None,
) -> Any:
    """Draw a function of the state: a curve over one coordinate, or contours over two.

    A learned function V is drawn as log10 V, so it shows even where V is too small for a float.
    It is only a guess at states that the pilot run did not visit.

    Parameters
    ----------
    function : LearnedFunction or callable
        An `Estimate.importance`, or a function of your own that takes a state.
    x : iterable of float
        The values of the coordinate that runs across.
    y : iterable of float, optional
        The values of a second coordinate. Leave it out for a curve.
    state : callable, optional
        ``state(x)``, or ``state(x, y)``, makes the state at a point of the picture, so it can fix
        any further coordinates. By default the state is the number x, or the pair (x, y).
    steps : int, optional
        The step count, for a function that was learned under a horizon.
    time : float, optional
        The time, for a function that was learned under a deadline.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import arrayrqmc as aq
    >>> learned = aq.estimate(aq.models.tandem(threshold=10), n=256, rng=1).importance
    >>> ax = aq.plot.importance(learned, range(1, 10), state=lambda second: (0, second))
    >>> ax.get_ylabel()
    'log10 V'
    >>> plt.close(ax.figure)
    """
    label = "log10 V" if isinstance(function, LearnedFunction) else "importance"

    def height(*place: float) -> float:
        point = state(*place)
        if isinstance(function, LearnedFunction):
            return function.log(point, steps, time=time) / math.log(10)
        return function(point)

    x = list(x)
    if y is None:
        curve = [height(a) for a in x]
        ax = _axes(ax, xlabel="x", ylabel=label)
        ax.plot(x, curve)
    else:
        y = list(y)
        surface = [[height(a, b) for a in x] for b in y]
        ax = _axes(ax, xlabel="first coordinate", ylabel="second coordinate")
        bands = _ticker.MaxNLocator(14, steps=[1, 2, 5, 10])  # bands that end at round values
        ax.figure.colorbar(ax.contourf(x, y, surface, locator=bands), ax=ax, label=label)
        _tick_whole_numbers(ax.yaxis, y)
    _tick_whole_numbers(ax.xaxis, x)
    return ax


def points(point_set: Any, n: int = 256, *, rng: Any = None, ax: Any = None) -> Any:
    """Draw one randomization of a point set in two dimensions.

    Parameters
    ----------
    point_set : point set, class or callable
        Anything that `ArrayRQMC` takes as `points`.
    n : int, optional
        The number of points.
    rng : int or numpy.random.Generator, optional
        The seed of the randomization.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import arrayrqmc as aq
    >>> ax = aq.plot.points(aq.Sobol(), 64, rng=1)
    >>> int((ax.lines[0].get_xydata() < 0.5).all(axis=1).sum())  # a quarter are in each quadrant
    16
    >>> plt.close(ax.figure)
    """
    ax = _axes(ax, xlabel="u[0]", ylabel="u[1]", aspect="equal")
    x, y = sample(as_point_set(point_set), whole_number("n", n), 2, np.random.default_rng(rng))
    ax.plot(x, y, ".")
    ax.set(xlim=(0, 1), ylim=(0, 1))
    return ax


def design(design: Design, *, ax: Any = None) -> Any:
    """Draw the share of the steps that a design spends in each state, beside crude simulation's.

    Parameters
    ----------
    design : theory.Design
        A density for `Branching` on a finite chain, such as `theory.search_design` returns.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import arrayrqmc as aq
    >>> ax = aq.plot.design(aq.theory.Design([[0.5, 0.5], [1, 0]], [1, 2]))
    >>> ax.lines[1].get_ydata().round(3).tolist()
    [0.5, 0.5]
    >>> plt.close(ax.figure)
    """
    ax = _axes(ax, yscale="log", xlabel="state", ylabel="share of the steps")
    ax.plot(stationary_law(design), "o-", label="crude: π")
    ax.plot(np.where(design.shares > 0, design.shares, np.nan), "s-", label="design: τ")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend()
    return ax

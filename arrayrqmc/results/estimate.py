"""An estimate, with its error bar and its costs."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from arrayrqmc.checks import set_fields
from arrayrqmc.importance import LearnedFunction
from arrayrqmc.native import Floats
from arrayrqmc.results.formatting import as_dataframe, as_html
from arrayrqmc.results.values import ScaledValues
from arrayrqmc.splitting import Records, linearised_ratio


class Stage(NamedTuple):
    """One stage of a splitting run, pooled over the replications.

    Attributes
    ----------
    level : float
        The level at which the stage ends. For the rare set it is the threshold, or infinity if the
        method has an importance function other than the score.
    probability : float
        The estimated probability of reaching this level, given that the one before was reached. The
        product over the stages estimates the probability of the event. That is the estimate's
        `mean`, unless the event has a `value` or the estimate is a time to failure.
    steps : int
        The number of calls of `step` in this stage, over all the replications.
    extinctions : int
        The number of replications that died out in this stage.
    chains : int
        The number of chains that reached the level, over all the replications.

    Examples
    --------
    >>> import math
    >>> import arrayrqmc as aq
    >>> event = aq.models.tandem(threshold=10)
    >>> result = aq.estimate(event, aq.FixedEffort([4, 7]), n=256, rng=1)
    >>> [stage.level for stage in result.stages]
    [4.0, 7.0, 10.0]
    >>> math.isclose(math.prod(stage.probability for stage in result.stages), result.mean)
    True
    """

    level: float
    probability: float
    steps: int
    extinctions: int
    chains: int


def pool_stages(levels: tuple[float, ...], records: Records) -> tuple[Stage, ...]:
    """Pool the stages so that their probabilities multiply to the mean weight of the hits."""
    count = len(records.steps)
    if not levels:
        return ()
    with np.errstate(divide="ignore", invalid="ignore"):
        reached = logsumexp(records.log_reached, axis=0) - math.log(count)
        probabilities = np.exp(np.diff(reached, prepend=0.0))
    deaths = np.diff(np.isneginf(records.log_reached).sum(axis=0), prepend=0)
    steps = records.stage_steps.sum(axis=0)
    arrivals = records.arrivals.sum(axis=0)
    counts = np.array([steps, deaths, arrivals], np.int64)
    stages = list(map(Stage, levels, probabilities.tolist(), *counts.tolist()))
    # The last level given may turn out to be the rare set itself.
    spare = len(stages) > 1 and stages[-1][:3] == (math.inf, 1.0, 0)
    return tuple(stages[:-1] if spare else stages)


def _plain(array: Any) -> Any:
    return float(array) if np.ndim(array) == 0 else array


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The result of `estimate`: the mean of independent replications, with its error and costs.

    If the problem has several functionals, `mean`, `stderr` and the like gain a last axis with one
    entry for each.

    Attributes
    ----------
    stages : tuple of Stage
        The level, probability and costs of each stage of a rare event.
    extinctions : int
        The number of replications in which every chain died out. They count as 0 in the mean.
    n : int
        The number of chains that a replication used. With `Korobov` points it may be fewer than
        were asked for.
    steps, pilot_steps : int
        The number of calls of `step` in the replications, and in the pilot runs.
    seconds, setup_seconds : float
        The wall time of the replications, and of the compiling and pilot runs before them.
    seed : int
        Pass this as `rng` to repeat the call that made the estimate.
    importance : LearnedFunction or None
        The function that guided the run, if it was learned.
    origin : dict
        The names of the method and the sampler, and the versions of the software.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> event = aq.models.tandem(threshold=10)
    >>> result = aq.estimate(event, n=256, replications=20, rng=1)
    >>> result.values.shape, result.origin["method"]
    ((20,), 'LevelFree')
    >>> result.relative_error < 0.05
    True
    """

    _mantissas: Floats  # a value is mantissa * exp(scale)
    _scales: Floats
    stages: tuple[Stage, ...]
    extinctions: int
    n: int
    steps: int
    pilot_steps: int
    seconds: float
    setup_seconds: float
    seed: int
    importance: LearnedFunction | None
    origin: dict[str, str]
    _unseen: Any = 0.0  # see `ScaledValues`
    _scaled: ScaledValues = field(init=False)

    def __post_init__(self) -> None:
        all_died = self.extinctions == self.replications
        set_fields(
            self, _scaled=ScaledValues(self._mantissas, self._scales, all_died, self._unseen)
        )

    def _unscale(self, scaled: Any, power: int = 1) -> Any:
        with np.errstate(under="ignore", over="ignore"):
            return _plain(scaled * np.exp(power * self._scaled.log_scale))

    @property
    def replications(self) -> int:
        """The number of independent replications."""
        return len(self._scales)

    @property
    def values(self) -> Floats:
        """The value of each replication. For a ratio, they are linearised about the pooled one."""
        with np.errstate(under="ignore", over="ignore"):
            values: Floats = (self._mantissas.T * np.exp(self._scales)).T
        return values

    @property
    def mean(self) -> Any:
        """The estimate itself, which is the mean of `values`."""
        return self._unscale(self._scaled.mean)

    @property
    def variance(self) -> Any:
        """The variance of one replication. It is NaN if there is only one, or if all died out."""
        return self._unscale(self._scaled.variance, 2)

    @property
    def covariance(self) -> Floats:
        """The covariance matrix of one replication's functionals. Its diagonal is `variance`."""
        centred = (self._scaled.values - self._scaled.mean).reshape(self.replications, -1)
        known = self.replications > 1 and not self._scaled.all_died
        degrees_of_freedom = self.replications - 1 if known else math.nan
        matrix: Floats = self._unscale(centred.T @ centred / degrees_of_freedom, 2)
        return matrix

    @property
    def stderr(self) -> Any:
        """The standard error of the mean.

        If nearly all the replications tie, it allows for a rarer value that they may have missed.
        """
        return self._unscale(self._scaled.stderr)

    @property
    def relative_error(self) -> Any:
        """The standard error divided by the absolute mean, accurate even where both underflow."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return _plain(self._scaled.stderr / abs(self._scaled.mean))

    @property
    def log_values(self) -> Floats:
        """The natural logarithms of `values`, accurate even where those underflow."""
        with np.errstate(divide="ignore", invalid="ignore"):
            logs: Floats = (np.log(self._mantissas).T + self._scales).T
        return logs

    @property
    def log_mean(self) -> Any:
        """The natural logarithm of `mean`, accurate even where that underflows."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return _plain(np.log(self._scaled.mean) + self._scaled.log_scale)

    def interval(self, confidence: float = 0.95) -> tuple[Any, Any]:
        """Return a Student t confidence interval for the mean.

        Parameters
        ----------
        confidence : float, optional
            The confidence level, between 0 and 1.

        Returns
        -------
        low, high : float or ndarray
            The ends of the interval. They are NaN if there is only one replication. If all the
            replications died out, nothing is known, and they are 0 and infinity.

        Examples
        --------
        >>> import arrayrqmc as aq
        >>> result = aq.estimate(aq.models.asian_call(), n=256, rng=1)
        >>> low, high = result.interval(0.99)
        >>> low < result.mean < high
        True
        """
        half_width = self._scaled.half_width(confidence)
        mean = self._scaled.mean
        if self._scaled.all_died:
            return 0.0, math.inf
        return self._unscale(mean - half_width), self._unscale(mean + half_width)

    def __repr__(self) -> str:
        texts = [f"{m} ± {w}" if w != "-" else m for m, w in self._scaled.texts()]
        shown = ", ".join(texts if len(texts) <= 8 else [*texts[:3], "...", *texts[-3:]])
        died = f", {self.extinctions} died out" if self.extinctions else ""
        return f"<Estimate {shown} (95%): {self.replications} replications of n={self.n}{died}>"

    def _repr_html_(self) -> str:
        stages = as_html(stage_grid(self)) if len(self.stages) > 1 else ""
        return as_html([["mean", "± 95%"], *self._scaled.texts()], [summary(self)]) + stages

    def to_dataframe(self) -> Any:
        """Return the values of the replications as a pandas frame.

        Returns
        -------
        pandas.DataFrame
            One row for each replication. The columns are ``value`` and ``log_value`` or, if there
            are several functionals, one for each.

        Examples
        --------
        >>> import arrayrqmc as aq
        >>> frame = aq.estimate(aq.models.asian_call(), n=256, rng=1).to_dataframe()
        >>> len(frame), list(frame.columns)
        (30, ['value', 'log_value'])
        """
        values = self.values
        columns = values if values.ndim > 1 else {"value": values, "log_value": self.log_values}
        return as_dataframe(columns)

    def to_record(self) -> dict[str, Any]:
        """Return the main figures as a flat dictionary.

        Returns
        -------
        dict
            The mean, the ends ``low`` and ``high`` of its 95% interval, and the errors, sizes,
            costs and seed under the names of their attributes.

        Examples
        --------
        >>> import arrayrqmc as aq
        >>> record = aq.estimate(aq.models.asian_call(), n=256, rng=1).to_record()
        >>> list(record)[:4], record["n"]
        (['mean', 'low', 'high', 'stderr'], 256)
        """
        low, high = self.interval()
        errors = "stderr", "variance", "log_mean", "relative_error"
        sizes = "n", "replications", "extinctions", "steps", "pilot_steps"
        names = *errors, *sizes, "seconds", "setup_seconds", "seed"
        others = {name: getattr(self, name) for name in names}
        return {"mean": self.mean, "low": low, "high": high, **others}


def scaled_values(estimate: Estimate) -> ScaledValues:
    """For the rest of the package. As an attribute, it would be a promise to users."""
    return estimate._scaled


def ratio_of(top: Estimate, bottom: Estimate) -> Estimate:
    """The ratio of two independent estimates, with the stages of `bottom` and the costs of both."""
    tops, bottoms = top._scaled, bottom._scaled
    unseen = 0.0
    if not bottoms.all_died:
        unseen = (tops.unseen + bottoms.unseen * (tops.mean / bottoms.mean) ** 2) / bottoms.mean**2
    return dataclasses.replace(
        bottom,
        _unseen=unseen,
        _mantissas=tops.values * math.inf
        if bottoms.all_died
        else linearised_ratio(tops.values, bottoms.values),
        _scales=np.full(bottom.replications, tops.log_scale - bottoms.log_scale),
        steps=bottom.steps + top.steps,
        pilot_steps=bottom.pilot_steps + top.pilot_steps,
        seconds=bottom.seconds + top.seconds,
        setup_seconds=bottom.setup_seconds + top.setup_seconds,
    )


def stage_grid(estimate: Estimate) -> list[list[str]]:
    """The stages as text, under a header."""
    rows = [
        [f"{level:.6g}", f"{chance:.4g}", f"{chains:,}", f"{steps:,}", f"{died:,}"]
        for level, chance, steps, died, chains in estimate.stages
    ]
    return [["level", "probability", "chains", "steps", "died out"], *rows]


def summary(estimate: Estimate) -> str:
    """The method, the size and the cost, in one line."""
    return (
        f"{estimate.origin['method']} under {estimate.origin['sampler']}: "
        f"{estimate.replications:,} replications of n={estimate.n:,} "
        f"({estimate.extinctions:,} died out), {estimate.steps:,} steps in "
        f"{estimate.seconds:.3g} s, {estimate.pilot_steps:,} in pilots, seed {estimate.seed}"
    )

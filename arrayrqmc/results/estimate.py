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
        Where the stage ends. For the rare set it is the threshold or, under an importance
        function of its own, infinity.
    probability : float
        The chance of reaching this level, given the one before.
    steps : int
        Calls of `step` in this stage, in all the replications.
    extinctions : int
        The replications that died out in this stage.
    chains : int
        The chains that reached the level, in all the replications.
    """

    level: float
    probability: float
    steps: int
    extinctions: int
    chains: int


def pool_stages(levels: tuple[float, ...], records: Records) -> tuple[Stage, ...]:
    """Pool the stages so that their probabilities multiply to the mean."""
    count = len(records.steps)
    if not levels:
        return ()
    with np.errstate(divide="ignore", invalid="ignore"):
        reached = logsumexp(records.log_reached, axis=0) - math.log(count)
        probabilities = np.exp(np.diff(reached, prepend=0.0))
    deaths = np.diff(np.isneginf(records.log_reached).sum(axis=0), prepend=0)
    steps, arrivals = records.stage_steps.sum(axis=0), records.arrivals.sum(axis=0)
    counts = np.array([steps, deaths, arrivals], np.int64)
    stages = list(map(Stage, levels, probabilities.tolist(), *counts.tolist()))
    # The last level given may turn out to be the rare set itself.
    spare = len(stages) > 1 and stages[-1][:3] == (math.inf, 1.0, 0)
    return tuple(stages[:-1] if spare else stages)


def _plain(array: Any) -> Any:
    return float(array) if np.ndim(array) == 0 else array


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The mean of independent replications. Several functionals add a last axis to each figure.

    Attributes
    ----------
    stages : tuple of Stage
        Each stage's level, probability, steps and extinctions.
    extinctions : int
        The replications that died out. They count as 0.
    n : int
        The chains really used in a replication.
    steps, pilot_steps : int
        Calls of `step` in the replications, and in pilot runs.
    seconds, setup_seconds : float
        Wall time of the replications, and of the compiling and pilot runs before them.
    seed : int
        Passed as `rng`, it repeats the call that made this estimate.
    importance : LearnedFunction or None
        The function that guided the run, if it was learned.
    origin : dict
        The names of the method and the sampler, and the versions of the software.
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
        """How many replications there are."""
        return len(self._scales)

    @property
    def values(self) -> Floats:
        """One value a replication; for a ratio, linearised about the pooled one, their mean."""
        with np.errstate(under="ignore", over="ignore"):
            values: Floats = (self._mantissas.T * np.exp(self._scales)).T
        return values

    @property
    def mean(self) -> Any:
        """The estimate."""
        return self._unscale(self._scaled.mean)

    @property
    def variance(self) -> Any:
        """The variance of one replication. It is NaN if there is one, or if all died out."""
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
        """The standard error over the size of the mean, right even where both underflow."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return _plain(self._scaled.stderr / abs(self._scaled.mean))

    @property
    def log_values(self) -> Floats:
        """The natural logarithms of `values`, right even where those underflow."""
        with np.errstate(divide="ignore", invalid="ignore"):
            logs: Floats = (np.log(self._mantissas).T + self._scales).T
        return logs

    @property
    def log_mean(self) -> Any:
        """The natural logarithm of `mean`, right even where that underflows."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return _plain(np.log(self._scaled.mean) + self._scaled.log_scale)

    def interval(self, confidence: float = 0.95) -> tuple[Any, Any]:
        """A Student t confidence interval for the mean.

        One replication gives NaN. If all died out, nothing is known, and it is (0, inf).
        """
        half_width, mean = self._scaled.half_width(confidence), self._scaled.mean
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
        """A pandas frame with one row a replication, and one column a functional."""
        values = self.values
        columns = values if values.ndim > 1 else {"value": values, "log_value": self.log_values}
        return as_dataframe(columns)

    def to_record(self) -> dict[str, Any]:
        """The main figures as a flat dictionary, with the ends of the 95% interval."""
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

"""How fast the variance falls as n grows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, ndtri, polygamma

from arrayrqmc.results.estimate import Estimate
from arrayrqmc.results.formatting import Record
from arrayrqmc.results.tables import Table
from arrayrqmc.results.vrf import degrees_of_freedom, log_variance


@dataclass(frozen=True, repr=False)
class Convergence(Table):
    """The result of `convergence`: a `Table` with one row for each n, and a fitted slope.

    Attributes
    ----------
    rows : tuple of Row
        One row for each n, in increasing order.
    slope : float
        The slope of log variance against log n, which is -1 for plain Monte Carlo. It is NaN unless
        at least two rows have a positive variance.
    slope_interval : tuple of float
        The 95% confidence interval of the slope. It is widened if the rows do not lie on a line.
    baseline : tuple of Estimate
        The plain Monte Carlo run against which each row's variance reduction factor is measured.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> rates = aq.convergence(aq.models.asian_call(), n=[16, 256], rng=1)
    >>> [row.estimate.n for row in rates], rates.slope < 0
    ([16, 256], True)
    """

    slope: float
    slope_interval: tuple[float, float]
    baseline: tuple[Estimate, ...]

    def to_records(self) -> list[Record]:
        """Return the rows as flat dictionaries.

        Returns
        -------
        list of dict
            The records of `Table.to_records`, each with the slope and the ends of its interval.

        Examples
        --------
        >>> import arrayrqmc as aq
        >>> rates = aq.convergence(aq.models.asian_call(), n=[16, 256], rng=1)
        >>> list(rates.to_records()[0])[-3:]
        ['slope', 'slope_low', 'slope_high']
        """
        low, high = self.slope_interval
        fit = {"slope": self.slope, "slope_low": low, "slope_high": high}
        return [record | fit for record in super().to_records()]

    def _notes(self) -> list[str]:
        low, high = self.slope_interval
        slope = f"variance slope {self.slope:.2f} (95%: {low:.2f} to {high:.2f})"
        return [*super()._notes(), slope]


def fit_slope(estimates: Sequence[Estimate]) -> tuple[float, tuple[float, float]]:
    """Weighted least squares, with the mean and variance of the log of a chi-square."""
    usable = [estimate for estimate in estimates if math.isfinite(log_variance(estimate))]
    if len({estimate.n for estimate in usable}) < 2:
        return math.nan, (math.nan, math.nan)
    half = np.array([degrees_of_freedom(estimate) / 2 for estimate in usable])
    weights = 1 / polygamma(1, half)
    x = np.log([estimate.n for estimate in usable])
    y = np.array([log_variance(estimate) for estimate in usable]) - digamma(half) + np.log(half)
    x = x - np.average(x, weights=weights)
    y = y - np.average(y, weights=weights)
    spread = weights @ x**2
    slope = float(weights @ (x * y) / spread)
    misfit = weights @ (y - slope * x) ** 2 / max(1, len(x) - 2)
    half_width = float(ndtri(0.975) * math.sqrt(max(1, misfit) / spread))
    return slope, (slope - half_width, slope + half_width)

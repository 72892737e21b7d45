"""The replications' values and their statistics, on a scale where none of them underflows.

Replication r has the value mantissa[r] × exp(scale[r]). Statistics are taken of the values over
exp(log_scale), the largest scale of a value that is not 0, and are scaled back last.
"""

import math
from typing import Any

import numpy as np
from scipy.special import stdtrit

from arrayrqmc.checks import real_number
from arrayrqmc.native import Floats
from arrayrqmc.results.formatting import scientific

_MOST_DIGITS = 15  # that a float has


class ScaledValues:
    """Values with one replication in each row. Every statistic is over ``exp(log_scale)``.

    If `all_died`, the values are all 0 and say nothing of the variance. `unseen` is a sum of
    squares that the standard error adds to theirs; see `ties`.
    """

    def __init__(
        self, mantissas: Floats, scales: Floats, all_died: bool, unseen: Any = 0.0
    ) -> None:
        self.mantissas, self.scales, self.all_died = mantissas, scales, all_died
        self.unseen = unseen
        counted = scales[mantissas.reshape(len(scales), -1).any(axis=1)]
        self.log_scale = float(counted.max()) if len(counted) else 0.0
        self.values: Floats = (mantissas.T * np.exp(np.minimum(scales - self.log_scale, 0))).T
        self.mean: Any = self.values.mean(axis=0)

    @property
    def variance(self) -> Any:
        if len(self.values) == 1 or self.all_died:
            return np.full(self.values.shape[1:], math.nan)
        return self.values.var(axis=0, ddof=1)

    @property
    def stderr(self) -> Any:
        count = len(self.values)
        if count == 1 or self.all_died:
            return self.variance
        # Squares are taken in units of a power of two near the values, lest they leave the floats.
        unit = np.ldexp(1.0, np.frexp(np.abs(self.values).max(axis=0))[1] - 1)
        variance = (self.values / unit).var(axis=0, ddof=1) + self.unseen / unit / unit / (
            count - 1
        )
        return np.sqrt(variance / count) * unit

    def half_width(self, confidence: float = 0.95) -> Any:
        """That of Student's t interval."""
        if real_number("confidence", confidence, above=0) >= 1:
            raise ValueError(f"confidence must be below 1, such as 0.95, not {confidence!r}")
        return stdtrit(max(1, len(self.values) - 1), (1 + confidence) / 2) * self.stderr

    def texts(self) -> list[tuple[str, str]]:
        """The mean and the 95% half-width of each functional, to the digits that they deserve."""
        texts = []
        means, widths = np.atleast_1d(self.mean, self.half_width())
        for mean, width in zip(means.tolist(), widths.tolist(), strict=True):
            digits = 2 + math.ceil(math.log10(abs(mean) / width)) if mean and width > 0 else 6
            shown = scientific(mean, self.log_scale, min(max(digits, 2), _MOST_DIGITS))
            texts.append((shown, scientific(width, self.log_scale, 2)))
        return texts

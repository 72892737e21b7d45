"""What each move is worth to the learner, and the scales that make it so; see `splitting.payoffs`.

The scales give every functional an equal share of V at the start. Their common factor makes V about
1 at its largest, as it is for a probability, so that scouts know how much a chain might be worth.
"""

import math
from dataclasses import dataclass

import numpy as np

from arrayrqmc.native import Floats
from arrayrqmc.native.elementary import EXP_LIMIT

_STRAYED = 1.0  # the log of the factor by which a share may be off before it is put right
_TRUSTED = 0.5  # the relative error of a size that is good enough for that


@dataclass(eq=False)
class Valuation:
    """Reads tables of payoffs, with one row for each functional and one column for each move.

    Attributes
    ----------
    log_sizes : array
        By functional, the mean of a path's absolute payoff. It is -inf if none has been seen.
    log_typical : array
        By functional, the payoff of the paths that carry that mean, or -inf if it is not known.
    by_state : bool
        Whether a table has just two rows: the amount, and the functional that it belongs to.
    plain : bool
        Whether V is a probability, so that there is nothing to scale.
    """

    log_sizes: Floats
    log_typical: Floats
    by_state: bool = False
    plain: bool = False
    log_bound: float = -math.inf  # on V, if there is one, under scales of 1 / size

    @classmethod
    def unknown(cls, functionals: int, by_state: bool = False) -> "Valuation":
        sizes, typical = np.full((2, max(functionals, 1)), -math.inf)
        return cls(sizes, typical, by_state, plain=functionals == 0)

    @property
    def log_scales(self) -> Floats:
        seen = np.isfinite(self.log_sizes)
        if self.plain or not seen.any():
            return np.zeros(len(seen))
        largest = max((self.log_typical[seen] - self.log_sizes[seen]).max(), self.log_bound, 0.0)
        return np.where(seen, -self.log_sizes - largest, -math.inf).clip(-EXP_LIMIT, EXP_LIMIT)

    @property
    def stored_scales(self) -> Floats:
        """As a plan takes them."""
        return np.zeros(0) if self.plain else self.log_scales

    @property
    def log_total(self) -> float:
        """Of a path's mean reward."""
        return float(np.logaddexp.reduce(self.log_sizes + self.log_scales))

    def bound_by(self, log_largest: float) -> float:
        """Lower the scales so that this value of V becomes at most 1, and return their fall."""
        seen = np.isfinite(self.log_sizes)
        if self.plain or not seen.any() or log_largest <= 0:
            return 0.0
        self.log_bound = log_largest - float((self.log_sizes + self.log_scales)[seen].max())
        return log_largest

    def log_rewards(self, payoffs: Floats) -> Floats:
        if self.plain:
            return np.where(payoffs[0] > 0, 0.0, -math.inf)
        if self.by_state:
            return np.asarray(np.log(payoffs[0]) + self.log_scales[payoffs[1].astype(int)])
        return np.asarray(np.log(np.einsum("k,ki", np.exp(self.log_scales), np.abs(payoffs))))

    def log_sums(self, payoffs: Floats, log_weights: Floats) -> Floats:
        """By functional, the sum of weight × |payoff|."""
        if not self.by_state:
            return np.asarray(np.logaddexp.reduce(np.log(np.abs(payoffs)) + log_weights, axis=1))
        sums = np.full(len(self.log_sizes), -math.inf)
        np.logaddexp.at(sums, payoffs[1].astype(int), np.log(payoffs[0]) + log_weights)
        return sums

    def revise(self, log_sizes: Floats, log_reached: float) -> bool:
        """Take in some replications' sizes, one in each row, and say whether the scales changed.

        `log_reached` is their estimate of a rare event's probability, if the problem is one.
        """
        count = len(log_sizes)
        if self.plain or count < 2:
            return False
        means = np.logaddexp.reduce(log_sizes) - math.log(count)
        errors = np.exp(log_sizes - means).std(axis=0, ddof=1) / math.sqrt(count)
        new = np.isfinite(means) & np.isneginf(self.log_sizes)
        strayed = (errors < _TRUSTED) & (np.abs(means - self.log_sizes) > _STRAYED)
        changed = new | (strayed & (len(means) > 1))  # a lone functional has the whole share
        self.log_sizes = np.where(changed, means, self.log_sizes)
        if log_reached > -math.inf:
            self.log_typical = np.where(new, means - log_reached, self.log_typical)
        return bool(changed.any())

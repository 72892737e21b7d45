"""An honest error for replications that nearly all tie.

Under RQMC a count of hits may take only two values, one of them rarely. Then the replications often
all agree, and their variance is 0 although the mean is not exact. With k of them one step δ off the
rest, the mean is that of a binomial count. So, much as in Agresti and Coull's (1998) interval for
a proportion, a few imagined replications that are δ off are added to the sum of squares.
"""

from typing import Any

import numpy as np

from arrayrqmc.native import Floats

# With this many, the t interval reaches about as far as the exact one for k = 0, 1, 2, ...
_IMAGINED = 3.5
_ENOUGH = 10  # replications off the rest, for their own variance to do
_LEAST_TIED = 2 / 3  # the share of the replications that must tie
_ROUNDING = 1e-12  # values closer than this, relative to their size, differ only by rounding


def _offsets(values: Floats) -> Floats:
    """The distances from the median, with 0 for a tie."""
    with np.errstate(invalid="ignore"):  # a value may be infinite
        offsets = np.abs(values - np.median(values, axis=0))
    return np.where(offsets > _ROUNDING * np.abs(values).max(axis=0), offsets, 0.0)


def all_tie(values: Floats) -> bool:
    """Whether some functional has one value throughout. Zeros get a warning of their own."""
    usable = values.any(axis=0) & np.isfinite(values).all(axis=0)
    return len(values) > 1 and bool(np.any(usable & ~_offsets(values).any(axis=0)))


def step_between(values: Floats, n: int) -> Any:
    """δ, from replications of n independent chains. It is 0 if they tie too, as an exact mean does.

    Their values lie on a lattice of that step. A path's payoff spans at least twice its standard
    deviation, which bounds δ if it has many possible values.
    """
    gaps = np.diff(np.sort(values, axis=0), axis=0)
    gaps = np.where(gaps > _ROUNDING * np.abs(values).max(axis=0), gaps, np.inf).min(axis=0)
    return np.where(np.isinf(gaps), 0.0, np.maximum(gaps, 2 * values.std(axis=0) / np.sqrt(n)))


def unseen_squares(values: Floats, step: Any) -> Any:
    """By functional, the sum of squares to add. `step` is δ, for where the values all tie."""
    offsets = _offsets(values)
    others = np.count_nonzero(offsets, axis=0)
    tied = (others < _ENOUGH) & (others <= (1 - _LEAST_TIED) * len(values)) & values.any(axis=0)
    seen = np.square(offsets).sum(axis=0) / np.maximum(others, 1)
    return np.where(tied, _IMAGINED * np.where(others > 0, seen, np.square(step)), 0.0)

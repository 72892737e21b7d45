"""Exact answers to check simulations against, and the variances that splitting should have.

The probabilities of interest are far below rounding error, so every solver here is accurate in
relative terms, not only in absolute ones.
"""

from ._central_limit import CentralLimit, central_limit
from ._coin_flipping import Allocation, best_levels, best_offspring, coin_flipping_variance
from ._hitting import hitting_probability, hitting_time, ideal_importance
from ._ornstein_uhlenbeck import ornstein_uhlenbeck_probability
from ._tandem import tandem_probability

__all__ = [
    "Allocation",
    "CentralLimit",
    "best_levels",
    "best_offspring",
    "central_limit",
    "coin_flipping_variance",
    "hitting_probability",
    "hitting_time",
    "ideal_importance",
    "ornstein_uhlenbeck_probability",
    "tandem_probability",
]

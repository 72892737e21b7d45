"""Exact answers to check simulations against, and the variances that splitting should have.

The probabilities of interest are far below rounding error, so every solver here is accurate in
relative terms, not only in absolute ones.
"""

from ._central_limit import CentralLimit, central_limit
from ._coin_flipping import Allocation, best_levels, best_offspring, coin_flipping_variance
from ._design import Design
from ._hitting import hitting_probability, hitting_time, ideal_importance
from ._optimal import d_optimal_design, l_optimal_design
from ._ornstein_uhlenbeck import ornstein_uhlenbeck_probability
from ._search import search_design
from ._stationary import stationary_distribution
from ._tandem import tandem_probability

__all__ = [
    "Allocation",
    "CentralLimit",
    "Design",
    "best_levels",
    "best_offspring",
    "central_limit",
    "coin_flipping_variance",
    "d_optimal_design",
    "hitting_probability",
    "hitting_time",
    "ideal_importance",
    "l_optimal_design",
    "ornstein_uhlenbeck_probability",
    "search_design",
    "stationary_distribution",
    "tandem_probability",
]

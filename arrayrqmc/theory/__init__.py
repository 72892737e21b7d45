"""Exact answers to check simulations against.

The probabilities of interest are far below rounding error, so every solver here is accurate in
relative terms, not only in absolute ones.
"""

from ._hitting import hitting_probability
from ._ornstein_uhlenbeck import ornstein_uhlenbeck_probability
from ._tandem import tandem_probability

__all__ = ["hitting_probability", "ornstein_uhlenbeck_probability", "tandem_probability"]

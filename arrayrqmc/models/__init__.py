"""Ready problems with exact answers, written as a user would write them.

Each function returns a problem with two more attributes: `exact`, its value, and `guides`, the
importance functions that come with it, by name.
"""

from arrayrqmc.models.diffusions import ornstein_uhlenbeck
from arrayrqmc.models.tandem_queue import tandem

__all__ = ["ornstein_uhlenbeck", "tandem"]

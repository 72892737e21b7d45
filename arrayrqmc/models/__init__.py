"""Ready problems with exact answers, written as a user would write them.

Each function returns a problem with two more attributes: `exact`, its value, and `guides`, the
importance functions, densities and sort keys that come with it, by name.
"""

from arrayrqmc.models.diffusions import ornstein_uhlenbeck
from arrayrqmc.models.options import asian_call
from arrayrqmc.models.populations import birth_death
from arrayrqmc.models.reactions import gene_expression
from arrayrqmc.models.reliability import repairable_system
from arrayrqmc.models.single_queue import mm1_wait, waiting_time_tail
from arrayrqmc.models.tandem_queue import tandem
from arrayrqmc.models.waiting_room import finite_queue

__all__ = [
    "asian_call",
    "birth_death",
    "finite_queue",
    "gene_expression",
    "mm1_wait",
    "ornstein_uhlenbeck",
    "repairable_system",
    "tandem",
    "waiting_time_tail",
]

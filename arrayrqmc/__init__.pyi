# The public names. Type checkers read this file, and so does lazy_loader at import.
from . import models as models
from . import theory as theory
from .errors import ReliabilityWarning as ReliabilityWarning
from .errors import SimulationError as SimulationError
from .harness.comparison import compare as compare
from .harness.estimation import estimate as estimate
from .harness.results import Estimate as Estimate
from .harness.tables import Table as Table
from .points.lattices import Korobov as Korobov
from .points.sobol import Sobol as Sobol
from .problems.chain import Chain as Chain
from .problems.inverses import norm_ppf as norm_ppf
from .problems.statements import RareEvent as RareEvent
from .sampling.samplers import MC as MC
from .sampling.samplers import ArrayRQMC as ArrayRQMC
from .sampling.samplers import ClassicalRQMC as ClassicalRQMC
from .splitting.crude import Crude as Crude
from .splitting.fixed_effort import FixedEffort as FixedEffort
from .splitting.simulator import Limits as Limits

__version__: str

"""Pilots: runs that fit a method to a problem, on streams of their own, and are then thrown away.

`pilot` has the means to run one, and its result; a `crew` does its work. `levels` places levels and
splitting factors, from a `survey` of how the probability falls with height. `learning` learns an
importance function or a sort key, and `density` a branching density for a steady state.
"""

from arrayrqmc.pilots.crew import Crew, Series, pieces
from arrayrqmc.pilots.density import density_spec, learn_density, learned_density
from arrayrqmc.pilots.learning.keys import learn_key
from arrayrqmc.pilots.learning.learn import learn, learned_importance, suits
from arrayrqmc.pilots.learning.lookout import Lookout, Outlook
from arrayrqmc.pilots.learning.prober import Prober, is_the_models
from arrayrqmc.pilots.learning.rounds import DRAFTED
from arrayrqmc.pilots.learning.visits import (
    Sampling,
    Visits,
    close_visits,
    note_brinks,
    note_visits,
)
from arrayrqmc.pilots.levels import (
    Factors,
    Ladder,
    Levels,
    checked_factor,
    checked_levels,
    per_level,
    stage_levels,
)
from arrayrqmc.pilots.pilot import Draft, Drafts, Job, Pilot, PilotResult

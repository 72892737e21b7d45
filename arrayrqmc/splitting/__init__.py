"""What the methods share: the parts of a replication, and the means to run replications.

A method hands over a `plan`, which the `simulator` runs within the call's `context` and `limits`.
Each replication reports to a `tally`. `manual` lets Python drive an engine instead.

Methods with levels are made of `stages`. Those without resample at every step, perhaps by the
`rules` of one of the `densities`. Both kinds use the schemes of `resampling`, and `scouts` keep
some chains where an importance function would leave none. A steady state is estimated from
regenerative `cycles`, whose visits go into `cycle_sums`. `payoffs` gives all three kinds of problem
one form, for the method that serves them all.
"""

from arrayrqmc.splitting.context import Context
from arrayrqmc.splitting.cycle_sums import Bins
from arrayrqmc.splitting.cycles import cycle_plan
from arrayrqmc.splitting.densities import event_spec
from arrayrqmc.splitting.limits import LARGEST_N, Limits, check_room
from arrayrqmc.splitting.manual import ManualEngine, manual_simulator
from arrayrqmc.splitting.payoffs import (
    Payoffs,
    close_payoffs,
    collect_payoffs,
    count_functionals,
    list_amounts,
    make_payoffs,
    payoff_plan,
    payoff_terms,
)
from arrayrqmc.splitting.plan import Plan, linearised_ratio
from arrayrqmc.splitting.resampling import resample_sorted
from arrayrqmc.splitting.rules import BoundRule, DensityRule, begin, branch
from arrayrqmc.splitting.scouts import Scouting, Scouts, make_scouts, resample_with_scouts
from arrayrqmc.splitting.simulator import PATH_LIMITS, Simulator
from arrayrqmc.splitting.stages import (
    BATCH,
    close_stage,
    depth_first_capacity,
    list_crossings,
    mark,
    resample,
    run_stage,
    set_aside,
    split,
)
from arrayrqmc.splitting.tally import Records, Tally, add_to_sum, credit

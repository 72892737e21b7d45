"""What a user states: a `Chain`, and a problem about it. A problem alone fixes the answer.

`chain` has the chain, and `statements` the three kinds of problem. `finite` has the step function
of a chain that is given by its transition matrix. `rates` has the chain that is given by its rates,
and `sbml` reads one from a file, into `generated` functions. Nothing here runs a chain.
"""

from arrayrqmc.problems.chain import Chain, FiniteChain, Function
from arrayrqmc.problems.generated import Generated
from arrayrqmc.problems.rates import RateChain, by_rates
from arrayrqmc.problems.statements import (
    CycleLength,
    Expectation,
    Problem,
    RareEvent,
    SteadyState,
    cycle_length,
)

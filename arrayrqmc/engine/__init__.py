"""The one engine that advances a population of chains, and the three samplers that drive it.

`population` has the `Engine` and its moves. Its tables have a column for each chain, and `layout`
names their rows. `samplers` has MC, classical RQMC and array-RQMC, each of which supplies an order
for the chains and their uniforms. `pairing` matches sorted chains with sorted points. `weights`
adds up weights that no float could hold.
"""

from arrayrqmc.engine.layout import ABSENT, Layout
from arrayrqmc.engine.population import (
    Engine,
    OutOfRoom,
    PathTooLong,
    PopulationTooLarge,
    advance,
    advance_kept,
    begin_stage,
    bytes_per_chain,
    clone,
    copy_chain,
    copy_row,
    draw_starts,
    launch,
    make_engine,
    need_room,
    row_sum,
    take_starts,
    take_step,
)
from arrayrqmc.engine.samplers import MC, ArrayRQMC, Sampler, as_sampler, is_auto
from arrayrqmc.engine.weights import (
    largest_term,
    relative_weights,
    share_one_scale,
    total_weight,
    weighted_sum,
)

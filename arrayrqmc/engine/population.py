"""The one way to advance a population, which every method, sampler and model shares.

         advance                  the method                 regroup
live  ------------->  moved  --> reads the heights,  ---------------------->  live
      draws uniforms,            sets `keep`, clones,    sorts the kept chains
      takes one step             or puts chains `aside`
"""

import math

import numpy as np

from arrayrqmc.compiler import Backend, Batch, BoundBackend, Cancelled, ObjectStore
from arrayrqmc.engine.layout import ABSENT, Layout, Rows
from arrayrqmc.engine.samplers import MC, BoundSampler, Buffers, Sampler
from arrayrqmc.native import Flags, Floats, Indices, Struct, Words, helper, inline, kernel
from arrayrqmc.native.arrays import padded_table, zero_indices
from arrayrqmc.native.primitives import LANES, fill_block
from arrayrqmc.ordering import Sortable
from arrayrqmc.points import Request

_WEIGHT_RANGE = 1e100  # it leaves a weight room for a method's own factors, and for a payoff


class PathTooLong(Exception):
    """Some chains are still running after `Engine.path_limit` steps."""


class OutOfRoom(Exception):
    """The tables are too small. Given larger ones, the same seed takes the same course."""


class PopulationTooLarge(Exception):
    """More chains are needed than `Engine.population_limit` allows."""


class Engine(Struct):
    """One thread's population, with the plug-ins that move it."""

    # The chains.
    live: Floats  # about to take a step; it has only the carried rows
    moved: Floats  # after the step
    aside: Floats  # out of play, such as those that have reached a level
    rows: Rows
    keep: Flags  # which chains of `moved` go on
    order: Indices  # those chains, as `sampler.rank` last sorted them

    # Room to work in, which any kernel may overwrite.
    ancestors: Indices
    listed: Indices
    scratch: Floats

    # The model, and its uniforms.
    model: BoundBackend
    sampler: BoundSampler
    request: Request
    stream: Words  # for all other randomness too
    uniforms: int
    start_uniforms: int  # 0 for a fixed start
    point_count: int
    counting: int  # see `PointSet.counting`
    independent: bool  # whether the sampler is MC

    # What ends a run early.
    cancelled: Flags
    path_limit: int
    population_limit: int
    capacity: int

    # The progress of a replication.
    age: int = 0  # the steps since the stage began
    steps: int = 0
    rescaled: bool = False  # whether any chain's `log_scale` may differ from 0


def bytes_per_chain(layout: Layout) -> int:
    """Roughly what `make_engine` allocates for each chain."""
    tables = 3 * layout.total + max(map(layout.typed.uniforms, (False, True)))
    for_sorting = 8 + 2 * layout.typed.width
    return 8 * (tables + for_sorting)


def make_engine(
    model: Backend,
    layout: Layout,
    sampler: Sampler,
    *,
    n: int,
    capacity: int,
    shared: bool,
    path_limit: int,
    population_limit: int,
    cancelled: Flags,
) -> Engine:
    """Allocate room for `capacity` chains, driven by point sets made for `n`."""
    typed, uniforms = model.typed, model.typed.uniforms(starting=False)
    start_uniforms = typed.uniforms(starting=True) if typed.spec.random_start else 0
    live = padded_table(layout.carried, capacity)
    moved, aside = (padded_table(layout.total, capacity) for _ in range(2))
    u = padded_table(max(uniforms, start_uniforms), capacity)
    size = moved.shape[1]
    request = Request(u, zero_indices(size), np.ones(4, np.uint64), uniforms)
    chains = Sortable(moved, np.zeros(size, np.uint8), zero_indices(size))
    batch = Batch(
        states=live[: typed.width],
        uniforms=u,
        next_states=moved[: typed.width],
        outputs=moved[layout.carried :],
        cancelled=cancelled,
        objects=ObjectStore((live, moved, aside), shared) if typed.form.kind == "object" else None,
    )
    return Engine(
        live=live,
        moved=moved,
        aside=aside,
        rows=layout.engine_rows(),
        keep=chains.keep,
        order=chains.order,
        ancestors=zero_indices(size + LANES),
        listed=zero_indices(size),
        scratch=np.zeros(size),
        model=model.bind(batch),
        sampler=sampler.bind(Buffers(layout, model.discrete, n, live, chains, request)),
        request=request,
        stream=request.stream,
        uniforms=uniforms,
        start_uniforms=start_uniforms,
        point_count=sampler.points.size(n),
        counting=sampler.points.counting,
        independent=isinstance(sampler, MC),
        cancelled=cancelled,
        path_limit=path_limit,
        population_limit=population_limit,
        capacity=capacity,
    )


@inline
def need_room(engine: Engine, count: int) -> None:
    """Call this before a table is to hold `count` chains."""
    if count > engine.population_limit:
        raise PopulationTooLarge
    if count > engine.capacity:
        raise OutOfRoom


@inline
def copy_row(source: Floats, target: Floats, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@inline
def copy_chain(source: Floats, chain: int, target: Floats, place: int) -> None:
    for row in range(len(source)):
        target[row, place] = source[row, chain]


@inline
def clone(engine: Engine, chain: int, copies: int, count: int) -> int:
    """Add kept copies of a chain to the `count` in `moved`, and return the new count."""
    need_room(engine, count + copies)
    moved, keep = engine.moved, engine.keep
    for first in range(count, count + copies, LANES):  # the tables have room for the excess
        for row in range(len(moved)):
            fill_block(moved[row], first, moved[row, chain])
        fill_block(keep, first, 1)
    return count + copies


@helper
def begin_stage(engine: Engine, count: int) -> None:
    """Give the chains in `moved`, which are in order, a new point set to follow."""
    engine.request.coordinate = engine.counting
    if engine.rows.point != ABSENT:
        engine.request.span = count
        point = engine.moved[engine.rows.point]
        for i in range(count):
            point[i] = i


@helper
def draw_starts(engine: Engine, count: int) -> None:
    """The first half of `launch`: draw the uniforms of the start, and reset the carried rows."""
    request = engine.request
    if engine.start_uniforms:
        request.coordinate = _first_coordinate(engine, count)
        request.rows = engine.start_uniforms
        request.span = 0
        engine.sampler.draw_start(count)
        request.rows = engine.uniforms
    for row in range(engine.rows.state_end, engine.rows.height):
        engine.moved[row][:count] = 1.0 if row == engine.rows.weight else 0.0


@inline
def _first_coordinate(engine: Engine, count: int) -> int:
    """A coordinate that counts the points covers (0, 1) only if all of them are used."""
    return 0 if count == engine.point_count else engine.counting


@helper
def take_starts(engine: Engine, count: int) -> None:
    """The second half of `launch`."""
    engine.model.start(count)
    begin_stage(engine, count)
    if engine.rows.point != ABSENT:
        engine.request.coordinate = _first_coordinate(engine, count) + engine.start_uniforms
    engine.age = 0


@kernel
def launch(engine: Engine, count: int) -> int:
    """Put `count` new chains of weight 1 in `moved`, and return the count."""
    draw_starts(engine, count)
    take_starts(engine, count)
    return count


@inline
def _strays(weight: float, ratio: float) -> bool:
    product = weight * ratio
    return ((product < 1 / _WEIGHT_RANGE) & (weight > 0) & (ratio > 0)) | (product > _WEIGHT_RANGE)


@helper
def _apply_ratios(engine: Engine, count: int) -> None:
    """Multiply each weight by its likelihood ratio, or move both into its `log_scale`."""
    ratio = engine.moved[engine.rows.likelihood]
    if engine.rows.log_weight != ABSENT:
        for i in range(count):
            engine.moved[engine.rows.log_weight, i] += math.log(ratio[i])
        return
    weight, any_strays = engine.moved[engine.rows.weight], False
    if engine.rows.log_scale != ABSENT:
        for i in range(count):
            any_strays |= _strays(weight[i], ratio[i])
    if any_strays:
        for i in range(count):
            if _strays(weight[i], ratio[i]):
                engine.moved[engine.rows.log_scale, i] += math.log(weight[i]) + math.log(ratio[i])
                weight[i] = ratio[i] = 1.0
                engine.rescaled = True
    for i in range(count):
        weight[i] *= ratio[i]


@kernel
def advance(engine: Engine, count: int) -> None:
    """Move the chains in `live` by one step, into `moved`."""
    if count:
        engine.sampler.draw(count)
        take_step(engine, count)


@kernel
def take_step(engine: Engine, count: int) -> None:
    """`advance`, on the uniforms that are in `request.u`."""
    if engine.cancelled[0]:
        raise Cancelled
    if engine.age >= engine.path_limit:
        raise PathTooLong
    for row in range(engine.rows.state_end, engine.rows.height):
        copy_row(engine.live[row], engine.moved[row], count)
    engine.model.step(count)
    if engine.rows.likelihood != ABSENT:
        _apply_ratios(engine, count)
    engine.age += 1
    engine.steps += count


@inline
def advance_kept(engine: Engine, count: int) -> int:
    """Sort the kept ones among the `count` chains in `moved`, step them, and count them."""
    kept = engine.sampler.regroup(count)
    advance(engine, kept)
    return kept


@helper
def row_sum(values: Floats, count: int) -> float:
    """A sum in four strands, which is faster and rounds less than one."""
    a = b = c = d = 0.0
    for quad in range(count // 4):
        i = 4 * quad
        a += values[i]
        b += values[i + 1]
        c += values[i + 2]
        d += values[i + 3]
    for i in range(count - count % 4, count):
        a += values[i]
    return (a + b) + (c + d)

"""RESTART: split at every upward crossing, and drop a retrial when it falls back.

A chain that crosses threshold i upwards makes R_i - 1 retrials, tagged i, and each of those dies
on falling below i. So in every zone between two thresholds, chains are R_1 ... R_i times as
plentiful as they would be, and a hit from there counts one over that. See Villén-Altamirano and
Villén-Altamirano, "RESTART: a straightforward method for fast simulation of rare events".
"""

import math
from dataclasses import dataclass

import numpy as np

from arrayrqmc.compiler import model_spec
from arrayrqmc.engine import Engine, PopulationTooLarge, advance, clone, copy_row, launch, need_room
from arrayrqmc.engine.layout import Layout
from arrayrqmc.methods.base import ByFactors
from arrayrqmc.native import Floats, Integers, Plugin, Struct, helper, kernel
from arrayrqmc.native.primitives import signed, unsigned
from arrayrqmc.native.streams import uniform
from arrayrqmc.pilots import PilotResult, stage_levels
from arrayrqmc.problems import RareEvent
from arrayrqmc.splitting import BATCH, Plan, Tally, credit, depth_first_capacity, set_aside

_CROSSINGS = 8  # a sound run makes a few retrials at a level for each chain that it has there


class _Restart(Struct):
    engine: Engine
    tally: Tally
    bounds: Floats  # zone z runs from bounds[z] up to bounds[z + 1]
    retrials: Floats  # to make on entering each zone
    log_weights: Floats
    made: Integers
    zone_row: int
    tag_row: int
    waiting: int = 0  # chains on the stack in `aside`


@helper
def _credit_hits(run: _Restart, count: int) -> None:
    engine = run.engine
    for hit in range(run.waiting, set_aside(engine, count, math.inf, run.waiting)):
        log_weight = run.log_weights[int(engine.aside[run.zone_row, hit])]
        credit(engine, run.tally, 0, hit, hit + 1, log_weight)


@helper
def _fall(run: _Restart, count: int) -> int:
    """Settle the downward crossings, and put in `listed` the chains that have risen."""
    engine, bounds = run.engine, run.bounds
    height, keep, listed = engine.moved[engine.rows.height], engine.keep, engine.listed
    zone, tag = engine.moved[run.zone_row], engine.moved[run.tag_row]
    risen = unsigned(0)
    for i in range(count):
        z = unsigned(int(zone[i]))
        z -= unsigned(height[i] < bounds[z])  # one zone is usual, and needs no branch
        while keep[i] & (height[i] < bounds[z]):
            z -= unsigned(1)
        zone[i] = signed(z)
        keep[i] &= zone[i] >= tag[i]
        listed[risen] = i
        risen += unsigned(keep[i] & (height[i] >= bounds[z + unsigned(1)]))
    return signed(risen)


@helper
def _rise(run: _Restart, chain: int, count: int) -> int:
    """Take the thresholds that a chain has jumped in order, splitting its new retrials too."""
    engine, moved = run.engine, run.engine.moved
    first, zone = count, int(moved[run.zone_row, chain])
    while moved[engine.rows.height, chain] >= run.bounds[zone + 1]:
        zone, family = zone + 1, count
        for member in range(first - 1, family):
            parent = chain if member < first else member
            moved[run.zone_row, parent] = zone
            count = clone(engine, parent, int(run.retrials[zone] + uniform(engine.stream)), count)
        for retrial in range(family, count):
            moved[run.tag_row, retrial] = zone
        run.made[zone] += count - family
        if run.made[zone] > _CROSSINGS * engine.population_limit:
            raise PopulationTooLarge
    return count


@helper
def _balance(run: _Restart, count: int) -> int:
    """Move live chains to the stack or back, so that a run under MC goes depth first."""
    engine = run.engine
    if count > BATCH:
        moving = count - BATCH // 2
        need_room(engine, run.waiting + moving)
        for row in range(len(engine.live)):
            copy_row(engine.live[row], engine.aside[row][run.waiting :], moving)
            copy_row(engine.live[row][moving:], engine.live[row], count - moving)
        run.waiting += moving
        return count - moving
    moving = min(run.waiting, BATCH // 4) if count < BATCH // 4 else 0
    if moving:
        run.waiting -= moving
        for row in range(len(engine.live)):
            copy_row(engine.aside[row][run.waiting :], engine.live[row][count:], moving)
        engine.age = 0
    return count + moving


@kernel
def _replicate(run: _Restart, n: int) -> int:
    engine = run.engine
    unborn = n
    run.made[:] = run.waiting = 0
    while unborn:
        count = launch(engine, min(unborn, BATCH) if engine.independent else unborn)
        unborn -= count
        while True:
            _credit_hits(run, count)
            for k in range(_fall(run, count)):
                count = _rise(run, signed(engine.listed[k]), count)
            count = engine.sampler.regroup(count)
            if engine.independent:
                count = _balance(run, count)
            if count == 0:
                break
            advance(engine, count)
    return 0


@dataclass(frozen=True)
class Restart(ByFactors):
    """The RESTART method, which spends few steps on chains that are moving away from the event.

    A chain is split every time that it crosses a level upwards. Its extra copies, called retrials,
    are discarded when they fall below that level again. The method runs under `MC` and `ArrayRQMC`.

    Parameters
    ----------
    levels : sequence of float, int or "auto"
        The levels or the number of stages, as for `FixedEffort`.
    factor : float, sequence of float or "auto"
        The mean number of chains that a crossing turns one chain into, as for `FixedSplitting`. It
        must be at least 1.
    importance : callable, optional
        The importance function, as for `FixedEffort`. The default is the event's score.

    References
    ----------
    - Villén-Altamirano and Villén-Altamirano (1994). RESTART: a straightforward method for fast
      simulation of rare events.
    - L'Ecuyer, Le Gland, Lezaud and Tuffin (2008). Splitting techniques.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> event = aq.models.tandem(threshold=10)
    >>> result = aq.estimate(event, aq.Restart([2, 4, 6, 8], factor=4), n=1024, rng=1)
    >>> abs(result.mean / event.exact - 1) < 0.2
    True
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.factor, str) and np.min(np.array(self.factor), initial=1) < 1:
            raise ValueError(f"the factor of Restart must be at least 1, not {self.factor!r}")

    def plan(self, problem: RareEvent, found: PilotResult) -> Plan:
        bounds = np.array([-math.inf, *found.levels, math.inf])
        factors = np.append(1.0, found.factors)

        def bind(engine: Engine, layout: Layout, tally: Tally) -> Plugin:
            log_weights = -np.cumsum(np.log(factors))
            made = np.zeros(len(factors), np.int64)
            rows = layout.row("zone"), layout.row("tag")
            run = _Restart(engine, tally, bounds, factors - 1, log_weights, made, *rows)
            return Plugin(_replicate, run)

        return Plan(
            model_spec(problem, self.importance),
            bind,
            stage_levels(problem, self.importance),
            marks=("tag", "zone"),
            capacity=depth_first_capacity,
            shared=True,
        )

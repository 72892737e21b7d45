"""Samples of the states that a population visits, in tables of fixed size."""

import math

import numpy as np

from arrayrqmc.engine import Engine, copy_chain
from arrayrqmc.native import Floats, Struct, helper
from arrayrqmc.native.streams import below

LEAST_HIT = 1e-3  # a reward this large counts as a hit, since the largest that matter are about 1


class Visits(Struct):
    """Each table has a state in each column, over its log weight. With no columns, none is taken.

    `states` has one in every `stride`. When it is full it is thinned by half, and the stride
    doubles. `brinks` is a reservoir sample of the states from which a chain hit in one step, or
    reaped a large reward.
    """

    states: Floats
    brinks: Floats
    count: int = 0
    stride: int = 1
    hits: int = 0


def make_visits(width: int = 0, states: int = 0, brinks: int = 0) -> Visits:
    """Room for so many states of this width. By default there is none."""
    return Visits(np.zeros((width + 1, states)), np.zeros((width + 1, brinks)))


@helper
def _note(engine: Engine, log_weight: Floats, chain: int, table: Floats, place: int) -> None:
    for row in range(len(table) - 1):
        table[row, place] = engine.live[row, chain]
    table[-1, place] = log_weight[chain]


@helper
def note_visits(visits: Visits, engine: Engine, log_weight: Floats, count: int) -> None:
    """Add to the sample from the chains in `live`."""
    states = visits.states
    if states.shape[1] == 0:
        return
    chain = below(engine.stream, visits.stride)
    while chain < count:
        _note(engine, log_weight, chain, states, visits.count)
        visits.count += 1
        if visits.count == states.shape[1]:
            visits.count, visits.stride = visits.count // 2, 2 * visits.stride
            for kept in range(visits.count):
                copy_chain(states, 2 * kept, states, kept)
        chain += visits.stride


@helper
def note_brinks(
    visits: Visits, engine: Engine, log_weight: Floats, rewards: Floats, count: int
) -> None:
    """Add to the sample from the chains in `live`, whose step has just been taken.

    With no `rewards`, a hit is a height of infinity.
    """
    room, height = visits.brinks.shape[1], engine.moved[engine.rows.height]
    for chain in range(count if room else 0):
        if rewards[chain] >= LEAST_HIT if len(rewards) else height[chain] == math.inf:
            visits.hits += 1
            place = visits.hits - 1 if visits.hits <= room else below(engine.stream, visits.hits)
            if place < room:
                _note(engine, log_weight, chain, visits.brinks, place)

"""Samples of the states that a population visits, in tables of fixed size."""

import math
from typing import NamedTuple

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


class Sampling(NamedTuple):
    """The width of a state, and how many of each kind one replication is to keep."""

    width: int = 0
    states: int = 0
    brinks: int = 0

    @property
    def size(self) -> int:
        return (self.width + 1) * (self.states + self.brinks)

    def visits(self, room: Floats) -> Visits:
        """Tables that lie in `size` numbers, such as a tally's notes."""
        rows = self.width + 1
        states, brinks = np.split(room, [rows * self.states])
        return Visits(states.reshape(rows, self.states), brinks.reshape(rows, self.brinks))

    def read(self, notes: Floats) -> tuple[Floats, Floats]:
        """All the states and the brinks in the notes of some replications, one in each row."""
        parts = np.split(notes, [(self.width + 1) * self.states], axis=1)
        states, brinks = (
            np.hstack([*part.reshape(len(notes), self.width + 1, -1)]) for part in parts
        )
        return states[:, ~np.isnan(states[-1])], brinks[:, ~np.isnan(brinks[-1])]


@helper
def _note(engine: Engine, chain: int, table: Floats, place: int) -> None:
    for row in range(len(table) - 1):
        table[row, place] = engine.live[row, chain]
    table[-1, place] = engine.live[engine.rows.log_weight, chain]


@helper
def note_visits(visits: Visits, engine: Engine, count: int) -> None:
    """Add to the sample from the chains in `live`."""
    states = visits.states
    if states.shape[1] == 0:
        return
    chain = below(engine.stream, visits.stride)
    while chain < count:
        _note(engine, chain, states, visits.count)
        visits.count += 1
        if visits.count == states.shape[1]:
            visits.count, visits.stride = visits.count // 2, 2 * visits.stride
            for kept in range(visits.count):
                copy_chain(states, 2 * kept, states, kept)
        chain += visits.stride


@helper
def note_brinks(visits: Visits, engine: Engine, rewards: Floats, count: int) -> None:
    """Add to the sample from the chains in `live`, whose step has just been taken.

    With no `rewards`, a hit is a height of infinity.
    """
    room, height = visits.brinks.shape[1], engine.moved[engine.rows.height]
    if room == 0:
        return
    for chain in range(count):
        if rewards[chain] >= LEAST_HIT if len(rewards) else height[chain] == math.inf:
            visits.hits += 1
            place = visits.hits - 1 if visits.hits <= room else below(engine.stream, visits.hits)
            if place < room:
                _note(engine, chain, visits.brinks, place)


@helper
def close_visits(visits: Visits) -> None:
    """End a replication: mark the unused columns by a weight of NaN, and count anew."""
    for place in range(visits.count, visits.states.shape[1]):
        visits.states[-1, place] = math.nan
    for place in range(visits.hits, visits.brinks.shape[1]):
        visits.brinks[-1, place] = math.nan
    visits.count, visits.stride, visits.hits = 0, 1, 0

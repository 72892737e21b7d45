"""Find chains among a fixed list of states, by hashing.

States are told apart by a code of 64 bits alone. Should two ever share one, a chain would get
another state's V or steering, which can cost variance but never bias.
"""

import numpy as np

from arrayrqmc.native import Floats, Integers, Struct, Words, inline, kernel
from arrayrqmc.native.hashing import hash_states
from arrayrqmc.native.streams import Word

MISSING = -1


class StateIndex(Struct):
    """A list of states. Only the coordinates in `rows` tell one from another."""

    rows: Integers
    slots: Words  # an open-addressed table of codes, with 0 where it is empty
    places: Integers  # by slot, the state's place in the list, or `MISSING`
    shift: int  # that leaves of a code the number of its first slot
    codes: Words
    found: Integers  # by chain, the result of `find_states`


@inline
def _slot_of(slots: Words, shift: int, code: Word) -> Word:
    """The slot that holds a code, or else the empty one where it would go."""
    slot = code >> Word(shift)
    while (slots[slot] != code) & (slots[slot] != 0):
        slot = (slot + Word(1)) & Word(len(slots) - 1)
    return slot


@kernel
def find_states(index: StateIndex, chains: Floats, count: int) -> None:
    slots, shift, codes = index.slots, index.shift, index.codes
    places, found = index.places, index.found
    hash_states(chains, index.rows, count, codes)
    for i in range(count):
        found[i] = places[_slot_of(slots, shift, codes[i])]


@kernel
def _fill_slots(index: StateIndex, chains: Floats) -> None:
    hash_states(chains, index.rows, chains.shape[1], index.codes)
    for i in range(chains.shape[1]):
        slot = _slot_of(index.slots, index.shift, index.codes[i])
        index.slots[slot], index.places[slot] = index.codes[i], i


def make_index(rows: Integers, states: Floats, capacity: int) -> StateIndex:
    """An index of `states`, one in each row, that can look up `capacity` chains at a time."""
    bits = len(states).bit_length() + 3  # so that a search seldom goes past its first slot
    slots, places = np.zeros(1 << bits, np.uint64), np.full(1 << bits, MISSING)
    codes = np.zeros(max(capacity, len(states)), np.uint64)
    found = np.zeros(capacity, np.int64)
    index = StateIndex(rows, slots, places, 64 - bits, codes, found)
    chains = np.zeros((rows.max() + 1, len(states)))
    chains[rows] = states.T
    _fill_slots(index, chains)
    return index

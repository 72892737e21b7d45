"""The outcomes of a step of a chain from rates, which need no search: they are its transitions."""

from typing import NamedTuple

import numpy as np

from arrayrqmc.compiler import rates_at
from arrayrqmc.native import Floats, Integers
from arrayrqmc.pilots.learning.prober import Moves, Prober


class Jumps(NamedTuple):
    """Transitions out of some states, in order of their state. They can stand for `Intervals`."""

    owner: Integers
    middles: Integers  # the transitions, since that is what leads to each outcome
    widths: Floats  # their probabilities


class Lister(NamedTuple):
    """Does for a chain from rates what a `Bisector` does for any other."""

    prober: Prober

    def move(self, states: Floats, transitions: Integers, waits: Floats | None = None) -> Moves:
        """Make these transitions. A timed chain needs `waits`, in units of their means."""
        coded = [-1.0 - transitions] + ([] if waits is None else [-waits])
        return self.prober.move(states, np.array(coded))

    def intervals(self, states: Floats, grid: Integers) -> Jumps:
        """A state whose rates are all 0 has one outcome, the transition past the last."""
        rates = rates_at(self.prober.typed, states)[0]
        rates = np.vstack([rates, ~rates.any(axis=0)])
        owner, transitions = np.nonzero(rates.T)
        return Jumps(owner, transitions, rates[transitions, owner] / rates.sum(axis=0)[owner])

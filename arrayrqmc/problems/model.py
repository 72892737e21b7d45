"""The narrow interface between the engine and a user's chain."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from arrayrqmc.native.arrays import Flags, Floats
from arrayrqmc.native.kernels import kernel
from arrayrqmc.native.plugins import Plugin
from arrayrqmc.native.structs import Struct, struct
from arrayrqmc.problems.objects import ObjectStore
from arrayrqmc.problems.source import Program


class Cancelled(Exception):
    """The run was called off from another thread."""


class Batch(NamedTuple):
    """The tables that a model reads and writes, with one column a chain."""

    states: Floats
    uniforms: Floats
    next_states: Floats
    outputs: Floats  # the height, then the readings
    cancelled: Flags

    def check_cancelled(self) -> None:
        """Leave a slow sweep early when the run has been called off."""
        if self.cancelled[0]:
            raise Cancelled


class Moves(NamedTuple):
    """A model bound to a batch. Each plug-in writes the next states and the outputs."""

    launch: Plugin
    advance: Plugin
    objects: ObjectStore | None = None


class Model(ABC):
    """A program that can move many chains at once.

    Attributes
    ----------
    discrete : bool
        Whether the states seen in a short trial were whole numbers, so that many will be equal.
    cautions : list of Warning
        What the user should be told, once.
    """

    compiled = False

    def __init__(self, program: Program) -> None:
        self.program = program
        self.discrete = False
        self.cautions: list[Warning] = []

    @abstractmethod
    def bind(self, batch: Batch, holders: tuple[Floats, ...], shared: bool) -> Moves:
        """Make the plug-ins for one thread's batch.

        Only object states need the rest. `holders` are all the tables that hold states, and
        `shared` says that a chain may be kept there while a copy of it moves on.
        """


@struct
class _FixedStart(Struct):
    values: Floats
    next_states: Floats
    outputs: Floats


@kernel
def _repeat_start(start: _FixedStart, count: int) -> int:
    width = len(start.next_states)
    for row in range(len(start.values)):
        out = start.next_states[row] if row < width else start.outputs[row - width]
        out[:count] = start.values[row]
    return 0


def fixed_start(batch: Batch, values: list[float]) -> Plugin:
    """Launch every chain with the same state and outputs."""
    return Plugin(_repeat_start, _FixedStart(np.array(values), batch.next_states, batch.outputs))

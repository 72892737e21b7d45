"""What the harness asks of a method.

A `Method` holds the user's options. Its pilot, if it needs one, yields a `Tuning`. Together they
give a `Plan`, which is fixed before the first replication and so cannot bias any of them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import numpy as np

from arrayrqmc.native.arrays import Floats
from arrayrqmc.native.plugins import Plugin
from arrayrqmc.native.structs import Struct, struct
from arrayrqmc.problems.recipes import Recipe
from arrayrqmc.problems.statements import Problem, RareEvent
from arrayrqmc.sampling.engine import Engine
from arrayrqmc.sampling.layout import Layout

if TYPE_CHECKING:
    from arrayrqmc.splitting.simulator import Pilot

P = TypeVar("P", bound=Problem)
Tuning = dict[str, Floats]


@struct
class Tally(Struct):
    """What one replication reports. Its value is ``sums * exp(scale)``."""

    sums: Floats
    reached: Floats  # the log of the estimated probability of each level
    cost: Floats  # the steps of each stage
    scale: float = 0.0


@dataclass(frozen=True, eq=False)
class Plan:
    """A method, fitted to a problem.

    Attributes
    ----------
    bind : callable
        Makes the plug-in that runs one replication of n chains and fills the tally.
    levels : tuple of float
        The level at which each stage ends, as users are told it.
    marks, extras : tuple of str
        The rows that each chain carries; see `Layout`.
    room : float
        The most chains that the engine must hold, as a multiple of n.
    """

    recipe: Recipe
    bind: Callable[[Engine, Layout, Tally], Plugin]
    levels: tuple[float, ...] = ()
    marks: tuple[str, ...] = ()
    extras: tuple[str, ...] = ()
    room: float = 1.0
    sums: int = 1
    shared: bool = False

    def tally(self) -> Tally:
        return Tally(np.zeros(self.sums), np.zeros(len(self.levels)), np.zeros(len(self.levels)))


class Method(ABC, Generic[P]):
    """A way to estimate a problem."""

    #: The names of the samplers under which the method is unbiased, the default last.
    samplers: ClassVar[tuple[str, ...]] = ("mc", "array-rqmc")
    problems: ClassVar[tuple[type, ...]] = (RareEvent,)

    def samplers_for(self, problem: Problem) -> tuple[str, ...]:
        return self.samplers

    def tune(self, problem: P, pilot: "Pilot") -> Tuning:
        """Run whatever pilot the options call for."""
        return {}

    @abstractmethod
    def plan(self, problem: P, tuning: Tuning) -> Plan:
        """Fix all that a replication needs."""


AnyMethod = Method[Any]

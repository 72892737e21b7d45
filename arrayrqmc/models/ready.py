"""Problems that know their own answers."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from arrayrqmc.problems.chain import Function
from arrayrqmc.problems.statements import Expectation, RareEvent, SteadyState


@dataclass(frozen=True, eq=False, kw_only=True)
class Ready:
    """What a ready problem adds to a plain one."""

    _solve: Callable[[], Any] = field(repr=False)
    guides: Mapping[str, Function] = field(default_factory=dict)

    @functools.cached_property
    def exact(self) -> Any:
        """The exact answer, computed on first use."""
        return self._solve()


@dataclass(frozen=True, eq=False)
class ReadyEvent(Ready, RareEvent):
    """A `RareEvent` with an exact probability."""


@dataclass(frozen=True, eq=False)
class ReadyFailure(ReadyEvent):
    """A failure within one cycle of a system that starts afresh, so it also has a mean time."""

    _solve_time: Callable[[], float] = field(repr=False, kw_only=True)

    @functools.cached_property
    def exact_time_to_failure(self) -> float:
        """The exact mean time to the first failure, in the model's time, computed on first use."""
        return self._solve_time()


@dataclass(frozen=True, eq=False)
class ReadyExpectation(Ready, Expectation):
    """An `Expectation` with an exact value."""


@dataclass(frozen=True, eq=False)
class ReadySteadyState(Ready, SteadyState):
    """A `SteadyState` with an exact mean, or an exact distribution."""

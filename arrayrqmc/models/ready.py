"""Problems that know their own answers."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from arrayrqmc.checks import set_fields
from arrayrqmc.problems.chain import Function
from arrayrqmc.problems.statements import Expectation, RareEvent, SteadyState

_FREE = {"threshold", "_solve_time"}  # the fields that an exact answer survives a change of


def at_count(solve: Callable[..., float], /, threshold: float, **given: Any) -> float:
    """Call a solver of a score that counts. A partial of this pickles, where a lambda would not."""
    return solve(threshold=math.ceil(threshold), **given)


@dataclass(frozen=True, eq=False, kw_only=True)
class Ready:
    """What a ready problem adds to a plain one."""

    _solve: Callable[..., Any] = field(repr=False)
    guides: Mapping[str, Function] = field(default_factory=dict)
    _stated: Mapping[str, Any] | None = field(default=None, repr=False)  # `replace` hands it on

    def __post_init__(self) -> None:
        super().__post_init__()  # type: ignore[misc]
        if self._stated is None:
            names = {each.name for each in fields(self)} - {each.name for each in fields(Ready)}
            stated = {name: getattr(self, name) for name in names - _FREE}
            set_fields(self, _stated=stated)

    def _solved(self, solve: Callable[..., Any]) -> Any:
        """The solvers know the problem as it was made, and nothing of later changes to it."""
        for name, stated in (self._stated or {}).items():
            if getattr(self, name) != stated:
                raise ValueError(
                    f"no exact answer is known, since this problem's {name} has been replaced; "
                    "pass the change to the function in arrayrqmc.models that made it"
                )
        return solve()

    @functools.cached_property
    def exact(self) -> Any:
        """The exact answer, computed on first use."""
        return self._solved(self._solve)


@dataclass(frozen=True, eq=False)
class ReadyEvent(Ready, RareEvent):
    """A `RareEvent` with an exact probability, for any threshold."""

    def _solved(self, solve: Callable[..., Any]) -> Any:
        return super()._solved(functools.partial(solve, threshold=self.threshold))


@dataclass(frozen=True, eq=False)
class ReadyFailure(ReadyEvent):
    """A failure within one cycle of a system that starts afresh, so it also has a mean time."""

    _solve_time: Callable[..., float] = field(repr=False, kw_only=True)

    @functools.cached_property
    def exact_time_to_failure(self) -> float:
        """The exact mean time to the first failure, in the model's time, computed on first use."""
        return float(self._solved(self._solve_time))


@dataclass(frozen=True, eq=False)
class ReadyExpectation(Ready, Expectation):
    """An `Expectation` with an exact value."""


@dataclass(frozen=True, eq=False)
class ReadySteadyState(Ready, SteadyState):
    """A `SteadyState` with an exact mean, or an exact distribution."""

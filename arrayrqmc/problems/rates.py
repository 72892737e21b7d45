"""A continuous-time chain, stated by its transitions and their rates."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from arrayrqmc.checks import check_function, required_arguments, set_fields, tuple_like
from arrayrqmc.errors import SimulationError
from arrayrqmc.native import Floats
from arrayrqmc.problems.chain import Chain, Function

_EXACT = 2**53  # floats hold every integer up to this
_SHOWN = 12  # coordinates of a change that a message spells out
_ROUNDING = 1e-9  # the share of a column of changes that is left of it if others span it


class Reflexes(NamedTuple):
    """What a state does at once, by itself, such as the rules and events of an SBML model.

    Each function also takes the chain's `params`.
    """

    #: ``settle(x, y, time, later)`` is the state after a jump from x to y, or an alarm, at `later`.
    settle: Function | None = None
    #: ``alarm(x, time)`` is the next time at which the state may change with no jump, or infinity.
    alarm: Function | None = None
    assigned: tuple[int, ...] = ()  # the coordinates that `settle` sets, and that others do not fix
    reads_time: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class RateChain(Chain):
    """A chain from `Chain.from_rates` or `Chain.from_sbml`.

    Its `step` and `duration` are those of the jump chain, for use in Python. A run writes its own
    step from `changes` and `rates`.
    """

    changes: Floats = field(repr=False)  # one row for each transition
    rates: Function
    names: Sequence[str] = field(default=(), repr=False)  # of the transitions, for messages
    reflexes: Reflexes = field(default=Reflexes(), repr=False)
    #: Coordinates that fix all the others, by the totals that the transitions conserve.
    free: tuple[int, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        check_function("rates", self.rates, optional=False)
        set_fields(self, step=self._jump, duration=self._mean_wait, free=_free_coordinates(self))
        super().__post_init__()

    def _name(self, transition: int) -> str:
        if self.names:
            return self.names[transition]
        change = self.changes[transition]
        shown = ", ".join(f"{each:g}" for each in change)
        return f"transition {transition}" + (f" (change {shown})" if len(change) <= _SHOWN else "")

    def checked_rates(self, given: Any, x: Any) -> list[float]:
        """What `rates` returned at `x`, as floats, if all are sound."""
        count = len(self.changes)
        listed = given.tolist() if isinstance(given, np.ndarray | np.generic) else given
        listed = listed if isinstance(listed, tuple | list) else [listed]
        if len(listed) != count or not all(isinstance(r, numbers.Real | np.bool_) for r in listed):
            raise ValueError(
                f"rates must return one number for each of the {count} rows of changes, but "
                f"returned {given!r} at state {x!r}"
            )
        rates = [float(rate) for rate in listed]
        for transition, rate in enumerate(rates):
            if not 0 <= rate < math.inf:
                raise SimulationError(
                    f"{self._name(transition)} has rate {rate!r} at state {x!r}; a rate must be "
                    "finite and not negative"
                )
        if sum(rates) == math.inf:
            raise SimulationError(f"the rates add up to infinity at state {x!r}")
        return rates

    def rates_at(self, x: Any) -> list[float]:
        takes_params = self.params is not None and len(required_arguments(self.rates)) > 1
        return self.checked_rates(self.rates(x, self.params) if takes_params else self.rates(x), x)

    def _jump(self, x: Any, u: float) -> Any:
        covered = np.cumsum(self.rates_at(x))
        if covered[-1] == 0:
            return x
        change = self.changes[np.searchsorted(covered, u * covered[-1], "right")]
        y = _like(x, np.ravel(x) + change)
        settle = self.reflexes.settle
        return _like(x, np.array(settle(x, y, 0.0, 0.0, self.params))) if settle else y

    def _mean_wait(self, x: Any) -> float:
        total = sum(self.rates_at(x))
        return 1 / total if total else math.inf


def _like(x: Any, values: Floats) -> Any:
    """A state of the form of `x`."""
    if isinstance(x, np.ndarray):
        return values.astype(x.dtype)
    olds = x if isinstance(x, tuple) else [x]
    items = [type(old)(new) for old, new in zip(olds, values.tolist(), strict=True)]
    return tuple_like(x, items) if isinstance(x, tuple) else items[0]


def _free_coordinates(chain: RateChain) -> tuple[int, ...]:
    """Those whose changes are independent. Small counts come first, since they tell the most."""
    width, assigned = chain.changes.shape[1], list(chain.reflexes.assigned)
    moves = np.vstack([chain.changes, np.eye(width)[assigned]])
    free, basis = [], np.zeros((0, len(moves)))
    for k in np.argsort(np.abs(np.ravel(chain.start)), kind="stable").tolist():
        rest = moves[:, k] - (basis @ moves[:, k]) @ basis
        if (size := np.linalg.norm(rest)) > _ROUNDING * np.linalg.norm(moves[:, k]):
            free.append(k)
            basis = np.vstack([basis, rest / size])
    return tuple(sorted(free)) or (0,)


def _numbers(name: str, given: Any) -> Floats:
    from scipy import sparse

    try:
        array = given.toarray() if sparse.issparse(given) else np.array(given)
    except ValueError:
        raise ValueError(f"the rows of {name} must be of one length, but are {given!r}") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be made of numbers, not {given!r}")
    if not np.all(np.abs(array) <= (math.inf if array.dtype.kind == "f" else _EXACT)):
        raise ValueError(f"{name} must hold floats, or integers up to 2**53, not {given!r}")
    if np.isinf(array).any():
        raise ValueError(f"{name} must be finite, not {given!r}")
    return array.astype(np.float64)


def _clean_start(start: Any, values: Floats, changes: Floats) -> Any:
    """The start, with integers only where it has them and every change is whole."""
    whole = np.all(changes == np.round(changes), axis=0)
    if isinstance(start, np.ndarray | list) and values.ndim:
        integers = whole.all() and np.asarray(start).dtype.kind != "f"
        return values.astype(np.int64 if integers else np.float64)
    items = [
        int(value) if stays_whole and np.asarray(item).dtype.kind != "f" else float(value)
        for item, value, stays_whole in zip(
            start if values.ndim else [start], values.ravel(), whole, strict=True
        )
    ]
    return tuple_like(start, items) if values.ndim else items[0]


def rate_chain(changes: Any, rates: Function, start: Any, params: Any, **more: Any) -> RateChain:
    """Check the arguments of `Chain.from_rates`. `more` are further fields of the chain."""
    if callable(changes):
        raise TypeError("the arguments are (changes, rates, start), and changes is not a function")
    table, values = _numbers("changes", changes), _numbers("start", start)
    if values.ndim > 1 or not values.size:
        raise ValueError(f"start must be a number or a flat sequence of them, not {start!r}")
    table = table[:, None] if table.ndim == 1 and values.size == 1 else table
    if table.ndim != 2 or table.shape[1] != values.size or not len(table):
        raise ValueError(
            f"changes must have a row for each transition, with the {values.size} coordinates of "
            f"start in each, but its shape is {table.shape}"
        )
    table = np.ascontiguousarray(table)
    table.flags.writeable = False
    start = _clean_start(start, values, table)
    return RateChain(rates, start, params=params, changes=table, rates=rates, **more)

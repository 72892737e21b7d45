"""A continuous-time chain, stated by its transitions and their rates."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from arrayrqmc.checks import check_function, required_arguments, set_fields, tuple_like
from arrayrqmc.errors import SimulationError
from arrayrqmc.native import Floats
from arrayrqmc.native.arrays import EXACT_INTEGERS
from arrayrqmc.problems.chain import Chain, Function

_SHOWN = 12  # coordinates of a change that a message spells out
_ROUNDING = 1e-9  # the share of a column of changes that is left of it if others span it

_JUMP_CHAIN = """\
def step(x, u{params}):
    covered = np.cumsum(np.asarray(rates(x{params})))
    if covered[-1] == 0:
        return x
    change = changes[np.searchsorted(covered, u * covered[-1], side="right")]
    return {moved}

def duration(x{params}):
    total = np.asarray(rates(x{params})).sum()
    return 1 / total if total else np.inf"""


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

    Its `step` and `duration` are those of the jump chain, and are for users. A run writes a faster
    step from `changes` and `rates`, unless one of the two has been replaced; see `by_rates`.
    """

    changes: Floats = field(repr=False)  # one row for each transition
    rates: Function
    names: Sequence[str] = field(default=(), repr=False)  # of the transitions, for messages
    reflexes: Reflexes = field(default=Reflexes(), repr=False)
    origin: str = field(default="", repr=False)  # a digest of any file and of what overrides it
    stated: tuple[Function, Function] = field(repr=False)  # the step and the duration, as made

    @functools.cached_property
    def free(self) -> list[int]:
        """Coordinates that fix all the others, by the totals that the transitions conserve.

        Small counts are preferred, since one more or less tells the most there.
        """
        width, assigned = self.changes.shape[1], list(self.reflexes.assigned)
        moves = np.vstack([self.changes, np.eye(width)[assigned]])
        free, basis = [], np.zeros((0, len(moves)))
        for k in np.argsort(np.abs(np.ravel(self.start)), kind="stable").tolist():
            rest = moves[:, k] - (basis @ moves[:, k]) @ basis
            if (size := np.linalg.norm(rest)) > _ROUNDING * np.linalg.norm(moves[:, k]):
                free.append(k)
                basis = np.vstack([basis, rest / size])
        return sorted(free) or [0]

    def __post_init__(self) -> None:
        super().__post_init__()
        if by_rates(self):
            set_fields(self, start=_clean_start(self.start, self.changes))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle cannot find the functions that were written here, so they are written again."""
        given = {each.name: getattr(self, each.name) for each in fields(self)}
        written = zip(("step", "duration"), given.pop("stated"), strict=True)
        made = [name for name, function in written if given[name] is function]
        return _restored, ({name: value for name, value in given.items() if name not in made},)

    def _name(self, transition: int) -> str:
        if self.names:
            return self.names[transition]
        change = self.changes[transition]
        shown = ", ".join(f"{each:g}" for each in change)
        return f"transition {transition}" + (f" (change {shown})" if len(change) <= _SHOWN else "")

    def checked_rates(self, given: Any, x: Any) -> list[float]:
        """What `rates` returned at `x`, as floats, if all are sound."""
        count = len(self.changes)
        try:
            array = np.asarray(given)
            rates: list[float] = array.astype(np.float64).ravel().tolist()
        except (TypeError, ValueError, OverflowError):
            rates = []
        if len(rates) != count or array.ndim > 1 or array.dtype.kind in "US" or given is None:
            raise ValueError(
                f"rates must return one number for each of the {count} rows of changes, but "
                f"returned {given!r} at state {x!r}"
            )
        if min(rates) >= 0 and sum(rates) < math.inf:  # a NaN fails the second test
            return rates
        for transition, rate in enumerate(rates):
            if not 0 <= rate < math.inf:
                raise SimulationError(
                    f"{self._name(transition)} has rate {rate!r} at state {x!r}; a rate must be "
                    "finite and not negative"
                )
        raise SimulationError(f"the rates add up to infinity at state {x!r}")


def by_rates(chain: Chain) -> RateChain | None:
    """The chain, if its rates say all. `dataclasses.replace` may have made it an ordinary one."""
    if not isinstance(chain, RateChain) or chain.stated != (chain.step, chain.duration):
        return None
    return None if callable(chain.start) or chain.uniforms > 1 or chain.vectorized else chain


def _numbers(name: str, given: Any) -> Floats:
    """A copy as an array of floats. SciPy's sparse matrices will do too."""
    try:
        array = np.array(given.toarray() if hasattr(given, "toarray") else given)
    except ValueError:
        raise ValueError(f"the rows of {name} must be of one length, but are {given!r}") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be made of numbers, not {given!r}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, not {given!r}")
    if array.dtype.kind != "f" and np.any(np.abs(array) > EXACT_INTEGERS):
        raise ValueError(f"{name} must hold floats, or integers up to 2**53, not {given!r}")
    return array.astype(np.float64)


def _clean_start(start: Any, changes: Floats) -> Any:
    """The start, with integers only where it has them and every change is whole."""
    values = _numbers("start", start)
    if values.ndim > 1 or values.size != changes.shape[1]:
        raise ValueError(
            "start must be a number or a flat sequence, with a coordinate for each column of "
            f"changes; but it is {start!r}, and changes has the shape {changes.shape}"
        )
    whole = np.all(changes == np.round(changes), axis=0)
    if values.ndim and not isinstance(start, tuple):
        integers = whole.all() and np.asarray(start).dtype.kind != "f"
        return values.astype(np.int64 if integers else np.float64)
    given = zip(start if values.ndim else [start], values.ravel(), whole, strict=True)
    items = [
        int(value) if stays_whole and np.asarray(item).dtype.kind != "f" else float(value)
        for item, value, stays_whole in given
    ]
    return tuple_like(start, items) if values.ndim else items[0]


def _jump_chain(changes: Floats, rates: Function, start: Any, params: Any, settle: Any) -> Any:
    """Its step and its duration, written so that they compile as a user's functions do."""
    kinds = [type(item).__name__ for item in start] if isinstance(start, tuple) else []
    items = "".join(f"{kind}(x[{k}] + change[{k}]), " for k, kind in enumerate(kinds))
    if isinstance(start, np.ndarray):
        moved = "(x + change).astype(x.dtype)"
    elif kinds:
        moved = f"named({items})" if hasattr(start, "_fields") else f"({items})"
    else:
        moved = f"{type(start).__name__}(x + change[0])"
    with_params = params is not None and len(required_arguments(rates)) > 1
    source = _JUMP_CHAIN.format(
        params=", params" * with_params,
        moved=f"settle(x, {moved}, 0.0, 0.0, params)" if settle else moved,
    )
    scope = {"np": np, "rates": rates, "changes": changes, "named": type(start), "settle": settle}
    exec(source, scope | {"__name__": __name__}, defined := dict[str, Any]())
    return defined["step"], defined["duration"]


def _restored(given: dict[str, Any]) -> RateChain:
    parts = given["changes"], given["rates"], given["start"], given["params"]
    stated = step, duration = _jump_chain(*parts, given["reflexes"].settle)
    return RateChain(**{"step": step, "duration": duration, "stated": stated} | given)


def rate_chain(
    changes: Any,
    rates: Function,
    start: Any,
    params: Any,
    names: Sequence[str] = (),
    reflexes: Reflexes | None = None,
) -> RateChain:
    """Check the arguments of `Chain.from_rates`, and make the chain."""
    if callable(changes):
        raise TypeError("the arguments are (changes, rates, start), and changes is not a function")
    check_function("rates", rates, optional=False)
    table, reflexes = _numbers("changes", changes), reflexes or Reflexes()
    table = table[:, None] if table.ndim == 1 else table
    if table.ndim != 2 or not table.size:
        raise ValueError(f"changes must have a row for each transition, but is {changes!r}")
    table = np.ascontiguousarray(table)
    table.flags.writeable = False
    start = _clean_start(start, table)
    stated = step, duration = _jump_chain(table, rates, start, params, reflexes.settle)
    parts: dict[str, Any] = {"changes": table, "rates": rates, "names": names, "reflexes": reflexes}
    return RateChain(step, start, params=params, duration=duration, stated=stated, **parts)

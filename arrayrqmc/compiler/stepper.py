"""Run the transition in Python, one chain at a time, with errors that name their cause.

This is the reference for every backend: a compiled step that fails is done again here, to get
Python's result or the user's own exception.
"""

import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from arrayrqmc.compiler.cloning import clone
from arrayrqmc.compiler.jumps import python_scope
from arrayrqmc.compiler.objects import ObjectStore
from arrayrqmc.compiler.randomness import outruns_u
from arrayrqmc.compiler.source import Dialect, TypedSpec, define
from arrayrqmc.compiler.spec import RANGES
from arrayrqmc.errors import SimulationError
from arrayrqmc.native import Floats

Clocks = Sequence[float]  # the rows that `TypedSpec.clocks` names
Transition = Callable[[Any, Any, Clocks], tuple[Any, list[float], tuple[float, ...]]]


def _has_nan(value: Any) -> bool:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(value, tuple | list):
        return any(map(_has_nan, value))
    return isinstance(value, float | np.floating) and bool(value != value)


def _checked(name: str, function: Callable[..., Any], scalar: bool) -> Callable[..., Any]:
    """Wrap a user's function so that a bad result is reported with its arguments."""

    def call(first: Any, *rest: Any) -> Any:
        before = first.copy() if isinstance(first, np.ndarray) else first
        result = function(first, *rest)
        if _has_nan(result):
            at = f"{'uniforms' if name == 'start' else 'state'} {before!r}"
            at += f" with uniforms {rest[0]!r}" if name == "step" else ""
            raise SimulationError(f"{name} returned NaN at {at}")
        if scalar and not (_is_scalar(result) or (name == "stop" and result is None)):
            raise TypeError(f"{name} must return one number, but returned {result!r} at {before!r}")
        if name in RANGES and not RANGES[name][0] <= result < math.inf:
            raise SimulationError(
                f"{name} must be {RANGES[name][1]}, but is {result!r} at state {before!r}"
            )
        return result

    return call


def _checked_reflexes(settle: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        y = settle(*arguments)
        for name, value in zip(y._fields, y, strict=True):
            if math.isnan(value):
                raise SimulationError(
                    f"the rule or the event that sets {name} gives NaN at state {y!r}; give it a "
                    "value there, by piecewise"
                )
        return y

    return call


def _is_scalar(value: Any) -> bool:
    return isinstance(value, (float, numbers.Real)) or getattr(value, "ndim", None) == 0


def time_and_steps(typed: TypedSpec, starting: bool, clocks: Clocks) -> tuple[float, float]:
    """The time before a step and the step count after it, as the source takes them."""
    if starting or not clocks:
        return 0.0, 0.0
    return clocks[0] if typed.spec.timed else 0.0, clocks[-1] + 1


def transition(typed: TypedSpec, starting: bool, checked: bool = False) -> Transition:
    """The function from a state, its uniforms and its clocks to the next ones and the outputs."""
    free, ours = {"start", "step", *typed.sizes}, {"rates", "settle", "alarm"}
    scope = {
        name: _checked(name, call.function, name not in free)
        if checked and name not in ours
        else call.function
        for name, call in typed.calls.items()
    }
    scope |= python_scope(chain) if (chain := typed.spec.rate_chain) else {}
    if checked and "settle" in scope:
        scope["settle"] = _checked_reflexes(scope["settle"])
    if chain and typed.form.kind == "array":  # `rates` may change its argument, but not the state
        rates = scope["rates"]
        scope["rates"] = lambda x, *params: rates(x.copy(), *params)
    copied = {"array": "x.copy()", "object": "clone(x)"}.get(typed.form.kind, "x")
    source = typed.transition(starting, Dialect([], [f"before = {copied}"], ["y = normalize(y)"]))
    function = define(source, {**scope, "normalize": typed.form.normalize, "clone": clone})
    settings = typed.settings
    timed = typed.spec.timed
    counted = typed.spec.horizon is not None

    def unchecked(x: Any, u: Any, clocks: Clocks) -> Any:
        time, steps = time_and_steps(typed, starting, clocks)
        y, time, outputs = function(x, u, time, steps, None, *settings)
        return y, [time] * timed + [steps] * counted, outputs

    def with_context(x: Any, u: Any, clocks: Clocks) -> Any:
        before = x.copy() if isinstance(x, np.ndarray) else x
        try:
            return unchecked(x, u, clocks)
        except SimulationError as error:
            if starting or chain or "with uniforms" in str(error):
                raise
            raise SimulationError(
                f"{error}, one step from {before!r} with uniforms {u!r}"
            ) from None

    return with_context if checked else unchecked


def fixed_start(typed: TypedSpec) -> tuple[Any, list[float], tuple[float, ...]]:
    """The state, the clocks and the outputs at a start that is not random."""
    start = typed.form.own(typed.spec.chain.start)
    return transition(typed, starting=True, checked=True)(start, 0.5, ())


def fixed_start_column(typed: TypedSpec, store: ObjectStore | None = None) -> list[float]:
    """The rows of a chain at a start that is not random."""
    state, clocks, outputs = fixed_start(typed)
    rows = store.put(state, 0.5) if store else typed.form.encode(state)
    return [*rows, *clocks, *outputs]


class Stepper:
    """Steps, or starts, for chains that are columns of numbers."""

    def __init__(self, typed: TypedSpec, starting: bool) -> None:
        self._typed, self._starting = typed, starting
        self._move = transition(typed, starting)

    def arguments(self, state: list[float], u: list[float]) -> tuple[Any, Any, Clocks]:
        """The state, the uniforms and the clocks, as a transition takes them."""
        typed, count = self._typed, self._typed.uniforms(self._starting)
        uniforms = u[0] if count == 1 else np.array(u[:count])
        if self._starting:
            return None, uniforms, ()
        return typed.form.decode(state), uniforms, state[typed.form.width :]

    def place(self, state: Floats, u: Floats) -> str:
        x, uniforms, _ = self.arguments(state.tolist(), u.tolist())
        return f"uniforms {uniforms!r}" if self._starting else f"state {x!r}, uniforms {uniforms!r}"

    def results(
        self, states: Floats, uniforms: Floats, before_each: Callable[[], None] = lambda: None
    ) -> Floats:
        """The next states, then the outputs. `before_each` may raise, to end a long sweep."""
        form = self._typed.form
        columns = []
        for state, u in zip(states.T.tolist(), uniforms.T.tolist(), strict=True):
            before_each()
            y, clocks, outputs = self._move(*self.arguments(state, u))
            coordinates = [y] if form.kind == "number" else y
            columns.append([*coordinates, *clocks, *outputs])
        results = np.array(columns, np.float64).T
        if (failed := np.isnan(results).any(axis=0)).any():
            chain = failed.argmax()
            self.explain(states[:, chain], uniforms[:, chain])
        return results

    def explain(self, state: Floats, u: Floats) -> NoReturn:
        """Raise the error of a chain whose results hold a NaN."""
        checked = transition(self._typed, self._starting, checked=True)
        checked(*self.arguments(state.tolist(), u.tolist()))
        raise SimulationError(
            f"the step at {self.place(state, u)} gave NaN, but not when it was repeated: look for "
            "random numbers other than u"
        )


def keeps_a_generator(typed: TypedSpec, state: Any, clocks: Clocks) -> bool:
    """Whether the next step draws from a generator inside an object state."""
    step = transition(typed, starting=False)
    return outruns_u(lambda x, u: step(x, u, clocks)[0], state, typed.uniforms(False))

"""A model run by the Python interpreter, one chain at a time.

It is the fallback for what numba cannot compile, and the reference that explains a fault: when
a compiled step fails, the same step is replayed here to raise the user's own exception.
"""

import copy
import functools
import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from arrayrqmc.errors import SimulationError
from arrayrqmc.native.arrays import Floats
from arrayrqmc.native.plugins import python_plugin
from arrayrqmc.problems.model import Batch, Model, Moves, fixed_start
from arrayrqmc.problems.objects import ObjectStore
from arrayrqmc.problems.recipes import RANGES
from arrayrqmc.problems.source import Program, define

Transition = Callable[[Any, Any, float], tuple[Any, tuple[float, ...]]]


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


def _is_scalar(value: Any) -> bool:
    return isinstance(value, (float, numbers.Real)) or getattr(value, "ndim", None) == 0


def transition(program: Program, starting: bool, checked: bool = False) -> Transition:
    """The function from a state, its uniforms and the new step count to the state and outputs."""
    free = {"start", "step", *program.sizes}
    scope = {
        name: _checked(name, call.function, name not in free) if checked else call.function
        for name, call in program.calls.items()
    }
    source = program.transition(starting, ["y = settle(y)"], ["before = deepcopy(x)"])
    function = define(source, {**scope, "settle": program.form.settle, "deepcopy": copy.deepcopy})
    settings = program.settings

    def unchecked(x: Any, u: Any, clock: float) -> Any:
        return function(x, u, clock, None, *settings)

    def with_context(x: Any, u: Any, clock: float) -> Any:
        before = x.copy() if isinstance(x, np.ndarray) else x
        try:
            return unchecked(x, u, clock)
        except SimulationError as error:
            if starting or "with uniforms" in str(error):
                raise
            raise SimulationError(
                f"{error}, one step from {before!r} with uniforms {u!r}"
            ) from None

    return with_context if checked else unchecked


def launch_fixed(program: Program) -> tuple[Any, tuple[float, ...]]:
    """The state and the outputs at a start that is not random."""
    start = program.form.own(program.recipe.chain.start)
    return transition(program, starting=True, checked=True)(start, 0.5, 0.0)


def fixed_start_values(program: Program, store: ObjectStore | None = None) -> list[float]:
    """The rows of a chain at a start that is not random."""
    state, outputs = launch_fixed(program)
    rows = store.put(state, 0.5) if store else program.form.encode(state)
    return [*rows, *[0.0] * (program.width - len(rows)), *outputs]


def _uniforms(program: Program, starting: bool, table: Floats) -> list[Any]:
    count = program.uniforms(starting)
    return table[0].tolist() if count == 1 else list(table[:count].T.copy())


def explain_fault(program: Program, starting: bool, batch: Batch, count: int) -> None:
    """Raise the error of the first chain in a batch whose results hold a NaN."""
    results = np.vstack([batch.next_states[:, :count], batch.outputs[:, :count]])
    chain = int(np.isnan(results).any(axis=0).argmax())
    x = None if starting else program.form.decode(batch.states[:, chain].tolist())
    u = _uniforms(program, starting, batch.uniforms[:, chain : chain + 1])[0]
    clock = 0.0 if starting else float(batch.states[-1, chain]) + 1
    transition(program, starting, checked=True)(copy.copy(x), u, clock)
    raise SimulationError(
        f"the step from state {x!r} with uniforms {u!r} gave NaN or failed, but not when it was "
        "replayed in Python: look for an integer overflow, a division by zero, or random "
        "numbers other than u"
    )


class InterpretedModel(Model):
    """Calls the user's functions from Python, holding the GIL."""

    def bind(self, batch: Batch, holders: tuple[Floats, ...], shared: bool) -> Moves:
        program = self.program
        store = ObjectStore(holders, shared) if program.form.kind == "object" else None

        def sweep(starting: bool) -> Callable[[int], None]:
            # An object that was changed in place cannot be replayed, so it is checked as it goes.
            move = transition(program, starting, checked=store is not None)
            return functools.partial(self._sweep, starting, move, batch, store)

        if program.recipe.random_start:
            launch = python_plugin(sweep(True))
        else:
            launch = fixed_start(batch, fixed_start_values(program, store))
        return Moves(launch, python_plugin(sweep(False)), store)

    def _sweep(
        self, starting: bool, move: Transition, batch: Batch, store: ObjectStore | None, count: int
    ) -> None:
        program, form = self.program, self.program.form
        states = batch.states[:, :count]
        if starting:
            sources, clocks = [None] * count, [0.0] * count
        else:
            sources = store.take(states) if store else list(map(form.decode, states.T.tolist()))
            clocks = (states[-1] + 1).tolist()
        uniforms = _uniforms(program, starting, batch.uniforms[:, :count])
        columns = []
        for x, u, clock in zip(sources, uniforms, clocks, strict=True):
            batch.check_cancelled()
            y, outputs = move(x, u, clock)
            columns.append([*(store.put(y, u) if store else form.encode(y)), *outputs])
        results = np.array(columns, np.float64).T
        batch.next_states[: form.width, :count] = results[: form.width]
        batch.next_states[form.width :, :count] = clocks
        batch.outputs[:, :count] = results[form.width :]
        if np.isnan(results).any():
            explain_fault(program, starting, batch, count)

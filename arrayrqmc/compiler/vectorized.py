"""The backend for functions that take all the chains at once, as NumPy arrays."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from arrayrqmc.checks import tuple_like
from arrayrqmc.compiler.backend import Backend, Batch, BoundBackend
from arrayrqmc.compiler.fates import HEIGHTS, HIGHEST, decide_fates
from arrayrqmc.compiler.forms import Form, Integral, WholeNumbers
from arrayrqmc.compiler.source import TypedSpec
from arrayrqmc.compiler.spec import RANGES, Call, ModelSpec
from arrayrqmc.compiler.stepper import Stepper
from arrayrqmc.native import Floats, python_plugin

_ALL = slice(None)
Chosen = slice | np.ndarray[Any, Any]


def _widen(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple_like(value, map(_widen, value))
    array = np.asanyarray(value)[..., None]
    return array.view(Integral) if type(array) is np.ndarray and array.dtype.kind == "i" else array


def _narrow(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return tuple_like(value, map(_narrow, value))
    array = np.asarray(value)
    if array.shape[-1:] not in ((), (1,)):
        raise TypeError(
            f"a vectorized function must return one value a chain along its last axis, but gave "
            f"shape {array.shape} for one chain"
        )
    return array[..., 0] if array.ndim > 1 else array.item()


def for_one_chain(name: str, call: Call) -> Call:
    """A vectorized function as a function of one chain, for trials and for explaining faults."""
    own = 2 if name in ("step", "likelihood") else 1

    def function(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return _narrow(call.function(*map(_widen, arguments[:own]), *arguments[own:]))

    return Call(function, call.with_params)


def _decode(form: Form, rows: Floats) -> Any:
    """The states of many chains, with coordinates first. Integers stay so while they are whole."""
    if form.kind == "array":
        whole = form.integer[0] and np.array_equal(rows, np.rint(rows))
        return rows.astype(bool if form.boolean else np.int64).view(WholeNumbers) if whole else rows
    items = list(rows)
    for k in np.flatnonzero(form.integer):
        converted = items[k].astype(bool if k in form.boolean else np.int64)
        items[k] = converted.view(Integral) if np.array_equal(converted, items[k]) else items[k]
    if form.kind == "number":
        return items[0]
    return form.named(*items) if form.named else tuple(items)


def _within(function: Callable[..., Any], least: float, *states: Any) -> Any:
    values = function(*states)
    return np.where((values >= least) & (values < np.inf), values, np.nan)


def _store(rows: Floats, chosen: Chosen, value: Any, several: bool) -> None:
    for row, item in zip(rows, value if several else [value], strict=True):
        row[chosen] = item


class _VectorizedSweep:
    """One step of the chains in a batch. It follows `TypedSpec.transition`, line for line."""

    def __init__(self, typed: TypedSpec, starting: bool, batch: Batch) -> None:
        self._typed, self._starting, self._batch = typed, starting, batch
        self._functions: dict[str, Callable[..., Any]] = {}
        for name, call in typed.spec.calls().items():
            self._functions[name] = function = functools.partial(call.evaluate, typed.settings[0])
            if name in RANGES:
                self._functions[name] = functools.partial(_within, function, RANGES[name][0])

    def __call__(self, count: int) -> None:
        typed, batch = self._typed, self._batch
        width, outputs = typed.form.width, batch.outputs[:, :count]
        moved = batch.next_states[:, :count]
        u = batch.uniforms[: typed.uniforms(self._starting), :count].copy()
        with np.errstate(all="ignore"):  # np.where computes both branches; NaN is caught below
            u = u[0] if len(u) == 1 else u
            if self._starting:
                state = self._functions["start"](u)
                moved[width:] = 0.0
            else:
                x = _decode(typed.form, batch.states[:width, :count].copy())
                state = self._functions["step"](x, u)
                np.add(batch.states[width:, :count], 1.0, out=moved[width:])
            _store(moved[:width], _ALL, state, typed.form.kind != "number")
            self._observe(moved, outputs)
            if "likelihood" in typed.rows and not self._starting:
                move = (_decode(typed.form, rows[:width, :count]) for rows in (batch.states, moved))
                outputs[-1] = self._functions["likelihood"](*move)
            if np.isnan(moved.min()) or np.isnan(outputs.min()):
                chain = np.isnan(np.vstack([moved, outputs])).any(axis=0).argmax()
                stepper = Stepper(typed, self._starting)
                stepper.explain(batch.states[:, chain], batch.uniforms[:, chain])

    def _observe(self, moved: Floats, outputs: Floats) -> None:
        """Fill in the height and the outputs, asking each function only of the chains it is for."""
        typed, spec, functions = self._typed, self._typed.spec, self._functions
        states, height = moved[: typed.form.width], outputs[0]
        everyone = _decode(typed.form, states)
        outputs[:] = 0.0
        if spec.score:
            height[:] = functions["score"](everyone)
        ended = functions["stop"](everyone) if spec.stop and not self._starting else False
        out_of_time = spec.horizon is not None and moved[-1] >= spec.horizon
        decide_fates(height, spec.threshold if spec.score else math.inf, ended, out_of_time)
        for output in filter(None, (*spec.outputs, spec.guide)):  # the guide replaces the height
            lowest, highest = HEIGHTS[output.when]
            asked = (lowest <= height) & (height <= highest)
            if not asked.any() or (output.when == "stepped" and self._starting):
                continue
            chosen = _ALL if asked.all() else np.flatnonzero(asked)
            x = everyone if chosen is _ALL else _decode(typed.form, states[:, chosen])
            value = functions[output.name](x)
            if output is spec.guide:
                height[chosen] = np.clip(np.asarray(value, np.float64), -HIGHEST, HIGHEST)
            else:
                rows = typed.rows[output.name]
                _store(outputs[rows.start : rows.stop], chosen, value, output.name in typed.sizes)


class VectorizedBackend(Backend):
    """Calls each of the user's functions once a step."""

    def bind(self, batch: Batch) -> BoundBackend:
        sweep = functools.partial(_VectorizedSweep, self.typed, batch=batch)
        return self._bind(batch, lambda starting: python_plugin(sweep(starting)))


def score_at(spec: ModelSpec, x: Any) -> float:
    """The score of one state, in Python, whether or not the model is vectorized, or else 0."""
    if spec.score is None:
        return 0.0
    call = spec.calls()["score"]
    call = for_one_chain("score", call) if spec.chain.vectorized else call
    return float(call.evaluate(spec.chain.params, x))

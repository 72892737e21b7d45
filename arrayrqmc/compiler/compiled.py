"""The backend that numba compiles: one loop over the chains, with the user's functions inlined."""

import dataclasses
import functools
import re
import warnings
from typing import Any

import numba
import numpy as np
from numba import types

from arrayrqmc.checks import tuple_like
from arrayrqmc.compiler.backend import Backend, Batch, BoundBackend
from arrayrqmc.compiler.forms import Form
from arrayrqmc.compiler.loops import Loop, compile_loop
from arrayrqmc.compiler.model_cache import recalled
from arrayrqmc.compiler.rate_tables import LISTED
from arrayrqmc.compiler.replay import Disagreement
from arrayrqmc.compiler.semantics.checks import NeedsPython, NumPyOverflow
from arrayrqmc.compiler.semantics.pipeline import CannotCompile, findings, variant
from arrayrqmc.compiler.source import TypedSpec
from arrayrqmc.compiler.stepper import Stepper, time_and_steps
from arrayrqmc.compiler.sweep import sweep_sources, type_names
from arrayrqmc.compiler.translate import Translator, plain_array
from arrayrqmc.errors import SimulationError
from arrayrqmc.native import Floats, Plugin, Struct, internals, python_plugin
from arrayrqmc.native.structs import lay_out

_MANY_REDONE = 500_000  # steps that take Python a few seconds
_EXACT_RESULTS = "start", "step", "stop"  # the others are turned into floats


class _Sweep(Struct):
    states: Floats
    uniforms: Floats
    next_states: Floats
    outputs: Floats
    settings: tuple[Any, float, float, float]
    redo: Plugin
    lanes: int = 1


def _frozen(params: Any) -> Any:
    """`params` as a struct can hold them, with arrays that a step cannot change."""
    if isinstance(params, list | np.ndarray):
        array = np.array(params) if isinstance(params, list) else plain_array(params)
        array.flags.writeable = False
        return array
    if isinstance(params, tuple):
        return tuple_like(params, map(_frozen, params))
    return params


def _state_type(form: Form) -> Any:
    kinds = [getattr(types, name) for name in type_names(form)]
    if form.kind == "tuple":
        return types.BaseTuple.from_types(kinds, form.named or tuple)
    return kinds[0] if form.kind == "number" else kinds[0][::1]


def _integers_in(
    returned: Any, width: int, among: Any = types.Integer | types.Boolean
) -> list[bool]:
    kinds = list(returned) if isinstance(returned, types.BaseTuple) else [returned] * width
    return [isinstance(getattr(kind, "dtype", kind), among) for kind in kinds]


def _cause(error: Exception) -> str:
    """The line of a numba error that a user can act on."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines()]
    lines = [line for line in lines if line and "Failed in" not in line]
    if lines and "<intrinsic attempt>" in lines[0]:  # our own call, wrapped around the cause
        inner = (k for k, line in enumerate(lines) if "raised a specific error" in line)
        lines = lines[next(inner, -1) + 1 :]
    if not lines:
        return repr(error)
    if lines[0].startswith("No implementation of") and len(lines) > 1:
        return f"numba cannot compile {lines[1].removeprefix('>>> ')}"
    return lines[0]


class CompiledBackend(Backend):
    """Runs without the GIL. Making one raises `CannotCompile` if numba cannot."""

    compiled = True

    def __init__(self, typed: TypedSpec) -> None:
        super().__init__(typed)
        self._redone, self._can_refuse = 0, False
        try:
            with internals.global_compiler_lock, warnings.catch_warnings():
                warnings.simplefilter("ignore", numba.NumbaWarning)
                self._compile()
        except CannotCompile:
            raise
        except Exception as error:  # numba fails in many ways, not all of them its own errors
            raise CannotCompile(_cause(error)) from error

    def _compile(self) -> None:
        typed, chain = self.typed, self.typed.spec.rate_chain
        params, threshold, horizon, deadline = typed.settings
        self._settings = (_frozen(params), threshold, horizon, deadline)
        translator = Translator()
        translated = {name: translator(each) for name, each in typed.spec.functions.items()}
        self._functions = {
            name: variant(
                item.value,
                rounded_result=name not in _EXACT_RESULTS,
                items_read=len(chain.changes) if chain and name == "rates" else 0,
            )
            for name, item in translated.items()
        }
        self._key = tuple((name, item.key) for name, item in translated.items())
        self.generators = translator.generators
        if self.generators.drawn - self.generators.seeded:
            self.note_own_randomness()
        self.typed = dataclasses.replace(typed, form=self._promoted(typed.form))
        if chain:
            listed = {name: self._functions[name] for name in LISTED if name in translated}
            rates = listed, tuple(translated[name].key for name in listed), self._settings[0]
            self.typed = dataclasses.replace(self.typed, compiled_rates=rates)
        phases = (False, True) if typed.spec.random_start else (False,)
        self._loops = {starting: self._loop(starting) for starting in phases}
        empty = np.zeros((1, 1))
        for starting in phases:
            self._plugin(starting, Batch(empty, empty, empty, empty, np.zeros(1, np.uint8)))

    def _promoted(self, form: Form) -> Form:
        """Turn into floats the integer coordinates that the start or a step can leave as floats."""
        typed, params = self.typed, lay_out(self._settings[0])[0]
        if typed.spec.rate_chain or not any(form.integer):
            return form
        with_params = tuple(call.with_params for call in typed.calls.values())
        key = self._key, form, params, with_params, typed.uniforms(True), typed.uniforms(False)
        integer, boolean = recalled(key, lambda: self._whole_coordinates(form, params))
        return dataclasses.replace(form, integer=integer, boolean=boolean)

    def _whole_coordinates(self, form: Form, params: Any) -> tuple[Any, Any]:
        """The form's `integer` and `boolean`, by the types that the start and the step return."""
        typed = self.typed
        while any(form.integer):
            integer, boolean = np.array(form.integer), form.boolean
            for name in {"start", "step"} & typed.calls.keys():
                u = types.float64 if typed.uniforms(name == "start") == 1 else types.float64[::1]
                arguments = [_state_type(form), u] if name == "step" else [u]
                arguments += [params] if typed.calls[name].with_params else []
                function = self._functions[name]
                returned = internals.return_type(function, arguments)
                integer &= _integers_in(returned, form.width)
                truths = _integers_in(returned, form.width, types.Boolean)
                boolean = frozenset(k for k in boolean if truths[k])
                if form.kind == "array" and not all(truths):
                    boolean = frozenset()
                if form.kind == "array" and (not integer.all() or findings(function).truncates):
                    raise CannotCompile(f"{name} puts floats in a state that it uses as integers")
            if (tuple(integer), boolean) == (form.integer, form.boolean):
                break
            form = dataclasses.replace(form, integer=tuple(integer.tolist()), boolean=boolean)
        return form.integer, form.boolean

    def source(self) -> str:
        """The code that was written for a step of this model."""
        return "\n\n".join(sweep_sources(self.typed, starting=False))

    def _loop(self, starting: bool) -> Loop:
        sources = sweep_sources(self.typed, starting)
        return compile_loop(self.typed, sources, self._functions, self._key)

    def _plugin(self, starting: bool, batch: Batch) -> Plugin:
        stepper = Stepper(self.typed, starting)
        redo = python_plugin(functools.partial(self._redo, starting, stepper, batch))
        loop = self._loops[starting]
        data = _Sweep(*batch.tables, self._settings, redo)
        data.lanes, can_refuse = loop.prepare(data)
        self._can_refuse |= can_refuse
        return Plugin(loop.sweep, data)

    def _redo(self, starting: bool, stepper: Stepper, batch: Batch, count: int) -> None:
        """Give the chains whose compiled step failed Python's results, or raise its error."""
        chains = np.flatnonzero(np.isnan(batch.outputs[0, :count]))
        states, uniforms = batch.states[:, chains], batch.uniforms[:, chains]
        if self._can_refuse:
            for state, u in zip(states.T, uniforms.T, strict=True):
                self._why_failed(starting, stepper, state, u)
        with self.typed.lock, np.errstate(all="ignore"):
            results = stepper.results(states, uniforms, batch.check_cancelled)
        integers = results[np.flatnonzero(self.typed.form.integer)]
        if (fractional := (integers != np.rint(integers)).any(axis=0)).any():
            chain = fractional.argmax()
            place = stepper.place(states[:, chain], uniforms[:, chain])
            raise Disagreement(f"step gives integers when compiled, but not in Python, at {place}")
        batch.write(chains, results)
        self._redone += len(chains)
        if self._redone > _MANY_REDONE and "redone" not in self.warnings:
            self.warnings["redone"] = UserWarning(
                "many steps are redone in Python, some 100 times slower than compiled, because of "
                + self._why_failed(starting, stepper, states[:, 0], uniforms[:, 0])
            )

    def _why_failed(self, starting: bool, stepper: Stepper, state: Floats, u: Floats) -> str:
        """Repeat one chain's compiled step, for its exception. Raise if Python cannot help."""
        form, transition = self.typed.form, self._loops[starting].transition
        x, uniforms, clocks = stepper.arguments(state.tolist(), u.tolist())
        x = 0.0 if starting else np.array(x) if form.kind == "array" else x
        spare = np.zeros(form.width, type_names(form)[0])
        try:
            time, steps = time_and_steps(self.typed, starting, clocks)
            transition(x, uniforms, time, steps, spare, *self._settings)
        except NumPyOverflow as error:
            raise SimulationError(
                f"{error}, at {stepper.place(state, u)}; make an operand a float or a Python int"
            ) from None
        except NeedsPython as error:
            return f"a huge integer, or a result that numba gets wrong, in {error}"
        except Exception as error:
            return f"{error!r}, which compiled code raises and Python does not"
        return "a NaN that Python does not give"

    def bind(self, batch: Batch) -> BoundBackend:
        return self._bind(batch, functools.partial(self._plugin, batch=batch))

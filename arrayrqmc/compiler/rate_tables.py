"""List the rates of many chains at once, for the steering and the pilots that go by them.

A chain with timed events also has an *alarm*, the time at which its wait will be cut short.
"""

import functools
import math
from typing import Any

import numpy as np

from arrayrqmc.compiler.loops import compile_loop
from arrayrqmc.compiler.source import TypedSpec
from arrayrqmc.compiler.sweep import rate_sources
from arrayrqmc.native import Floats, Plugin, Struct, python_plugin

LISTED = "rates", "alarm"  # the functions that a listing calls


class _RateSweep(Struct):
    states: Floats
    rates: Floats
    alarms: Floats  # in one row
    params: Any
    redo: Plugin


def rates_in_python(typed: TypedSpec, states: Floats) -> Floats:
    """The rates of each column of `states`, one transition in each row."""
    chain, call = typed.spec.rate_chain, typed.calls["rates"]
    assert chain
    decoded = map(typed.form.decode, states.T.tolist())
    with typed.lock, np.errstate(all="ignore"):
        rates = [chain.checked_rates(call.evaluate(chain.params, x), x) for x in decoded]
    return np.reshape(rates, (-1, len(chain.changes))).T


def alarms_in_python(typed: TypedSpec, states: Floats) -> Floats:
    """The alarm of each column of `states`, or infinity if it has none."""
    if not (call := typed.calls.get("alarm")):
        return np.full(states.shape[1], math.inf)
    form, params = typed.form, typed.spec.chain.params
    columns = states.T.tolist()
    return np.array([call.evaluate(params, form.decode(x), x[form.width]) for x in columns])


def _fill(typed: TypedSpec, states: Floats, rates: Floats, alarms: Floats, count: int) -> None:
    """Fill in all the chains' rates or, after compiled code, those that it has marked as failed."""
    failed = np.isnan(rates[0, :count]) if typed.compiled_rates else np.ones(count, bool)
    chains = np.flatnonzero(failed)
    rates[:, chains] = rates_in_python(typed, states[:, chains])
    alarms[chains] = alarms_in_python(typed, states[:, chains])


def bind_rates(typed: TypedSpec, states: Floats, rates: Floats, alarms: Floats) -> Plugin:
    """The plug-in that fills the table `rates`, and the `alarms`, for the first so many states."""
    alarms[:] = math.inf
    in_python = python_plugin(functools.partial(_fill, typed, states, rates, alarms))
    if not typed.compiled_rates:
        return in_python
    functions, key, params = typed.compiled_rates
    loop = compile_loop(typed, rate_sources(typed, len(rates)), functions, key)
    loop.prepare(data := _RateSweep(states, rates, alarms[None], params, in_python))
    return Plugin(loop.sweep, data)


def rates_at(typed: TypedSpec, states: Floats) -> tuple[Floats, Floats]:
    """`rates_in_python` and `alarms_in_python`, but compiled if the model is."""
    assert typed.spec.rate_chain
    count = states.shape[1]
    rates = np.zeros((len(typed.spec.rate_chain.changes), count))
    alarms = np.zeros(count)
    bind_rates(typed, np.array(states, order="C"), rates, alarms)(count)
    return rates, alarms

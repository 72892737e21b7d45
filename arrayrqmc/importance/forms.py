"""The three forms of a learned function's logarithm, behind one way to evaluate them."""

from typing import NamedTuple

import numpy as np

from arrayrqmc.importance.curves import bind_curve, bind_network
from arrayrqmc.importance.lookup import MISSING, StateIndex, find_states, make_index
from arrayrqmc.importance.networks import Network
from arrayrqmc.importance.surfaces import SCORE, Places, Surface, evaluate, make_places
from arrayrqmc.native import Floats, Integers, Plugin, Struct, kernel
from arrayrqmc.native.primitives import unsigned
from arrayrqmc.native.spares import Spares

_BATCH = 4096  # states, which stay in the second-level cache


class Tabulated(NamedTuple):
    """A value for each of a list of states, and a surface for any other."""

    states: Floats  # one in each row
    logs: Floats
    elsewhere: Surface


LogValues = Surface | Network | Tabulated


def rows_read(form: LogValues) -> Integers:
    """The rows of the state that a form reads, with `SCORE` for the score."""
    if isinstance(form, Tabulated):
        return np.arange(form.states.shape[1])
    return form.inputs.rows if isinstance(form, Network) else form.rows


def needs_score(form: LogValues, state: Floats) -> bool:
    """Whether the value at this state depends on its score."""
    if isinstance(form, Tabulated):
        return not np.all(form.states == state[: form.states.shape[1]], axis=1).any()
    flat = isinstance(form, Surface) and not np.ptp(form.values)
    return SCORE in rows_read(form) and not flat


class _BoundSurface(Struct):
    surface: Surface
    states: Floats
    scores: Floats
    out: Floats
    room: Places


@kernel
def _of_surface(data: _BoundSurface, count: int) -> int:
    evaluate(data.surface, data.states, data.scores, count, data.room, data.out)
    return 0


class _BoundTable(Struct):
    index: StateIndex
    logs: Floats
    elsewhere: Plugin
    states: Floats
    out: Floats


@kernel
def _of_table(data: _BoundTable, count: int) -> int:
    out, found, logs, missing = data.out, data.index.found, data.logs, False
    find_states(data.index, data.states, count)
    for i in range(count):
        missing |= found[i] == MISSING
    if missing:
        data.elsewhere(count)
    for i in range(count):
        if found[i] != MISSING:
            out[i] = logs[unsigned(found[i])]
    return 0


def evaluator(form: LogValues, states: Floats, scores: Floats, out: Floats) -> Plugin:
    """The plug-in that fills `out` with the form's values at these states and scores."""
    if isinstance(form, Network):
        return bind_network(form, states, scores, out[None])
    if isinstance(form, Tabulated):
        index = make_index(rows_read(form), form.states, len(out))
        elsewhere = evaluator(form.elsewhere, states, scores, out)
        return Plugin(_of_table, _BoundTable(index, form.logs, elsewhere, states, out))
    if form.values.size == form.knots.size == form.counts[0]:  # one feature, and one term
        return bind_curve(form, states, scores, out)
    return Plugin(_of_surface, _BoundSurface(form, states, scores, out, make_places(form)))


class _Buffers:
    """A form, bound to room for a batch of states."""

    def __init__(self, form: LogValues, batch: int) -> None:
        self.states = np.zeros((rows_read(form).max(initial=SCORE) + 1, batch))
        self.scores, self.out = np.zeros(batch), np.zeros(batch)
        self.evaluate = evaluator(form, self.states, self.scores, self.out)


class Evaluator:
    """A form as a function of arrays, for any thread. Binding costs more than a batch, so it keeps
    its buffers."""

    def __init__(self, form: LogValues, batch: int = _BATCH) -> None:
        self._batch = batch
        self._buffers = Spares(lambda: _Buffers(form, batch))

    def __call__(self, states: Floats, scores: Floats) -> Floats:
        values, batch = np.zeros(len(scores)), self._batch
        with self._buffers.borrowed() as own:
            for first in range(0, len(scores), batch):
                part = slice(first, first + batch)
                count = min(batch, len(scores) - first)
                own.states[:, :count] = states[: len(own.states), part]
                own.scores[:count] = scores[part]
                own.evaluate(count)
                values[part] = own.out[:count]
        return values


def values_at(form: LogValues, states: Floats, scores: Floats) -> Floats:
    return Evaluator(form, min(max(len(scores), 1), _BATCH))(states, scores)

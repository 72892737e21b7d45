"""The backend for what numba cannot compile: Python steps one chain at a time."""

import functools
import math
from typing import Any

import numpy as np

from arrayrqmc.compiler.backend import Backend, Batch, BoundBackend
from arrayrqmc.compiler.objects import ObjectStore
from arrayrqmc.compiler.stepper import Clocks, Stepper, keeps_a_generator, transition
from arrayrqmc.native import Plugin, python_plugin

_RECORDS_CHECKED = 64  # of the new greatest heights: the first so many, then one in so many


def _sweep(stepper: Stepper, batch: Batch, count: int) -> None:
    states, uniforms = batch.states[:, :count], batch.uniforms[:, :count]
    batch.write(slice(count), stepper.results(states, uniforms, batch.check_cancelled))


class _ObjectSweep:
    """Steps, or starts, for chains that are objects."""

    def __init__(self, backend: Backend, starting: bool, batch: Batch, store: ObjectStore) -> None:
        self._backend, self._starting, self._batch, self._store = backend, starting, batch, store
        # An object that was changed in place cannot be replayed, so it is checked as it goes.
        self._move = transition(backend.typed, starting, checked=True)
        self._highest, self._records = -math.inf, 0

    def __call__(self, count: int) -> None:
        typed, batch, store = self._backend.typed, self._batch, self._store
        states, draws = batch.states[:, :count], typed.uniforms(self._starting)
        sources = [None] * count if self._starting else store.take(states)
        all_clocks = states[typed.form.width :].T.tolist()
        table = batch.uniforms[:draws, :count]
        uniforms = table[0].tolist() if draws == 1 else list(table.T.copy())
        columns = []
        for x, u, before in zip(sources, uniforms, all_clocks, strict=True):
            batch.check_cancelled()
            y, clocks, outputs = self._move(x, u, before)
            columns.append([*store.put(y, u), *clocks, *outputs])
            if self._highest < outputs[0] < math.inf:
                self._look_at_record(y, outputs[0], clocks)
        batch.write(slice(count), np.array(columns, np.float64).T)

    def _look_at_record(self, state: Any, height: float, clocks: Clocks) -> None:
        """A generator may be used only near the rare set, where no trial goes."""
        self._highest, self._records = height, self._records + 1
        due = self._records <= _RECORDS_CHECKED or self._records % _RECORDS_CHECKED == 0
        backend = self._backend
        if due and backend.repeatable and keeps_a_generator(backend.typed, state, clocks):
            backend.note_own_randomness()


class InterpretedBackend(Backend):
    """Calls the user's functions from Python, holding the GIL."""

    def bind(self, batch: Batch) -> BoundBackend:
        def sweep(starting: bool) -> Plugin:
            if batch.objects:
                return python_plugin(_ObjectSweep(self, starting, batch, batch.objects))
            return python_plugin(functools.partial(_sweep, Stepper(self.typed, starting), batch))

        return self._bind(batch, sweep)

"""Take single steps of a model from chosen states, on chosen uniforms or on those of a law."""

from typing import NamedTuple

import numpy as np

from arrayrqmc.compiler import ModelSpec
from arrayrqmc.compiler.fates import HIGHEST
from arrayrqmc.compiler.vectorized import score_at
from arrayrqmc.engine import ABSENT, MC
from arrayrqmc.native import Floats
from arrayrqmc.native.streams import units
from arrayrqmc.pilots.pilot import Pilot
from arrayrqmc.points import direction_numbers
from arrayrqmc.splitting import ManualEngine

_BATCH = 8192  # chains stepped at a time


class Moves(NamedTuple):
    """Where some steps led."""

    points: Floats  # one in each column: the state, and then its height
    log_ratios: Floats  # of the model's own probability to the one that was used


class Prober:
    """A model's step and start, as functions of arrays. With no states, it is the start.

    Attributes
    ----------
    extremes : bool
        Whether the model may be given uniforms that it would hardly ever meet by itself.
    slow : bool
        Whether it is interpreted, and so gets a smaller share of every budget.
    """

    def __init__(self, spec: ModelSpec, pilot: Pilot, extremes: bool = True) -> None:
        self._manual = ManualEngine(spec, MC(), pilot.context, n=_BATCH, capacity=_BATCH)
        self.model, self.pilot = self._manual.model, pilot
        self.typed, self._engine = self.model.typed, self._manual.engine
        self.extremes, self.slow = extremes, not (self.model.compiled or spec.chain.vectorized)
        self._rows = [*range(self.typed.width), self._engine.rows.height]

    def move(self, states: Floats | None, uniforms: Floats) -> Moves:
        likelihood, total = self._engine.rows.likelihood, uniforms.shape[1]
        points, ratios = np.empty((len(self._rows), total)), np.ones(total)
        for first in range(0, total, _BATCH):
            part = slice(first, first + _BATCH)
            chains = self._manual.step(
                None if states is None else states[:, part], uniforms[:, part]
            )
            points[:, part] = chains[self._rows]
            if likelihood != ABSENT and states is not None:
                ratios[part] = chains[likelihood]
        self.pilot.steps += 0 if states is None else total
        with np.errstate(divide="ignore"):
            return Moves(points, np.log(ratios))

    def fixed_start(self) -> Floats:
        """Its point, as a column."""
        return self.move(None, np.full((1, 1), 0.5)).points + 0.0

    def scores(self, states: Floats) -> Floats:
        """Those of a few live states. This runs in Python."""
        spec, form = self.typed.spec, self.typed.form
        decoded = (form.decode(column[: form.width].tolist()) for column in states.T)
        return np.clip([score_at(spec, x) for x in decoded], -HIGHEST, HIGHEST)

    def spread_points(self, dimension: int, count: int, each: int) -> Floats:
        """`count` sets of `each` shifted Sobol' points, half of them mirror images of the rest.

        The mirror cancels the noise in a diffusion's drift, which would swamp the drift itself.
        """
        bits = each.bit_length() - 2
        net = np.zeros((dimension, 1, 1), np.uint64)
        for direction in direction_numbers(dimension, max(bits, 8)).T[:bits]:
            net = np.concatenate([net, net ^ direction[:, None, None]], axis=2)
        shifts = self.pilot.rng.integers(2**64, size=(dimension, count, 1), dtype=np.uint64)
        return units(np.concatenate([net, ~net], axis=2) ^ shifts).reshape(dimension, -1)

"""Take single steps of a model from chosen states, on chosen uniforms or on those of a law."""

import functools
import math
from typing import NamedTuple

import numpy as np

from arrayrqmc.compiler import ModelSpec, alarms_in_python
from arrayrqmc.compiler.fates import HIGHEST
from arrayrqmc.compiler.sample import Replays
from arrayrqmc.compiler.vectorized import score_at
from arrayrqmc.engine import ABSENT, MC
from arrayrqmc.native import Floats, Plugin
from arrayrqmc.native.streams import units
from arrayrqmc.pilots.learning.valuation import Valuation
from arrayrqmc.pilots.pilot import Pilot
from arrayrqmc.points import direction_numbers
from arrayrqmc.splitting import ManualEngine, count_functionals, list_amounts, make_payoffs

_BATCH = 8192  # chains stepped at a time
_MOST_ALARMS = 32  # since each adds to the inputs of a network


class Moves(NamedTuple):
    """Where some steps led."""

    points: Floats  # one in each column: the state, and then its height
    log_ratios: Floats  # of the model's own probability to the one that was used
    payoffs: Floats  # as a `Valuation` reads them

    def joined(self, other: "Moves") -> "Moves":
        return Moves(*(np.concatenate(pair, axis=-1) for pair in zip(self, other, strict=True)))


class Prober:
    """A model's step and start, as functions of arrays. With no states, it is the start.

    Attributes
    ----------
    extremes : bool
        Whether the model may be given uniforms that it would hardly ever meet by itself.
    valuation : Valuation
        What the moves' payoffs are worth.
    slow : bool
        Whether it is interpreted, and so gets a smaller share of every budget.
    replays : Replays
        Those of all the tryouts of this model.
    """

    def __init__(self, spec: ModelSpec, pilot: Pilot, extremes: bool = True) -> None:
        self._manual = ManualEngine(spec, MC(), pilot.context, n=_BATCH, capacity=_BATCH)
        self.model, self.pilot = self._manual.model, pilot
        self.typed, self._engine = self.model.typed, self._manual.engine
        self.extremes, self.slow = extremes, not (self.model.compiled or spec.chain.vectorized)
        self.replays: Replays = {}
        functionals = count_functionals(self.typed)
        self._payoffs = make_payoffs(self._engine, self._manual.layout, np.zeros(functionals))
        self._list_amounts = Plugin(list_amounts, self._payoffs)
        self.valuation = Valuation.unknown(functionals, self._payoffs.by_state)
        self._rows = [*range(self.typed.width), self._engine.rows.height]

    def _amounts(self, count: int, starting: bool) -> Floats:
        """Those of the chains that have just moved."""
        payoffs = self._payoffs
        if self.valuation.plain:
            return np.asarray(payoffs.height[None, :count] == math.inf, float)
        payoffs.starting = starting
        self._list_amounts(count)
        amounts = payoffs.amounts[:, :count]
        return np.vstack([amounts, payoffs.moved[0, :count]]) if payoffs.by_state else amounts

    def move(self, states: Floats | None, uniforms: Floats) -> Moves:
        likelihood, total = self._engine.rows.likelihood, uniforms.shape[1]
        points, ratios = np.empty((len(self._rows), total)), np.ones(total)
        payoffs = np.empty((len(self._amounts(0, starting=False)), total))
        for first in range(0, total, _BATCH):
            part = slice(first, first + _BATCH)
            chains = self._manual.step(
                None if states is None else states[:, part], uniforms[:, part]
            )
            points[:, part] = chains[self._rows]
            payoffs[:, part] = self._amounts(chains.shape[1], starting=states is None)
            if likelihood != ABSENT and states is not None:
                ratios[part] = chains[likelihood]
        self.pilot.steps += 0 if states is None else total
        with np.errstate(divide="ignore"):
            return Moves(points, np.log(ratios), payoffs)

    def launch(self) -> Moves:
        """The move to a start that is not random."""
        return self.move(None, np.full((1, 1), 0.5))

    def fixed_start(self) -> Floats:
        """Its point, as a column."""
        return self.launch().points + 0.0

    @functools.cached_property
    def alarms(self) -> list[float]:
        """The times of the timed events of a chain that stayed at its start. V may jump there."""
        if "alarm" not in self.typed.calls:
            return []
        state, times = self.fixed_start()[:-1], list[float]()
        while len(times) < _MOST_ALARMS:
            if (time := alarms_in_python(self.typed, state).item()) >= self.typed.ends[0]:
                break
            times.append(time)
            state[self.typed.form.width] = time
        return times

    def scores(self, states: Floats) -> Floats:
        """Those of a few live states. This runs in Python."""
        spec, form = self.typed.spec, self.typed.form
        decoded = (form.decode(column[: form.width].tolist()) for column in states.T)
        return np.clip([score_at(spec, x) for x in decoded], -HIGHEST, HIGHEST)

    def uniforms(self, dimension: int, count: int) -> Floats:
        """Independent ones, which are never 0 or 1."""
        return units(self.pilot.rng.integers(2**64, size=(dimension, count), dtype=np.uint64))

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

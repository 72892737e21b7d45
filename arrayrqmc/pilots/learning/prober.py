"""Take single steps of a model from chosen states, on chosen uniforms or on those of a law."""

import functools
import math
import threading
import traceback
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from arrayrqmc.compiler import Cancelled, Disagreement, ModelSpec, alarms_in_python
from arrayrqmc.compiler.fates import HIGHEST
from arrayrqmc.compiler.sample import Replays
from arrayrqmc.compiler.vectorized import score_at
from arrayrqmc.engine import ABSENT, MC
from arrayrqmc.errors import SimulationError
from arrayrqmc.native import Floats, Words
from arrayrqmc.native.arrays import join
from arrayrqmc.native.spares import Spares
from arrayrqmc.native.streams import units
from arrayrqmc.pilots.crew import Crew, pieces
from arrayrqmc.pilots.learning.valuation import Valuation
from arrayrqmc.pilots.pilot import Pilot
from arrayrqmc.points import direction_numbers
from arrayrqmc.splitting import (
    ManualEngine,
    Simulator,
    count_functionals,
    list_amounts,
    make_payoffs,
    manual_simulator,
)

T = TypeVar("T")

# The most steps in a piece of work, of which half as many are worth a thread's while. A model that
# is not compiled has no threads, and gets larger pieces that other processes can share.
_PIECE, _LARGE_PIECE = 4096, 8192
_MOST_ALARMS = 32  # since each adds to the inputs of a network


class Moves(NamedTuple):
    """Where some steps led."""

    points: Floats  # one in each column: the state, and then its height
    log_ratios: Floats  # of the model's own probability to the one that was used
    payoffs: Floats  # as a `Valuation` reads them


#: The log of each move's worth, times its likelihood ratio.
LogGains = Callable[[Moves], Floats]


class _Stepper:
    """One thread's engine, and its means to list payoffs."""

    def __init__(self, simulator: Simulator, size: int) -> None:
        self.manual = manual = ManualEngine(simulator, size, size)
        self._functionals = count_functionals(manual.model.typed)
        self.payoffs = make_payoffs(manual.engine, manual.layout, np.zeros(self._functionals))

    def _amounts(self, count: int, starting: bool) -> Floats:
        """Those of the chains that have just moved."""
        payoffs = self.payoffs
        if not self._functionals:
            return np.asarray(payoffs.height[None, :count] == math.inf, float)
        payoffs.starting = starting
        list_amounts(payoffs, count)
        amounts = payoffs.amounts[:, :count]
        return np.vstack([amounts, payoffs.moved[0, :count]] if payoffs.by_state else [amounts])

    def move(self, crew: Crew, states: Floats | None, uniforms: Floats) -> Moves:
        chains = crew.step(self.manual, states, uniforms)
        rows = self.manual.engine.rows
        count, log_ratios = chains.shape[1], np.zeros(chains.shape[1])
        if rows.likelihood != ABSENT and states is not None:
            with np.errstate(divide="ignore"):
                log_ratios = np.log(chains[rows.likelihood])
        points = chains[[*range(self.manual.model.typed.width), rows.height]]
        return Moves(points, log_ratios, self._amounts(count, starting=states is None))


class Prober:
    """A model's step and start, as functions of arrays. With no states, it is the start.

    If the model is compiled, any number of threads may `move` at once.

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
        simulator = manual_simulator(spec, MC(), pilot.context)
        self.model, self.typed, self.pilot = simulator.model, simulator.model.typed, pilot
        self.extremes = extremes
        self.replays: Replays = {}
        self.largest_piece = size = _PIECE if self.model.compiled else _LARGE_PIECE
        self._steppers = Spares(lambda: _Stepper(simulator, size))
        self._lock = threading.Lock()
        with self._steppers.borrowed() as stepper:
            self.slow, by_state = stepper.manual.interpreted, stepper.payoffs.by_state
        self.valuation = Valuation.unknown(count_functionals(self.typed), by_state)

    def in_pieces(self, work: Callable[[slice], T], count: int, steps_each: int = 1) -> list[T]:
        """Deal out work on a range of states, of which each takes so many steps of the model."""
        parts = pieces(count, self.largest_piece // 2 // steps_each)
        return self.pilot.crew.map(work, parts, most=None if self.model.compiled else 1)

    def move(self, states: Floats | None, uniforms: Floats) -> Moves:
        def move_some(part: slice) -> Moves:
            own = None if states is None else states[:, part]
            with self._steppers.borrowed() as stepper:
                return stepper.move(self.pilot.crew, own, uniforms[:, part])

        moves = join(self.in_pieces(move_some, uniforms.shape[1]))
        with self._lock:
            self.pilot.steps += 0 if states is None else uniforms.shape[1]
        return moves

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

    def words(self, dimension: int, count: int, rng: np.random.Generator | None = None) -> Words:
        return (rng or self.pilot.rng).integers(2**64, size=(dimension, count), dtype=np.uint64)

    def uniforms(self, dimension: int, count: int) -> Floats:
        """Independent ones, which are never 0 or 1."""
        return units(self.words(dimension, count))


def is_the_models(error: Exception) -> bool:
    """Whether an error came from a step, or from a limit that its chains reached."""
    if isinstance(error, Cancelled | Disagreement):
        return False
    modules = (
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)
    )
    return isinstance(error, SimulationError) or any(
        name.startswith("arrayrqmc.compiler.") for name in modules
    )


@functools.cache
def _mirrored_net(dimension: int, size: int) -> Words:
    bits, net = size.bit_length() - 2, np.zeros((dimension, 1, 1), np.uint64)
    for direction in direction_numbers(dimension, max(bits, 8)).T[:bits]:
        net = np.concatenate([net, net ^ direction[:, None, None]], axis=2)
    return np.concatenate([net, ~net], axis=2)


def spread_points(shifts: Words, each: int) -> Floats:
    """For every column of shifts, `each` Sobol' points, half of them mirror images of the rest.

    The mirror cancels the noise in a diffusion's drift, which would swamp the drift itself.
    """
    return units(_mirrored_net(len(shifts), each) ^ shifts[:, :, None]).reshape(len(shifts), -1)

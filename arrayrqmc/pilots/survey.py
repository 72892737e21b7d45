"""A pilot that measures how the chance of reaching a height falls off with the height.

It climbs by turns. First it runs chains to their end and notes how high each one got, which
gives the next piece of the curve and the next level. Then it runs a stage to that level.
"""

import math
from typing import NamedTuple

import numpy as np

from arrayrqmc.compiler import ModelSpec
from arrayrqmc.engine import ArrayRQMC, Engine, advance_kept
from arrayrqmc.errors import ReliabilityWarning
from arrayrqmc.native import Floats, Plugin, Struct, kernel
from arrayrqmc.pilots.pilot import Pilot
from arrayrqmc.splitting import ManualEngine, manual_simulator, run_stage

_CLIMB = 0.125  # the share of chains that should reach the pilot's next level
_TRIES = 64  # batches to spend on a level that few chains pass
_ENOUGH = 8  # chains past a level, for the climb to go on from them
_MOST_LEVELS = 1000  # 0.125 to this power is far below any float
_MOST_STEPS = 2 * 10**9  # about ten seconds of a simple model
_LEAST_CHAINS, _MOST_CHAINS = 2**7, 2**10  # in a batch; a rough curve is enough


class Curve(NamedTuple):
    """The log of the probability of reaching each height. The last is the rare set, if seen."""

    heights: Floats
    log_probabilities: Floats


class _Climb(Struct):
    engine: Engine
    peaks: Floats  # of the chains that have ended
    peak: Floats  # the row of each live chain's greatest height so far
    level: float = 0.0


@kernel
def _record_peaks(climb: _Climb, count: int) -> int:
    engine, ended = climb.engine, 0
    height, peak = engine.moved[engine.rows.height], climb.peak
    peak[:count] = -math.inf
    engine.age = 0
    while count:
        for i in range(count):
            peak[i] = max(peak[i], height[i])
            engine.keep[i] = math.isfinite(height[i])
            if not engine.keep[i]:
                climb.peaks[ended] = peak[i]
                ended += 1
        count = advance_kept(engine, count)
    return ended


@kernel
def _run_to_level(climb: _Climb, count: int) -> int:
    return run_stage(climb.engine, count, climb.level, 0)


class _Climber:
    """Batches of chains from the entrance states of the latest level."""

    def __init__(self, spec: ModelSpec, pilot: Pilot) -> None:
        self._size = size = min(max(1 << (pilot.n.bit_length() - 1), _LEAST_CHAINS), _MOST_CHAINS)
        simulator = manual_simulator(spec, ArrayRQMC(), pilot.context, extras=("peak",))
        self._manual = manual = ManualEngine(simulator, size, capacity=4 * size)
        manual.seed(pilot.key())
        self._out_of_time = pilot.out_of_time
        self.engine = engine = manual.engine
        self._climb = _Climb(engine, np.zeros(size), manual.layout.row_of(engine.moved, "peak"))
        # The engine's own table holds the entrance states, so that object states stay alive.
        self._entered, self._count = engine.aside[:, size : 2 * size], 0
        self._arrivals = engine.aside[:, 2 * size :]
        self._run(Plugin(_record_peaks, self._climb), 4)  # fail fast if chains never stop

    def _run(self, plugin: Plugin, size: int) -> int:
        if self._count:
            self.engine.moved[:, :size] = self._entered[:, np.arange(size) * self._count // size]
        else:
            self._manual.launch(size)
        return self._manual.call(plugin, size)

    def peaks(self) -> Floats:
        """The sorted peaks of enough chains that some rise above the lowest, if any can."""
        plugin, peaks = Plugin(_record_peaks, self._climb), np.zeros(0)
        for _ in range(_TRIES):
            self._run(plugin, self._size)
            peaks = np.sort(np.concatenate([peaks, self._climb.peaks]))
            if peaks[0] == math.inf or peaks[-_ENOUGH] > peaks[0] or self._out_of_time():
                break
        return peaks

    def climb(self, level: float) -> bool:
        """Move the entrance states up to `level`, and say whether any chain got there."""
        plugin, count = Plugin(_run_to_level, self._climb), 0
        self._climb.level = level
        for _ in range(_TRIES):
            entered = self._run(plugin, self._size)
            self._arrivals[:, count : count + entered] = self.engine.aside[:, :entered]
            if (count := count + entered) >= _ENOUGH or self._out_of_time():
                break
        self._count = min(count, self._size)
        self._entered[:, : self._count] = self._arrivals[:, : self._count]
        return count > 0


def survey(spec: ModelSpec, pilot: Pilot, quiet: bool = False) -> Curve:
    """Measure the curve from the start up to the rare set, or as far as chains get."""
    climber = _Climber(spec, pilot)
    heights: list[Floats] = []
    logs: list[Floats] = []
    log_reached, level = 0.0, -math.inf
    while len(heights) < _MOST_LEVELS and climber.engine.steps < _MOST_STEPS:
        peaks = climber.peaks()
        values, below = np.unique(peaks, return_index=True)
        shares = 1 - below / len(peaks)
        # The highest value that enough chains reach, but at least one step up.
        last = min(max(int(np.sum(shares >= _CLIMB)) - 1, 1), len(values) - 1)
        heights.append(values[: last + 1])
        logs.append(log_reached + np.log(shares[: last + 1]))
        log_reached, level = logs[-1][-1], values[last]
        if level == math.inf or last == 0 or pilot.out_of_time() or not climber.climb(level):
            break
    pilot.steps += climber.engine.steps
    if level < math.inf and not quiet:
        pilot.context.warn(
            ReliabilityWarning(
                f"the pilot never reached the rare set, and stalled at importance {level:.6g}; "
                "check that the event can happen, or give an importance function that leads to it"
            )
        )
    values, first = np.unique(np.concatenate(heights), return_index=True)
    return Curve(values, np.concatenate(logs)[first])

"""Learn a branching density from pilot cycles, as Melas proposes for an unknown steady state.

The density is a function of the state if that is a number, and otherwise of the sum of its
coordinates. Each round estimates the distribution of that number under the last round's density,
and so sees further into the tails. For a whole distribution the density is one over the
probability, which is D-optimal for the queue. For functionals it rises only as far into each
tail as their mass lies.
"""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from arrayrqmc.compiler import ModelSpec, infer_types, model_spec
from arrayrqmc.engine import ArrayRQMC
from arrayrqmc.importance import LearnedFunction, Surface
from arrayrqmc.importance.surfaces import LATTICE, surface_of_score
from arrayrqmc.native import Floats
from arrayrqmc.pilots.pilot import Pilot, PilotResult
from arrayrqmc.problems import FiniteChain, Function, SteadyState
from arrayrqmc.splitting import Bins, DensityRule, Simulator, cycle_plan

_CYCLES = 2048  # in a replication; enough for each round to see further into a tail
_ROUNDS = 60  # which is enough for any tail that matters
_SETTLING_ROUNDS = 2  # that refine the density after it has stopped reaching further
_NEGLIGIBLE = 0.05  # the share of a functional's mass that may lie in the last bin seen
_MOST_STEPS = 10**8  # in a round: about a second
_BINS_A_DEVIATION = 4
_LARGEST_LOG = 690  # a float overflows at exp(709)


def _size_of(problem: SteadyState) -> Function:
    form = infer_types(model_spec(problem)).form
    if form.kind == "object":
        raise ValueError('density="auto" needs a state of numbers; give a function for this one')
    terms = "x" if form.kind == "number" else " + ".join(f"x[{k}]" for k in range(form.width))
    function: Function = eval(f"lambda x: 1.0 * {terms}", {"__name__": __name__})
    return function


def _measure(problem: SteadyState, density: Any, bins: Bins | None, pilot: Pilot) -> Floats:
    rule = None if density is None else DensityRule(density)
    make_plan = functools.partial(cycle_plan, problem, rule, bins)
    plan = make_plan()
    simulator = Simulator(plan, ArrayRQMC(), pilot.context)
    simulator.warm_up(_CYCLES)
    records = pilot.replicate(make_plan, simulator, _CYCLES, 2)
    assert plan.ratio
    tops, times = plan.ratio(records.sums)
    means: Floats = tops.sum(axis=0) / times.sum()
    return means


def _bins(problem: SteadyState, pilot: Pilot) -> Bins:
    size = _size_of(problem)
    if isinstance(problem.chain, FiniteChain):
        states = problem.chain.matrix.shape[0]
        width = math.ceil(states / LATTICE)
        return Bins(size, 0, width, max(2, math.ceil(states / width)))
    moments = dataclasses.replace(problem, value=lambda x: (size(x), size(x) ** 2, size(x) % 1))
    mean, square, fraction = _measure(moments, None, None, pilot)
    width = math.sqrt(max(square - mean**2, 0)) / _BINS_A_DEVIATION or 1.0
    width = width if fraction else math.ceil(width)
    return Bins(size, width * (round(mean / width) - LATTICE // 2), width, LATTICE)


def _outwards(masses: Floats, mode: int) -> Floats:
    """For each bin, the mass from there on, away from the mode."""
    below = np.cumsum(masses, axis=0)
    above = np.cumsum(masses[::-1], axis=0)[::-1]
    return np.concatenate([below[:mode], above[mode:]])


def _next_density(sums: Floats) -> tuple[Floats, bool]:
    """The log density by bin, and whether the functionals' mass is all in sight."""
    time, masses = sums[:, 0], np.abs(sums[:, 1:])
    seen, mode = np.flatnonzero(time), int(time.argmax())
    if not masses.size:
        return np.interp(np.arange(len(time)), seen, -np.log(time[seen] / time[mode])), False
    totals = masses.sum(axis=0)
    shares = np.where(totals > 0, _outwards(masses, mode) / np.where(totals > 0, totals, 1), 1)
    shares = shares.max(axis=1)[seen]
    density = np.maximum(shares / _outwards(time, mode)[seen], 1)
    ends = shares[[0, -1]][seen[[0, -1]] != mode]
    return np.interp(np.arange(len(time)), seen, np.log(density)), bool(np.all(ends < _NEGLIGIBLE))


def learn_density(problem: SteadyState, pilot: Pilot) -> PilotResult:
    bins, density = _bins(problem, pilot), None
    seen = settled = 0
    for _ in range(_ROUNDS):
        before = pilot.steps
        sums = _measure(problem, density, bins, pilot).reshape(bins.number, -1)
        logs, in_sight = _next_density(sums)
        surface = surface_of_score(float(bins.low), bins.width, np.minimum(logs, _LARGEST_LOG))
        density = learned_density(problem, surface)
        settled += bool(in_sight or np.count_nonzero(sums[:, 0]) <= seen)
        seen = max(seen, int(np.count_nonzero(sums[:, 0])))
        if settled > _SETTLING_ROUNDS or pilot.steps - before > _MOST_STEPS or pilot.out_of_time():
            break
    return PilotResult(density=surface)


def density_spec(problem: SteadyState) -> ModelSpec:
    """The spec whose score is what a learned density is a function of."""
    return ModelSpec(problem.chain, _size_of(problem))


def learned_density(problem: SteadyState, surface: Surface) -> LearnedFunction:
    return LearnedFunction(surface, density_spec(problem), 0, math.inf)

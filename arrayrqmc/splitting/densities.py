"""The spec of a problem whose height is a density.

A finite chain's density may be an array, so it is tabled in the chain's params. In a steady state
it may then be 0 at a *dead end*: a state whose next step is sure to be to the start. A path ends
there, and the step that it saves is counted without being taken.
"""

import dataclasses
import functools
from typing import Any

import numpy as np

from arrayrqmc.compiler import ModelSpec, Output, model_spec
from arrayrqmc.importance import table_by_state
from arrayrqmc.native import Floats
from arrayrqmc.problems import FiniteChain, RareEvent, SteadyState
from arrayrqmc.problems.finite import MatrixParams, by_state, tabled_density


def _tabled(problem: RareEvent | SteadyState, table: Floats) -> ModelSpec:
    assert isinstance(problem.chain, FiniteChain)
    spec = model_spec(problem, tabled_density, "density")
    return dataclasses.replace(spec, chain=problem.chain.with_density(table))


def event_spec(event: RareEvent, density: Any) -> ModelSpec:
    if callable(density):
        return model_spec(event, density, "density")
    assert isinstance(event.chain, FiniteChain)
    return _tabled(event, by_state("density", density, event.chain.matrix.shape[0]))


def _is_dead_end(x: int, params: MatrixParams) -> bool:
    return bool(params.density[x] == 0)


def cycle_spec(problem: SteadyState, density: Any) -> ModelSpec:
    """If the density has zeros, the spec has the output "dead_end"."""
    chain, spec = problem.chain, model_spec(problem, density, "density")
    if density is None or not isinstance(chain, FiniteChain):
        return spec
    dead_ends = chain.dead_ends() if problem.regenerates is None else np.zeros(0, np.int64)
    if (table := table_by_state(density, chain)) is not None:
        table[dead_ends] = 0
    else:
        if callable(density):
            density = functools.partial(spec.calls()["density"].evaluate, chain.params)
        table = by_state("density", density, chain.matrix.shape[0])
    zeros = np.flatnonzero(table == 0)
    if len(stray := np.setdiff1d(zeros, dead_ends)):
        raise ValueError(
            f"density is 0 at state {stray[0]}, which is allowed only where the next step is sure "
            "to end the cycle at the start"
        )
    spec, start = _tabled(problem, table), chain.start
    if not len(zeros):
        return spec
    spec = dataclasses.replace(spec, stop=lambda x, params: x == start or params.density[x] == 0)
    return spec.with_outputs(Output("dead_end", _is_dead_end, "stopped"))

"""Tell one run from another by what its functions do, and not by how they are written.

A fixed set of chains takes fixed uniforms. Whenever one ends, it takes the place of the highest
live one, so that the probe climbs towards the rare set. Each row of the results is summed to one
number. Checkpoints store those numbers, so this procedure must never change.

A probe hardly ever makes a rare transition, or lasts until a late event. So a chain from rates is
also known by its rates, and one from a file by that file.
"""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import Any, cast, get_args

import numpy as np

from arrayrqmc.compiler import Disagreement, ModelSpec, Output, bind_rates, model_spec
from arrayrqmc.engine import MC, Layout, Sampler
from arrayrqmc.importance import LearnedFunction, Surface, parts_of
from arrayrqmc.methods import AnyMethod
from arrayrqmc.native import Floats
from arrayrqmc.native.streams import units
from arrayrqmc.points import ExternalPoints
from arrayrqmc.problems import Problem
from arrayrqmc.splitting import Context, ManualEngine, manual_simulator
from arrayrqmc.storage.learned import learned_arrays

_CHAINS, _STEPS = 256, 256
_RATES = "rates"  # a key that older files lack, such as those of the ready tandem queue

#: The options that a checkpoint always lists. Any other of these classes' options is listed only
#: if it is not at its default, so adding one cannot shut out an older file.
_LISTED = {
    "Adaptive": "keep importance",
    "ArrayRQMC": "points order",
    "BatchSort": "coordinates exponents",
    "Branching": "density scoring",
    "ClassicalRQMC": "points",
    "Crude": "",
    "FixedEffort": "levels importance assignment truncation effort",
    "FixedSplitting": "levels factor importance",
    "FixedSuccess": "levels importance",
    "HilbertSort": "coordinates",
    "Korobov": "multiplier baker",
    "Lattice": "generating_vector baker",
    "LevelFree": "log_importance",
    "MC": "",
    "Restart": "levels factor importance",
    "Sobol": "scramble",
    "SplitSort": "coordinates",
    "Stratified": "",
    "Truncation": "kind depth ratio resplit",
    "WeightWindow": "density",
}


def _listed_options(owner: Any) -> Iterator[tuple[str, Any]]:
    listed = _LISTED.get(type(owner).__name__)
    for option in dataclasses.fields(owner):
        value, default = getattr(owner, option.name), cast(Any, option.default)
        always = listed is None or option.name in listed.split()
        if value is not None and (always or not np.array_equal(value, default)):
            yield option.name, value


def _describe(value: Any, name: str, functions: list[Output]) -> Any:
    """An option as JSON. Functions are added to `functions`, to be known by their behaviour."""
    if isinstance(value, LearnedFunction):
        form, steering, *_ = parts_of(value)
        arrays = (
            [form.values] if isinstance(form, Surface) else learned_arrays(form, steering).values()
        )
        return float(sum(np.arcsinh(array, dtype=float).sum() for array in arrays))
    if isinstance(value, ExternalPoints):
        points = value.draw(4, 2, np.random.default_rng(0), fine=False)
        return [value.name, points.ravel().tolist()]
    if dataclasses.is_dataclass(value) and not callable(value):
        return {"kind": type(value).__name__} | {
            option: _describe(given, f"{name}_{option}", functions)
            for option, given in _listed_options(value)
        }
    if callable(value):
        functions.append(Output(name, value, several=True))
        return "a function"
    return np.asarray(value).tolist()


def _probe(spec: ModelSpec, context: Context) -> tuple[Layout, Floats, Floats]:
    """One number for each row of the chains' table, and one for each transition's rate."""
    probe = ManualEngine(manual_simulator(spec, MC(), context), _CHAINS, _CHAINS)
    layout, bits = probe.layout, np.random.Philox(key=0)
    emphasis = np.linspace(1, 2, _CHAINS)  # so that it matters which chain gave which result
    totals, states = np.zeros(layout.total), None
    rates = np.zeros((len(spec.rate_chain.changes) if spec.rate_chain else 0, _CHAINS))
    log_rates = np.zeros(len(rates))
    listed = np.zeros((layout.carried, _CHAINS))
    list_rates = spec.rate_chain and bind_rates(layout.typed, listed, rates, np.zeros(_CHAINS))
    for _ in range(_STEPS):
        words = bits.random_raw((len(probe.engine.request.u), _CHAINS))
        moved = probe.step(states, units(words))
        totals += np.arcsinh(np.clip(moved, -1e300, 1e300)) @ emphasis
        height = moved[layout.row("height")]
        alive = np.isfinite(height)
        sources = np.where(alive, np.arange(_CHAINS), np.where(alive, height, -math.inf).argmax())
        states = moved[: layout.carried, sources] if alive.any() else None
        if list_rates and states is not None:
            listed[:] = states
            list_rates(_CHAINS)
            log_rates += np.log(rates, out=np.zeros_like(rates), where=rates > 0) @ emphasis
    return layout, totals, log_rates


def fingerprint(
    problem: Problem, method: AnyMethod, sampler: Sampler, context: Context
) -> dict[str, Any]:
    """What a checkpoint's problem, method and sampler must match."""
    functions: dict[str, list[Output]] = {"method": [], "sampler": []}
    parts = {"method": method, "sampler": sampler}
    found = {name: {"options": _describe(parts[name], name, functions[name])} for name in parts}
    base = model_spec(problem)
    spec = base.with_outputs(*functions["method"], *functions["sampler"])
    try:  # the compiled model, even if it has lost our trust, as it was when the run began
        probed = _probe(spec, dataclasses.replace(context, distrust=None))
    except Disagreement as disagreement:
        probed = _probe(spec, dataclasses.replace(context, distrust=str(disagreement)))
    layout, totals, log_rates = probed

    def behaviour(names: Iterable[str]) -> list[float]:
        return [float(totals[row]) for name in names for row in layout.rows(name)]

    for name, outputs in functions.items():
        found[name]["behaviour"] = behaviour(output.name for output in outputs)
    form = layout.typed.form
    state = [] if form.kind == "object" else totals[: form.width].tolist()
    others = behaviour(["height", "likelihood", *(output.name for output in base.outputs)])
    kind = next(kind.__name__ for kind in get_args(Problem) if isinstance(problem, kind))
    options = [kind, base.threshold, base.horizon, base.chain.uniforms]
    options += [] if base.deadline is None else [base.deadline]
    known: dict[str, Any] = {"options": options, "behaviour": state + others}
    if chain := base.rate_chain:
        changes = chain.changes @ np.linspace(1, 2, form.width)
        known[_RATES] = [log_rates.tolist(), changes.tolist(), chain.origin]
    return {"problem": known, **found}


def matches(stored: Any, current: Any) -> bool:
    """Equality, but for the last digits of floats, which vary with the processor."""
    if isinstance(stored, dict) and isinstance(current, dict):
        shared = stored.keys() & current.keys()
        same_keys = stored.keys() ^ current.keys() <= {_RATES}
        return same_keys and all(matches(stored[key], current[key]) for key in shared)
    if isinstance(stored, list) and isinstance(current, list):
        return len(stored) == len(current) and all(map(matches, stored, current))
    if isinstance(stored, float) and isinstance(current, float):
        return math.isclose(stored, current, rel_tol=1e-10)
    return bool(stored == current)

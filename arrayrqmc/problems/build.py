"""Choose how to run a recipe, after a short trial in Python.

The trial finds the form of the state, raises a broken model's errors before anything is compiled,
and is the reference that the compiled model must match.
"""

import copy
import math
import pickle
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from arrayrqmc.errors import ReliabilityWarning
from arrayrqmc.native.arrays import Floats
from arrayrqmc.problems.compiled import CompiledModel
from arrayrqmc.problems.forms import Form, candidate_forms
from arrayrqmc.problems.interpreted import InterpretedModel, launch_fixed, transition
from arrayrqmc.problems.model import Batch, Model
from arrayrqmc.problems.recipes import Call, Recipe
from arrayrqmc.problems.source import Program
from arrayrqmc.problems.translate import GENERATORS, OWN_RANDOMNESS, CannotCompile
from arrayrqmc.problems.vectorized import VectorizedModel, for_one_chain

_TRIAL_STEPS = 32


class Trial(NamedTuple):
    """A few steps on fixed uniforms, one a column."""

    program: Program
    states: Floats
    uniforms: Floats
    results: Floats  # the next states, then the outputs
    repeatable: bool


def _draw(rng: np.random.Generator, count: int) -> Any:
    return rng.random() if count == 1 else rng.random(count)


def _program(recipe: Recipe, calls: dict[str, Call], form: Form, start: Any) -> Program:
    examples = {
        reading.name: calls[reading.name].evaluate(recipe.chain.params, form.own(start))
        for reading in recipe.readings
        if reading.several
    }
    sizes = {name: len(example) for name, example in examples.items() if np.ndim(example)}
    return Program(recipe, form, calls, sizes)


def _generators(state: Any) -> list[bytes]:
    """The states of the random generators that an object holds."""
    parts = getattr(state, "__dict__", state)
    items = (
        parts.values()
        if isinstance(parts, dict)
        else parts
        if isinstance(parts, tuple | list)
        else ()
    )
    return [pickle.dumps(item) for item in items if isinstance(item, GENERATORS)]


def _outruns_u(program: Program) -> bool:
    """Whether a step draws from a generator in the state without seeding it from u.

    All clones of such a simulator repeat one path, under an error bar of zero width.
    """
    start = None if program.recipe.random_start else program.form.own(program.recipe.chain.start)
    rng = np.random.default_rng(0)
    x, (height, *_) = transition(program, True)(start, _draw(rng, program.uniforms(True)), 0.0)
    if math.isinf(height) or not (before := _generators(x)):
        return False
    advance = transition(program, False)
    first, second = (
        _generators(advance(copy.deepcopy(x), _draw(rng, program.uniforms(False)), 1.0)[0])
        for _ in range(2)
    )
    return first == second != before


def _run_trial(program: Program) -> Trial:
    recipe, form = program.recipe, program.form
    launch, advance = (transition(program, starting, checked=True) for starting in (True, False))
    timed = program.width - form.width

    def column(state: Any, clock: float) -> list[float]:
        return ([0.5, 0.5] if form.kind == "object" else form.encode(state)) + [clock] * timed

    rng = np.random.default_rng(0)
    states, uniforms, results, repeatable = [], [], [], True
    x, clock, height = None, 0.0, math.inf
    for _ in range(_TRIAL_STEPS):
        if math.isinf(height):
            start = None if recipe.random_start else form.own(recipe.chain.start)
            x, (height, *_) = launch(start, _draw(rng, program.uniforms(True)), clock := 0.0)
        if math.isinf(height):
            continue
        u = _draw(rng, program.uniforms(False))
        states.append(column(x, clock))
        uniforms.append(np.array(u, ndmin=1))
        clock += 1
        twin, twin_outputs = advance(copy.deepcopy(x), copy.copy(u), clock)
        x, outputs = advance(x, u, clock)
        results.append([*column(x, clock), *outputs])
        repeatable &= results[-1] == [*column(twin, clock), *twin_outputs]
        height = outputs[0]
    if form.kind == "object" and _outruns_u(program):
        repeatable = False
    before, draws, after = (
        np.array(rows, ndmin=2).T.copy() for rows in (states, uniforms, results)
    )
    return Trial(program, before, draws, after, repeatable)


def _check_agreement(model: Model, trial: Trial) -> None:
    if not trial.repeatable or not trial.states.size:
        return
    results, width = np.zeros_like(trial.results), len(trial.states)
    batch = Batch(trial.states, trial.uniforms, results[:width], results[width:], np.zeros(1, "u1"))
    try:
        model.bind(batch, (), shared=True).advance(results.shape[1])
    except Exception as error:
        raise CannotCompile(f"the compiled step fails where Python does not: {error}") from error
    size = np.abs(np.nan_to_num(trial.results, posinf=0, neginf=0)).max(axis=1, keepdims=True)
    unit = np.maximum(size, 1e-300)
    if not np.allclose(results / unit, trial.results / unit, rtol=0, atol=1e-9):
        raise CannotCompile("the compiled step gives other values than Python does")


def _trials(recipe: Recipe) -> Iterator[Trial]:
    """A trial in each form under which the model runs. If there is none, its error is raised."""
    calls, start = recipe.calls(), recipe.chain.start
    if recipe.chain.vectorized:
        calls = {name: for_one_chain(name, call) for name, call in calls.items()}
    if recipe.random_start:
        u = _draw(np.random.default_rng(0), recipe.chain.start_uniforms)
        start = calls["start"].evaluate(recipe.chain.params, u)
    forms, errors = candidate_forms(start), []
    if recipe.chain.vectorized and not (forms := [f for f in forms if f.kind != "object"]):
        raise TypeError(f"a vectorized chain's start must be numbers, not {start!r}")
    for form in forms:
        try:
            trial = _run_trial(_program(recipe, calls, form, start))
        except Exception as error:
            errors.append(error)
        else:
            yield trial
    if len(errors) == len(forms):
        raise errors[-1]


def outline(recipe: Recipe) -> Program:
    """The sizes of a recipe's state and readings, found without compiling."""
    return next(_trials(recipe)).program


def start_height(recipe: Recipe) -> float:
    """The height of a start that is not random."""
    return launch_fixed(outline(recipe))[1][0]


def _choose(recipe: Recipe) -> tuple[Model, Trial]:
    """Compile the first form that works; failing that, interpret the first that runs."""
    fallbacks: list[tuple[Trial, str]] = []
    for trial in _trials(recipe):
        if recipe.chain.vectorized:
            return VectorizedModel(trial.program), trial
        try:
            if trial.program.form.kind == "object":
                raise CannotCompile("the state is a Python object, not a fixed set of numbers")
            model: Model = CompiledModel(trial.program)
            _check_agreement(model, trial)
            return model, trial
        except CannotCompile as cause:
            fallbacks.append((trial, str(cause)))
    trial, reason = fallbacks[0]
    model = InterpretedModel(trial.program)
    message = f"the model runs interpreted, some 100 times slower than compiled: {reason}"
    model.cautions.append(UserWarning(message))
    return model, trial


def build_model(recipe: Recipe) -> Model:
    """The fastest model that computes what the recipe's Python functions do."""
    model, trial = _choose(recipe)
    states = trial.results[: model.program.width]
    model.discrete = bool(np.all(states == np.round(states)))
    if not trial.repeatable:
        model.cautions.append(ReliabilityWarning(f"the model {OWN_RANDOMNESS}"))
    return model

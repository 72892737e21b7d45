"""Take a few steps of a spec in Python, before anything is compiled.

The trial finds the form of the state, raises a broken model's errors early, and is the reference
that the compiled model must match.
"""

import contextlib
import copy
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from arrayrqmc.compiler.cloning import clone
from arrayrqmc.compiler.forms import Form, candidate_forms
from arrayrqmc.compiler.randomness import draw
from arrayrqmc.compiler.source import TypedSpec
from arrayrqmc.compiler.spec import Call, ModelSpec, Output
from arrayrqmc.compiler.stepper import (
    Clocks,
    Transition,
    fixed_start,
    keeps_a_generator,
    transition,
)
from arrayrqmc.compiler.vectorized import for_one_chain
from arrayrqmc.native import Floats

_TRIAL_STEPS = 32  # enough to meet a step's usual branches, in about a millisecond
_SEARCH_STEPS = 1000  # for a state at which a payoff is defined


class Trial(NamedTuple):
    """A few steps on fixed uniforms, one a column."""

    typed: TypedSpec
    states: Floats
    uniforms: Floats
    results: Floats  # the next states, then the outputs
    repeatable: bool


def _example(
    output: Output, spec: ModelSpec, calls: dict[str, Call], form: Form, start: Any
) -> Any:
    """One of an output's values, to show how many numbers it has.

    A payoff is not asked of the start, and need not be defined there or on the way. So a path is
    followed until it is. If it never is, it is taken for one number.
    """
    call, params = calls[output.name], spec.chain.params
    if output.when not in ("stepped", "held", "stopped"):
        return call.evaluate(params, form.own(start))
    step = calls.get("step") or Call(spec.chain.step, calls["rates"].with_params)
    x, rng = form.own(start), np.random.default_rng(0)
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        for _ in range(min(spec.horizon or _SEARCH_STEPS, _SEARCH_STEPS) + 1):
            with contextlib.suppress(Exception):
                if (example := call.evaluate(params, x)) is not None:
                    return example
            x = step.evaluate(params, x, draw(rng, spec.chain.uniforms))
    return 0.0


def _typed(spec: ModelSpec, calls: dict[str, Call], form: Form, start: Any) -> TypedSpec:
    examples = {
        output.name: _example(output, spec, calls, form, start)
        for output in spec.outputs
        if output.several
    }
    sizes = {name: len(example) for name, example in examples.items() if np.ndim(example)}
    if 0 in sizes.values():
        raise ValueError(f"{min(sizes, key=sizes.__getitem__)} must return at least one number")
    if {"cost", "final"} <= examples.keys() and sizes.get("cost") != sizes.get("final"):
        raise ValueError(
            "cost and final must both return a number, or tuples of one length, but they return "
            f"{examples['cost']!r} and {examples['final']!r}"
        )
    return TypedSpec(spec, form, calls, sizes)


def _observed(typed: TypedSpec, state: Any) -> list[str]:
    """What the user's functions make of a state."""
    seen = []
    for name in typed.calls.keys() - {"start", "step", "likelihood"}:
        try:
            seen.append(repr(typed.calls[name].evaluate(typed.spec.chain.params, state)))
        except Exception:  # it need not be defined at this state
            continue
    return seen


def _step_a_copy(typed: TypedSpec, advance: Transition, x: Any, u: Any, clocks: Clocks) -> Any:
    """Step a copy of `x`, and make sure that this leaves `x` and the start as they were."""
    if typed.form.kind != "object":
        return advance(copy.copy(x), copy.copy(u), clocks)
    originals = [x] if typed.spec.random_start else [x, typed.spec.chain.start]
    before, again = ([_observed(typed, each) for each in originals] for _ in range(2))
    result = advance(clone(x), copy.copy(u), clocks)
    if before == again != [_observed(typed, each) for each in originals]:
        raise ValueError(
            "a step of a copy of the state changed the original, so chains would not be "
            "independent; keep all that changes inside the state, and not in a global, a class "
            "attribute or a part that its __deepcopy__ shares"
        )
    return result


def _run_trial(typed: TypedSpec) -> Trial:
    spec, form = typed.spec, typed.form
    launch, advance = (transition(typed, starting, checked=True) for starting in (True, False))

    def column(state: Any, clocks: Clocks) -> list[float]:
        return [*([0.5, 0.5] if form.kind == "object" else form.encode(state)), *clocks]

    rng = np.random.default_rng(0)
    states, uniforms, results = [], [], []
    repeatable = True
    x, clocks, height = None, list[float](), math.inf  # an ended chain, so that one is started
    for _ in range(_TRIAL_STEPS):
        if math.isinf(height):
            start = None if spec.random_start else form.own(spec.chain.start)
            x, clocks, (height, *_) = launch(start, draw(rng, typed.uniforms(True)), ())
        if math.isinf(height):
            continue
        u = draw(rng, typed.uniforms(False))
        states.append(column(x, clocks))
        uniforms.append(np.array(u, ndmin=1))
        twin, _, twin_outputs = _step_a_copy(typed, advance, x, u, clocks)
        if form.kind == "object" and repeatable:
            repeatable = not keeps_a_generator(typed, x, clocks)
        x, clocks, outputs = advance(x, u, clocks)
        results.append([*column(x, clocks), *outputs])
        repeatable &= results[-1] == [*column(twin, clocks), *twin_outputs]
        height = outputs[0]
    before, draws, after = (np.array(x, ndmin=2).T.copy() for x in (states, uniforms, results))
    return Trial(typed, before, draws, after, repeatable)


def trials(spec: ModelSpec) -> Iterator[Trial]:
    """A trial in each form under which the model runs. If there is none, its error is raised."""
    calls, start = spec.calls(), spec.chain.start
    if spec.chain.vectorized:
        calls = {name: for_one_chain(name, call) for name, call in calls.items()}
    if spec.random_start:
        u = draw(np.random.default_rng(0), spec.chain.start_uniforms)
        start = calls["start"].evaluate(spec.chain.params, u)
    forms, errors = candidate_forms(start), []
    if spec.chain.vectorized or spec.rate_chain:
        forms = [form for form in forms if form.kind != "object"]
    if not forms:
        raise TypeError(f"a vectorized chain's start must be numbers, not {start!r}")
    for form in forms:
        try:
            trial = _run_trial(_typed(spec, calls, form, start))
        except Exception as error:
            errors.append(error)
        else:
            yield trial
    if len(errors) == len(forms):
        raise errors[-1]


def infer_types(spec: ModelSpec) -> TypedSpec:
    """The sizes of a spec's state and outputs, found without compiling."""
    return run_trial(spec).typed


def start_height(spec: ModelSpec) -> float:
    """The height of a start that is not random."""
    return fixed_start(infer_types(spec))[2][0]


def run_trial(spec: ModelSpec) -> Trial:
    """The trial in the first form under which the model runs."""
    return next(trials(spec))

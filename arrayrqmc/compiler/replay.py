"""Replay transitions in Python, and compare."""

import math

import numpy as np

from arrayrqmc.compiler.rate_tables import rates_at, rates_in_python
from arrayrqmc.compiler.sample import Transitions
from arrayrqmc.compiler.source import TypedSpec
from arrayrqmc.compiler.stepper import Stepper
from arrayrqmc.errors import SimulationError
from arrayrqmc.native import Flags, Floats
from arrayrqmc.native.streams import LARGEST_UNIFORM, SMALLEST_UNIFORM

_RELATIVE = 1e-9  # far above rounding, and far below any error bar
_CANCELLED = 1e-12  # of a row's largest value: what rounding leaves of a difference that is 0
_NUDGE = 1e-13  # the rounding in a sum of some hundreds of probabilities
_REPEATS = 16  # of a transition that differs, to tell whether it differs from itself


class Disagreement(SimulationError):
    """The compiled model computes something other than the user's functions do in Python."""


class NotRepeatable(Exception):
    """The model gives different results for the same state and uniforms."""


def differing(typed: TypedSpec, found: Floats, expected: Floats) -> Flags:
    """Which results differ by more than rounding."""
    finite = np.where(np.isfinite(expected), np.abs(expected), 0)
    relative = np.full((len(found), 1), _RELATIVE)
    slack = _CANCELLED * finite.max(axis=1, keepdims=True, initial=0)
    whole = np.flatnonzero(typed.form.integer)
    relative[whole] = slack[whole] = 0
    if "likelihood" in typed.rows:  # a weight matters however small it is
        slack[-1] = 0
    slack[slack > 1e280] = 0  # a guide's infinity is held as the largest float
    with np.errstate(invalid="ignore", over="ignore"):
        close = (found == expected) | (np.abs(found - expected) <= relative * finite + slack)
    return np.asarray(~close)


def _culprit(typed: TypedSpec, starting: bool, row: int, heights: tuple[float, float]) -> str:
    """The name of the function that is behind a row of the results."""
    spec = typed.spec
    output_row = row - typed.width
    if output_row < 0:
        return "start" if starting else "a jump" if spec.rate_chain else "step"
    if output_row > 0:
        return next(name for name, rows in typed.rows.items() if output_row in rows)
    if math.inf in heights:
        return "score"
    return "stop" if -math.inf in heights else spec.guide.name if spec.guide else "score"


def _on_an_edge(stepper: Stepper, typed: TypedSpec, state: Floats, u: Floats) -> bool:
    """Whether Python's own result jumps when the uniforms move by about a sum's rounding.

    Steering draws uniforms such as 1 - 1e-16, at which the last digit of a cumulative probability
    decides the outcome. There neither result is the right one.
    """
    nudged = np.clip(u + np.array([0, 0, -_NUDGE, _NUDGE]), SMALLEST_UNIFORM, LARGEST_UNIFORM)
    nudged = np.where(u < 0, u, nudged)  # which is an outcome; see `jumps`
    results = stepper.results(state.repeat(4, axis=1), nudged)
    repeats, moves = (differing(typed, results[:, some], results[:, :1]) for some in ([1], [2, 3]))
    return bool(moves.any() and not repeats.any())


def _rates_difference(typed: TypedSpec, transitions: Transitions) -> str | None:
    """A steered jump is told its transition, so its result does not show a wrong rate."""
    steered = transitions.states[:, transitions.uniforms[0] < 0]
    if not (typed.compiled_rates and steered.size):
        return None
    found = rates_at(typed, steered)[0]
    expected = rates_in_python(typed, steered)
    slack = _RELATIVE * expected + _CANCELLED * expected.max(axis=1, keepdims=True)
    if len(wrong := np.argwhere(np.abs(found - expected) > slack)):
        row, chain = wrong[0].tolist()
        x = typed.form.decode(steered[:, chain].tolist())
        return (
            f"rates gives {found.item(row, chain)!r} for transition {row} when compiled, but "
            f"{expected.item(row, chain)!r} in Python here, at state {x!r}"
        )
    return None


def first_difference(typed: TypedSpec, transitions: Transitions, elsewhere: str) -> str | None:
    """Say how a transition that was computed `elsewhere` differs from Python's here, if one does.

    Where Python raises, so does this.
    """
    for starting in map(bool, set(transitions.starting.tolist())):
        chosen = transitions.starting == starting
        states, uniforms, found = (table[:, chosen] for table in transitions[1:])
        stepper = Stepper(typed, starting)
        with typed.lock, np.errstate(all="ignore"):
            expected = stepper.results(states, uniforms)
            wrong = differing(typed, found, expected)
            for chain in np.flatnonzero(wrong.any(axis=0)).tolist():
                wrong[:, chain] &= not _on_an_edge(
                    stepper, typed, states[:, [chain]], uniforms[:, [chain]]
                )
            if not wrong.any():
                continue
            chain = int(wrong.any(axis=0).argmax())
            again = stepper.results(states[:, [chain] * _REPEATS], uniforms[:, [chain] * _REPEATS])
        if (again != expected[:, [chain]]).any():
            raise NotRepeatable
        row, width = int(wrong[:, chain].argmax()), typed.width
        name = _culprit(typed, starting, row, (found[width, chain], expected[width, chain]))
        here = _shown(typed, name, row, expected[:, chain].tolist())
        there = _shown(typed, name, row, found[:, chain].tolist())
        if row < width:
            place = stepper.place(states[:, chain], uniforms[:, chain])
        else:
            place = f"state {typed.form.decode(expected[:, chain].tolist())!r}"
        return f"{name} gives {there} {elsewhere}, but {here} in Python here, at {place}"
    return _rates_difference(typed, transitions)


def _shown(typed: TypedSpec, name: str, row: int, results: list[float]) -> str:
    if row < typed.width:
        return repr(typed.form.decode(results))
    if name == "stop":
        return repr(results[row] == -math.inf)
    if row == typed.width and math.isinf(results[row]):
        return "a hit" if results[row] > 0 else "no hit"
    return repr(results[row])

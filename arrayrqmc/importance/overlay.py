"""The backend that evaluates a learned function at every step.

The user's model computes only the function's score. A cached kernel then turns that row into the
function's value, so a new function compiles nothing, and the model's own loop stays vectorized.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from arrayrqmc.compiler import ModelSpec, Output, build_backend
from arrayrqmc.compiler.backend import Backend, Batch, BoundBackend, WrappedBackend
from arrayrqmc.compiler.fates import HEIGHTS
from arrayrqmc.compiler.spec import RANGES
from arrayrqmc.errors import ReliabilityWarning
from arrayrqmc.importance.forms import evaluator
from arrayrqmc.importance.learned import LearnedFunction, parts_of, score_under
from arrayrqmc.native import Floats, Plugin, Struct, kernel
from arrayrqmc.native.elementary import EXP_LIMIT, fast_exp

_ON_LOG_SCALE = ("log_importance", "order")


class _Overlay(Struct):
    move: Plugin
    evaluate: Plugin
    height: Floats
    row: Floats  # the scores, which become the function's values
    ceiling: float
    on_log_scale: bool
    lowest: float  # the heights of the chains that the function is asked about
    highest: float
    logs: Floats


@kernel
def _move_and_evaluate(overlay: _Overlay, count: int) -> int:
    overlay.move(count)
    height, row, logs, ceiling = overlay.height, overlay.row, overlay.logs, overlay.ceiling
    overlay.evaluate(count)
    if not overlay.on_log_scale:
        for i in range(count):
            logs[i] = fast_exp(logs[i])
    lowest, highest = overlay.lowest, overlay.highest
    for i in range(count):
        value = logs[i] if logs[i] < ceiling else ceiling
        logs[i] = value if (lowest <= height[i]) & (height[i] <= highest) else row[i]
    for i in range(count):  # `height` may be this very row, which would keep the loop above scalar
        row[i] = logs[i]
    return 0


class _LearnedBackend(WrappedBackend):
    """Turns the row of one output from a learned function's score into its value."""

    def __init__(self, inner: Backend, output: Output, function: LearnedFunction) -> None:
        super().__init__(inner)
        self._output = output
        self._parts = parts = parts_of(function)
        name, width = output.name, parts.width
        if parts.reads_state and width != inner.typed.form.width:
            raise ValueError(f"{name} was learned for states of {width} coordinates")
        if parts.clocks > len(inner.typed.clocks):
            raise ValueError(
                f"{name} was learned under a horizon or a deadline, but this problem has none"
            )
        ends = zip(inner.typed.clocks, parts.ends[: parts.clocks], inner.typed.ends, strict=False)
        for clock, learned, end in ends:
            if end > learned:
                kind = "deadline" if clock == "time" else "horizon"
                self.warnings[kind] = ReliabilityWarning(
                    f"{name} was learned under a {kind} of {learned:g}, and writes off whatever "
                    f"happens later, so a {kind} of {end:g} may give far too small a mean; learn "
                    "it again"
                )

    def bind(self, batch: Batch) -> BoundBackend:
        inner = self._inner.bind(batch)
        parts = self._parts
        output = self._output
        row = batch.outputs[self.typed.rows.get(output.name, self.typed.rows["height"])[0]]
        lowest, highest = HEIGHTS[output.when]
        logs, on_log_scale = np.zeros(len(row)), output.name in _ON_LOG_SCALE
        ceiling = parts.ceiling if on_log_scale else math.exp(min(parts.ceiling, EXP_LIMIT))
        evaluate = evaluator(parts.form, batch.next_states, row, logs)

        def overlaid(move: Plugin) -> Plugin:
            overlay = _Overlay(
                move=move,
                evaluate=evaluate,
                height=batch.outputs[0],
                row=row,
                ceiling=ceiling,
                on_log_scale=on_log_scale,
                lowest=lowest,
                highest=highest,
                logs=logs,
            )
            return Plugin(_move_and_evaluate, overlay)

        start = inner.start if output.when == "stepped" else overlaid(inner.start)
        return inner._replace(start=start, step=overlaid(inner.step))


def _can_overlay(output: Output, spec: ModelSpec) -> bool:
    """The score that stands in for a function need not pass a check of that function's range."""
    return output is spec.guide or output.name not in RANGES


def build_with_learned(spec: ModelSpec, distrust: str | None = None) -> Backend:
    """`build_backend`, for a spec whose guide or outputs may be learned functions."""
    backend = build_backend(with_scores(spec), distrust)
    for output in filter(None, (spec.guide, *spec.outputs)):
        if isinstance(output.function, LearnedFunction) and _can_overlay(output, spec):
            backend = _LearnedBackend(backend, output, output.function)
    return backend


def _no_score(x: Any) -> float:
    return 0.0


def with_scores(spec: ModelSpec) -> ModelSpec:
    """The spec with each learned function replaced by its score."""

    def replaced(output: Output) -> Output:
        if not (isinstance(output.function, LearnedFunction) and _can_overlay(output, spec)):
            return output
        return output._replace(function=score_under(output.function, spec) or _no_score)

    guide = spec.guide
    if guide and isinstance(guide.function, LearnedFunction):
        score = score_under(guide.function, spec)
        feature = None if score is None or score is spec.score else Output("feature", score)
        spec = dataclasses.replace(spec, guide=feature, learned_height=True)
    return dataclasses.replace(spec, outputs=tuple(map(replaced, spec.outputs)))

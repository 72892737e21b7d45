"""A function that a pilot run has learned, and the backend that evaluates it.

The user's model computes only the function's score. A cached kernel then turns that row into the
function's value, so a new surface compiles nothing, and the model's own loop stays vectorized.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from arrayrqmc.compiler import ModelSpec, Output, build_backend, infer_types
from arrayrqmc.compiler.backend import Backend, Batch, BoundBackend, WrappedBackend
from arrayrqmc.compiler.fates import HEIGHTS
from arrayrqmc.compiler.spec import RANGES
from arrayrqmc.compiler.vectorized import score_at
from arrayrqmc.errors import ReliabilityWarning
from arrayrqmc.importance.forms import LogValues, evaluator, needs_score, rows_read, values_at
from arrayrqmc.importance.steering import Steering
from arrayrqmc.importance.surfaces import SCORE
from arrayrqmc.native import Floats, Plugin, Struct, kernel
from arrayrqmc.native.elementary import EXP_LIMIT, fast_exp
from arrayrqmc.problems import FiniteChain, Function

_GIVE_PROBLEM = "use load(path, problem)"
_ON_LOG_SCALE = ("log_importance", "order")


@dataclass(frozen=True, eq=False, repr=False)
class LearnedFunction:
    """A positive function of the state that a pilot run has learned, as in `Estimate.importance`.

    For a rare event it is V, the approximate probability of the event from a state (the committor).
    For a mean that `LevelFree` estimated, it is the expected absolute payoff still to come. For a
    steady state under `Branching` or `WeightWindow`, it is their density. Call it on a state to get
    its value, with the same arguments as `log`.

    To reuse it, give the object itself to a method as `importance`, `density` or `log_importance`,
    or to `ArrayRQMC` as `order`. Each takes it on the scale that it needs, at compiled speed. It
    also carries the importance sampling distribution that was learned with it, which `LevelFree`
    reuses. `save` and `load` keep both.

    Examples
    --------
    At the start, V is near the probability of the event:

    >>> import arrayrqmc as aq
    >>> event = aq.models.tandem(threshold=10)
    >>> committor = aq.estimate(event, n=256, rng=1).importance
    >>> round(committor((1, 0)) / event.exact, 1)
    1.0
    """

    _form: LogValues
    # Its score is a feature. With no spec, that is the score of the event that it is used on.
    _spec: ModelSpec | None
    _width: int  # of the state, if the surface reads it
    _ceiling: float  # on its logarithm
    _steering: Steering = dataclasses.field(default_factory=Steering)
    # If it is of payoffs, the factor on each functional; see `splitting.payoffs`.
    _log_scales: Floats = dataclasses.field(default_factory=lambda: np.zeros(0))
    # The deadline and the horizon that it was learned under, if known.
    _ends: tuple[float, ...] = ()

    @property
    def _clocks(self) -> int:
        """How many of the rows after the state it reaches into."""
        return max(int(rows_read(self._form).max(initial=SCORE)) + 1 - self._width, 0)

    @property
    def _is_density(self) -> bool:
        return self._ceiling > 0 and not len(self._log_scales)

    @property
    def _reads_state(self) -> bool:
        return bool(np.any(rows_read(self._form) != SCORE))

    def log(self, x: Any, steps: int | None = None, *, time: float | None = None) -> float:
        """Return the natural logarithm of the function at a state.

        Parameters
        ----------
        x : state
            A state of the chain.
        steps : int, optional
            The number of steps taken so far. It is needed if the function was learned under a
            horizon and depends on it.
        time : float, optional
            The time so far. It is needed likewise under a deadline.

        Returns
        -------
        float
            The logarithm, which is accurate even where the function itself underflows.

        Examples
        --------
        >>> import arrayrqmc as aq
        >>> event = aq.models.tandem(threshold=10)
        >>> committor = aq.estimate(event, n=256, rng=1).importance
        >>> committor.log((1, 0)) < committor.log((1, 8)) < 0
        True
        """
        clocks = [clock for clock in (time, steps) if clock is not None]
        if self._spec and self._spec.timed and self._clocks and time is None:
            raise TypeError("this function was learned with a clock; give time= too")
        if len(clocks) < self._clocks:
            raise TypeError("this function was learned under a horizon; give the step count too")
        seen: Any = np.ravel(x) if self._reads_state and self._width else []
        if len(seen) not in (0, self._width):
            raise ValueError(f"x must have {self._width} coordinates, not {x!r}")
        states = np.zeros((self._width + max(len(clocks), 1), 1))
        states[: len(seen), 0], states[self._width :, 0] = seen, clocks or 0
        log_v = min(values_at(self._form, states, self._score_at(x, states))[0], self._ceiling)
        return float(log_v - max(self._log_scales, default=0.0))  # in the payoff's own units

    def _score_at(self, x: Any, states: Floats) -> Floats:
        if self._spec is None:
            if needs_score(self._form, states[:, 0]):
                raise TypeError(f"this function reads the score there; {_GIVE_PROBLEM}")
            return np.zeros(1)
        if isinstance(x, tuple | list | np.ndarray) and (named := self._named_state):
            x = named(*x)
        return np.array([score_at(self._spec, x)])

    @functools.cached_property
    def _named_state(self) -> Any:
        """The class of the state, if that is a named tuple, whose fields the score may read."""
        return self._spec and infer_types(self._spec).form.named

    def __call__(self, x: Any, steps: int | None = None, *, time: float | None = None) -> float:
        """Return the value of the function at state `x`. The arguments are those of `log`."""
        return math.exp(self.log(x, steps, time=time))

    def __repr__(self) -> str:
        steered = ", with steering" if any(self._steering) else ""
        return f"<LearnedFunction of {len(set(rows_read(self._form)))} features{steered}>"

    def _score_under(self, spec: ModelSpec) -> Function | None:
        """Its score, still with the params under which it was learned. A mean has none."""
        if self._spec is None:
            if self._is_density or (spec.score is None and not len(self._log_scales)):
                raise ValueError(
                    f"a loaded function needs the problem it was learned on; {_GIVE_PROBLEM}"
                )
            return spec.score
        if self._spec.score is None:
            return None
        function, with_params = self._spec.calls()["score"]
        params = self._spec.chain.params
        if with_params and params is not spec.chain.params:
            return lambda x: function(x, params)
        return self._spec.score


class Parts(NamedTuple):
    """The numbers of a learned function."""

    form: LogValues
    steering: Steering
    log_scales: Floats
    ceiling: float
    width: int
    ends: tuple[float, ...]


def parts_of(function: LearnedFunction) -> Parts:
    numbers = function._form, function._steering, function._log_scales, function._ceiling
    return Parts(*numbers, function._width, function._ends)


def table_by_state(function: Any, chain: FiniteChain) -> Floats | None:
    """The values at all the states of a finite chain, of a function that was learned on it."""
    if (
        not isinstance(function, LearnedFunction)
        or getattr(function._spec, "chain", None) is not chain
    ):
        return None
    states = np.arange(float(chain.matrix.shape[0]))  # each is its own score
    return np.exp(np.minimum(values_at(function._form, states[None], states), function._ceiling))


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
        self._output, self._function = output, function
        name, width = output.name, function._width
        if function._reads_state and width != inner.typed.form.width:
            raise ValueError(f"{name} was learned for states of {width} coordinates")
        if function._clocks > len(inner.typed.clocks):
            raise ValueError(
                f"{name} was learned under a horizon or a deadline, but this problem has none"
            )
        ends = zip(
            inner.typed.clocks, function._ends[: function._clocks], inner.typed.ends, strict=False
        )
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
        function = self._function
        output = self._output
        row = batch.outputs[self.typed.rows.get(output.name, self.typed.rows["height"])[0]]
        lowest, highest = HEIGHTS[output.when]
        logs, on_log_scale = np.zeros(len(row)), output.name in _ON_LOG_SCALE
        ceiling = function._ceiling if on_log_scale else math.exp(min(function._ceiling, EXP_LIMIT))
        evaluate = evaluator(function._form, batch.next_states, row, logs)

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
        return output._replace(function=output.function._score_under(spec) or _no_score)

    guide = spec.guide
    if guide and isinstance(guide.function, LearnedFunction):
        score = guide.function._score_under(spec)
        feature = None if score is None or score is spec.score else Output("feature", score)
        spec = dataclasses.replace(spec, guide=feature, learned_height=True)
    return dataclasses.replace(spec, outputs=tuple(map(replaced, spec.outputs)))

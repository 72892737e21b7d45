"""A function that a pilot run has learned, as users hold it, and the way to its numbers."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from arrayrqmc.compiler import ModelSpec, infer_types
from arrayrqmc.compiler.vectorized import score_at
from arrayrqmc.importance.forms import LogValues, needs_score, rows_read, values_at
from arrayrqmc.importance.steering import Steering
from arrayrqmc.importance.surfaces import SCORE
from arrayrqmc.native import Floats
from arrayrqmc.problems import FiniteChain, Function

_GIVE_PROBLEM = "use load(path, problem)"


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
    def _is_density(self) -> bool:
        return self._ceiling > 0 and not len(self._log_scales)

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
        parts = parts_of(self)
        clocks = [clock for clock in (time, steps) if clock is not None]
        if self._spec and self._spec.timed and parts.clocks and time is None:
            raise TypeError("this function was learned with a clock; give time= too")
        if len(clocks) < parts.clocks:
            raise TypeError("this function was learned under a horizon; give the step count too")
        seen: Any = np.ravel(x) if parts.reads_state and self._width else []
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


class Parts(NamedTuple):
    """The numbers of a learned function."""

    form: LogValues
    steering: Steering
    log_scales: Floats
    ceiling: float
    width: int
    ends: tuple[float, ...]

    @property
    def clocks(self) -> int:
        """How many of the rows after the state it reaches into."""
        return max(int(rows_read(self.form).max(initial=SCORE)) + 1 - self.width, 0)

    @property
    def reads_state(self) -> bool:
        return bool(np.any(rows_read(self.form) != SCORE))


def parts_of(function: LearnedFunction) -> Parts:
    numbers = function._form, function._steering, function._log_scales, function._ceiling
    return Parts(*numbers, function._width, function._ends)


def score_under(learned: LearnedFunction, spec: ModelSpec) -> Function | None:
    """Its score, still with the params under which it was learned. A mean has none."""
    if learned._spec is None:
        if learned._is_density or (spec.score is None and not len(learned._log_scales)):
            raise ValueError(
                f"a loaded function needs the problem it was learned on; {_GIVE_PROBLEM}"
            )
        return spec.score
    if learned._spec.score is None:
        return None
    function, with_params = learned._spec.calls()["score"]
    params = learned._spec.chain.params
    if with_params and params is not spec.chain.params:
        return lambda x: function(x, params)
    return learned._spec.score


def table_by_state(function: Any, chain: FiniteChain) -> Floats | None:
    """The values at all the states of a finite chain, of a function that was learned on it."""
    if (
        not isinstance(function, LearnedFunction)
        or getattr(function._spec, "chain", None) is not chain
    ):
        return None
    states = np.arange(float(chain.matrix.shape[0]))  # each is its own score
    return np.exp(np.minimum(values_at(function._form, states[None], states), function._ceiling))

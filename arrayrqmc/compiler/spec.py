"""What is computed for each chain at each step: its next state, its height and further outputs."""

import dataclasses
import functools
import inspect
import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from arrayrqmc.checks import required_arguments
from arrayrqmc.compiler.fates import HIGHEST, When
from arrayrqmc.compiler.forms import is_number
from arrayrqmc.compiler.reference import reference
from arrayrqmc.problems import (
    Chain,
    CycleLength,
    Function,
    Problem,
    RareEvent,
    RateChain,
    SteadyState,
    by_rates,
)


class Output(NamedTuple):
    """A user's function of the state. Its value is 0 wherever it is not asked."""

    name: str
    function: Function
    when: When = "alive"
    several: bool = False  # whether it may return a sequence


#: The functions whose values are restricted: from the first bound, and strictly below infinity.
RANGES = {
    "density": (math.ulp(0), "a positive, finite number"),
    "log_importance": (-HIGHEST, "finite"),
    "duration": (0.0, "a finite number that is not negative"),
    "likelihood": (0.0, "a finite number that is not negative"),
}


#: What each function is called with, besides `params`, if that is not just a state.
_ARGUMENTS = {
    "step": "x u",
    "start": "u",
    "likelihood": "x y",
    "settle": "x y time later",
    "alarm": "x time",
}


class Call(NamedTuple):
    """A user's function, and whether it takes the chain's `params`."""

    function: Any
    with_params: bool

    def evaluate(self, params: Any, *arguments: Any) -> Any:
        return self.function(*arguments, params) if self.with_params else self.function(*arguments)


@dataclass(frozen=True, eq=False)
class ModelSpec:
    """The functions to evaluate at every step. With no `guide`, the score is the height.

    Attributes
    ----------
    goal : {"hit", "sum", "cycle", "cycle from start"}
        What a path is worth: the value of its hit, the sum of its outputs, or its visits in a
        regenerative cycle. In the last kind, the cycle ends in the very state in which it began.
    learned_height : bool
        Whether a learned function will be written over the heights.
    """

    chain: Chain
    score: Function | None = None
    threshold: float = 0.0
    stop: Function | None = None
    horizon: int | None = None
    guide: Output | None = None
    outputs: tuple[Output, ...] = ()
    goal: Literal["hit", "sum", "cycle", "cycle from start"] = "hit"
    learned_height: bool = False
    deadline: float | None = None

    @property
    def rate_chain(self) -> RateChain | None:
        return by_rates(self.chain)

    @property
    def timed(self) -> bool:
        """Whether each chain keeps the time. If not, the mean wait stands in for every wait."""
        chain = self.rate_chain
        return chain is not None and (self.deadline is not None or chain.reflexes.reads_time)

    @property
    def uniforms(self) -> int:
        """Those of a step. The last one of a timed chain gives its wait."""
        return self.chain.uniforms + self.timed

    @property
    def random_start(self) -> bool:
        return callable(self.chain.start)

    def with_outputs(self, *more: Output) -> "ModelSpec":
        """This spec with further outputs."""
        return dataclasses.replace(self, outputs=self.outputs + more)

    @property
    def functions(self) -> dict[str, Function]:
        """Every function by its name, as the user gave it."""
        named = {
            "start": self.chain.start if self.random_start else None,
            "step": self.chain.step,
            "likelihood": self.chain.likelihood,
            "score": self.score,
            "stop": self.stop,
        } | {output.name: output.function for output in (self.guide, *self.outputs) if output}
        if chain := self.rate_chain:  # whose step and duration are written from its rates
            own = {"rates": chain.rates, "settle": chain.reflexes.settle}
            named |= own | {"alarm": chain.reflexes.alarm, "step": None, "duration": None}
        return {name: function for name, function in named.items() if function is not None}

    def calls(self) -> dict[str, Call]:
        """Every function as the interpreter is to run it, with its arguments checked."""
        return {
            name: Call(reference(function), takes_params(name, function, self.chain))
            for name, function in self.functions.items()
        }


def takes_params(name: str, function: Function, chain: Chain) -> bool:
    """Whether a function declares one more positional argument than its role gives it."""
    own = _ARGUMENTS.get(name, "x").split()
    try:
        required = required_arguments(function)
        declared = inspect.signature(function).parameters
    except ValueError:  # a built-in function with no signature
        return False
    if len(required) > len(own) + (chain.params is not None):
        raise TypeError(
            f"{name} takes ({', '.join(required)}) but is called with ({', '.join(own)}); "
            "further values go in one last argument, from Chain(params=...)"
        )
    takes = len(required) > len(own)
    if chain.params and not takes and "params" in declared:
        default = declared["params"].default
        if not isinstance(function, functools.partial) and default is not chain.params:
            raise ValueError(
                f"{name} would not receive Chain(params=...), since its argument params is not "
                "positional or has a default; remove the default"
            )
    return takes


def _returns_to_start(chain: Chain) -> Function:
    start = chain.start
    if chain.vectorized and np.ndim(start):
        column = np.array(start)[:, None]
        return lambda x: np.all(np.equal(x, column), axis=0)
    if (
        not isinstance(start, list | np.ndarray)
        or np.array(start, object).ndim != 1
        or not all(map(is_number, start))
    ):
        return lambda x: x == start
    values = np.array(start, np.float64)

    def is_start(x: Any) -> bool:
        same = len(x) == len(values)
        if same:
            for k in range(len(values)):
                same &= x[k] == values[k]
        return same

    return is_start


def model_spec(
    problem: Problem, guide: Function | None = None, name: str = "importance"
) -> ModelSpec:
    """What a problem needs computed, with `guide`, which errors call `name`, as the height."""
    height = None if guide is None else Output(name, guide)
    if isinstance(problem, SteadyState):
        named = {"value": problem.value, "duration": problem.chain.duration}
        visits = tuple(Output(k, f, "always", several=k == "value") for k, f in named.items() if f)
        ends = problem.regenerates or _returns_to_start(problem.chain)
        spec = ModelSpec(problem.chain, stop=ends, guide=height, outputs=visits, goal="cycle")
        return spec if problem.regenerates else dataclasses.replace(spec, goal="cycle from start")
    if isinstance(problem, CycleLength):
        assert problem.cost
        spec = model_spec(problem.event, guide, name)
        duration = Output("duration", problem.cost, "held" if spec.timed else "alive")
        return dataclasses.replace(spec, outputs=(duration,), goal="sum")
    stop, horizon, deadline = problem.stop, problem.horizon, problem.deadline
    spec = ModelSpec(problem.chain, stop=stop, horizon=horizon, guide=height, deadline=deadline)
    if isinstance(problem, RareEvent):
        value = (Output("value", problem.value, "hit"),) if problem.value else ()
        return dataclasses.replace(
            spec, score=problem.score, threshold=problem.threshold, outputs=value
        )
    payoffs: list[tuple[str, Function | None, When]] = [
        ("cost", problem.cost, "stepped" if problem.deadline is None else "held"),
        ("final", problem.final, "stopped"),
    ]
    outputs = (Output(name, f, when, several=True) for name, f, when in payoffs if f is not None)
    return dataclasses.replace(spec, outputs=tuple(outputs), goal="sum")

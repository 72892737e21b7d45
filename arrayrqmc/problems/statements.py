"""The problems: what to estimate about a chain. A problem alone fixes the answer."""

from dataclasses import dataclass, field

from arrayrqmc import checks
from arrayrqmc.problems.chain import Chain, Function
from arrayrqmc.problems.rates import by_rates


def _check_chain(chain: object) -> None:
    if not isinstance(chain, Chain):
        raise TypeError(f"chain must be a Chain(step, start), not {chain!r}")


def _check_ending(problem: "RareEvent | Expectation") -> None:
    checks.check_function("stop", problem.stop)
    horizon, deadline = problem.horizon, problem.deadline
    rates = by_rates(problem.chain)
    if problem.stop is None and horizon is None and deadline is None:
        ways = "deadline, a time, " if rates else ""
        raise ValueError(
            f"the chain would never end: give {ways}stop, a function, or horizon, a count"
        )
    if horizon is not None:
        checks.set_fields(problem, horizon=checks.whole_number("horizon", horizon, least=0))
    counts_steps = horizon is not None or (deadline is None and getattr(problem, "cost", None))
    if counts_steps and rates and rates.reflexes.alarm:
        raise ValueError(
            "this model has timed events, so its steps are not its jumps; give deadline, in place "
            "of horizon and with any cost"
        )
    if deadline is None:
        return
    if not rates:
        raise ValueError(
            "deadline needs a chain from Chain.from_rates or Chain.from_sbml; any other has no "
            "clock, so give horizon, or keep the time in its state and give stop"
        )
    checks.set_fields(problem, deadline=checks.real_number("deadline", deadline))
    if deadline < 0:
        raise ValueError(f"deadline must not be negative, but is {deadline!r}")


@dataclass(frozen=True, eq=False)
class RareEvent:
    """The probability that a chain's score reaches a threshold before the chain stops.

    A hit at the start, or on the step that stops the chain, counts.

    Parameters
    ----------
    chain : Chain
    score : callable
        The rare set is ``score(x) >= threshold``.
    threshold : float
    stop : callable, optional
        Ends the chain where it is true. It is not asked of the start, so a chain may start in
        the set that it returns to.
    horizon : int, optional
        Ends the chain after this many steps. One of `stop`, `horizon` and `deadline` is needed.
    value : callable, optional
        Each hit counts ``value(x)`` in place of 1, such as the overshoot or the loss.
    deadline : float, optional
        Ends a chain from rates or from SBML at this time.
    """

    chain: Chain
    score: Function
    threshold: float
    stop: Function | None = None
    horizon: int | None = None
    value: Function | None = None
    deadline: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        _check_chain(self.chain)
        checks.check_function("score", self.score, optional=False)
        checks.check_function("value", self.value)
        checks.set_fields(self, threshold=checks.real_number("threshold", self.threshold))
        _check_ending(self)


@dataclass(frozen=True, eq=False)
class Expectation:
    """The mean of ``cost(X[1]) + ... + cost(X[T]) + final(X[T])``, where the chain ends at T.

    Parameters
    ----------
    chain : Chain
    cost : callable, optional
        Counted after every step, the last one included.
    final : callable, optional
        Counted once, at the end. One of `cost` and `final` is needed. For several payoffs from the
        same paths, each returns a tuple with one number for every payoff.
    stop : callable, optional
        Ends the chain where it is true. It is not asked of the start.
    horizon : int, optional
        Ends the chain after this many steps. One of `stop`, `horizon` and `deadline` is needed.
    deadline : float, optional
        Ends a chain from rates or from SBML at this time, and `final` is taken then. With a
        deadline, `cost` is a rate, and is integrated over time.
    """

    chain: Chain
    cost: Function | None = None
    final: Function | None = None
    stop: Function | None = None
    horizon: int | None = None
    deadline: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        _check_chain(self.chain)
        checks.check_function("cost", self.cost)
        checks.check_function("final", self.final)
        _check_ending(self)
        if self.cost is None and self.final is None:
            raise ValueError("there is nothing to average: give cost, final or both")


@dataclass(frozen=True, eq=False, kw_only=True)
class CycleLength(Expectation):
    """The mean time until an event's chain hits or stops. `cost` is the time in a live state."""

    event: RareEvent


def _one_step(x: object) -> float:
    return 1.0


def cycle_length(event: RareEvent) -> CycleLength:
    chain = event.chain
    cost = chain.duration or _one_step
    return CycleLength(chain, cost, stop=event.stop, deadline=event.deadline, event=event)


@dataclass(frozen=True, eq=False)
class SteadyState:
    """The long-run mean of ``value(X)``, over steps or, if the chain has a `duration`, over time.

    Parameters
    ----------
    chain : Chain
    value : callable or None
        Returns a number, or a tuple of them for several functionals. For a chain from a matrix,
        None stands for the whole stationary distribution.
    regenerates : callable, optional
        A cycle runs from the start until this is true. Every such state must have the same future
        as the start. The default is a return to the start.
    """

    chain: Chain
    value: Function | None = None
    regenerates: Function | None = None

    def __post_init__(self) -> None:
        _check_chain(self.chain)
        matrix = getattr(self.chain, "matrix", None)
        checks.check_function("value", self.value, optional=matrix is not None)
        checks.check_function("regenerates", self.regenerates)
        if self.regenerates is None and callable(self.chain.start):
            raise ValueError("a chain cannot return to a random start; give regenerates")
        if (chain := by_rates(self.chain)) and chain.reflexes.reads_time:
            raise ValueError(
                "this model's events depend on the time, so it never starts afresh; for its mean "
                "over a long time, use an Expectation with cost and a deadline"
            )
        if matrix is not None:
            checks.check_irreducible(matrix)


Problem = RareEvent | Expectation | SteadyState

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

    A hit counts even if it comes at the start, or on the step that stops the chain. At least one of
    `stop`, `horizon` and `deadline` is needed.

    Parameters
    ----------
    chain : Chain
        The model.
    score : callable
        A real function of the state. The rare set is where ``score(x) >= threshold``.
    threshold : float
        The score to reach.
    stop : callable, optional
        The chain ends in the first state where ``stop(x)`` is true. The initial state is not
        tested, so a chain may start in the set that it returns to.
    horizon : int, optional
        The chain ends after this many steps.
    value : callable, optional
        If given, each hit counts ``value(x)`` instead of 1, such as the overshoot or the loss. The
        result is then the mean of that value, with 0 for a path that does not hit.
    deadline : float, optional
        A chain from `Chain.from_rates` or `Chain.from_sbml` ends at this time.

    Examples
    --------
    A random walk from 1 reaches 20 before 0 with probability 2 / (3**20 - 1), or 5.7e-10:

    >>> import arrayrqmc as aq
    >>> walk = aq.Chain(lambda x, u: x + 1 if u > 0.75 else x - 1, start=1)
    >>> event = aq.RareEvent(walk, score=lambda x: x, threshold=20, stop=lambda x: x == 0)
    >>> print(f"{aq.estimate(event, n=256, rng=1).mean:.0e}")
    6e-10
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
    """The mean of ``cost(X[1]) + ... + cost(X[T]) + final(X[T])``, where the chain ends at step T.

    At least one of `cost` and `final` is needed, and at least one of `stop`, `horizon` and
    `deadline`. To estimate several payoffs from the same paths, let `cost` and `final` return a
    tuple with one number for each payoff.

    Parameters
    ----------
    chain : Chain
        The model.
    cost : callable, optional
        A payoff that is counted after every step, the last one included.
    final : callable, optional
        A payoff that is counted once, in the last state.
    stop : callable, optional
        The chain ends in the first state where ``stop(x)`` is true. The start is not tested.
    horizon : int, optional
        The chain ends after this many steps.
    deadline : float, optional
        A chain from `Chain.from_rates` or `Chain.from_sbml` ends at this time, and `final` is taken
        then. With a deadline, `cost` is a rate, and is integrated over time.

    Examples
    --------
    A random walk from 1 with a drift of -1/2 has a mean of -4 after ten steps:

    >>> import arrayrqmc as aq
    >>> walk = aq.Chain(lambda x, u: x + 1 if u > 0.75 else x - 1, start=1)
    >>> position = aq.Expectation(walk, final=lambda x: x, horizon=10)
    >>> round(aq.estimate(position, n=256, rng=1).mean)
    -4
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
    """The long-run mean of ``value(X)``, which is estimated from regenerative cycles.

    The mean is over time if the chain has a `duration` or comes from rates, and otherwise over
    steps.

    Parameters
    ----------
    chain : Chain
        The model.
    value : callable or None
        ``value(x)`` returns a number, or a tuple of numbers for several functionals. For a chain
        from `Chain.from_matrix`, None asks for the whole stationary distribution.
    regenerates : callable, optional
        A cycle runs from the start until ``regenerates(x)`` is true. From every such state, the
        future must have the same distribution as from the start. By default a cycle ends on a
        return to the start.

    Examples
    --------
    The stationary distribution of this chain is (3/4, 1/4):

    >>> import arrayrqmc as aq
    >>> chain = aq.Chain.from_matrix([[0.9, 0.1], [0.3, 0.7]])
    >>> shares = aq.estimate(aq.SteadyState(chain), n=1024, rng=1).mean
    >>> (4 * shares).round().tolist()
    [3.0, 1.0]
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

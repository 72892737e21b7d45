"""A Markov chain, as a user states it."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from os import PathLike
from typing import Any

import numpy as np

from arrayrqmc.checks import check_function, set_fields, transition_matrix, tuple_like, whole_number
from arrayrqmc.native import Floats, Integers
from arrayrqmc.problems.finite import (
    MatrixParams,
    by_state,
    matrix_params,
    matrix_step,
    tabled_duration,
)

Function = Callable[..., Any]


def _unbounded(params: Any) -> Any:
    """`params`, with Python's integers in place of NumPy's, which wrap around."""
    if not isinstance(params, tuple):
        return int(params) if isinstance(params, np.signedinteger) else params
    items = list(map(_unbounded, params))
    if all(new is old for new, old in zip(items, params, strict=True)):
        return params
    return tuple_like(params, items)


@dataclass(frozen=True, eq=False)
class Chain:
    """A Markov chain ``X[j] = step(X[j-1], u)``, driven by uniforms.

    Plain Python functions are compiled by numba. If one cannot be, the chain runs interpreted,
    with a warning that names the cause.

    Parameters
    ----------
    step : callable
        ``step(x, u)`` returns the next state. It may change an array in place and return it.
        List a discrete step's outcomes from least to most important: RQMC gains most when the
        step is monotone in `u`.
    start : number, tuple, 1-D array, object or callable
        The initial state, whose form every state has. Integers become floats if `step` makes
        them so. A function ``start(u)`` draws a random initial state. Any other Python
        object, such as a simulator, runs interpreted and is cloned by `copy.deepcopy`.
    uniforms : int
        The number of uniforms that each step takes. `u` is a float if there is one, and otherwise
        an array. None of them is ever 0 or 1.
    start_uniforms : int
        The number of uniforms that a random `start` takes.
    params : tuple or named tuple, optional
        Passed last to each function that declares one more positional argument with no default.
        New values compile nothing.
    vectorized : bool
        Whether every function takes all chains at once as NumPy arrays, in place of being
        compiled. Coordinates come first, so ``x[0]`` and ``u[1]`` read the same in either form.
    duration : callable, optional
        The mean time spent in a state, when the chain is the jump chain of a continuous-time
        model. Times to failure and steady-state means are then in that time, and not in steps.
    likelihood : callable, optional
        ``likelihood(x, y)`` is the true probability of a move over the one under which `step`
        samples it. Every method multiplies the chain's weight by it.
    """

    step: Function
    start: Any
    _: KW_ONLY
    uniforms: int = 1
    start_uniforms: int = 1
    params: tuple[Any, ...] | None = None
    vectorized: bool = False
    duration: Function | None = None
    likelihood: Function | None = None

    @staticmethod
    def from_matrix(matrix: Any, start: int = 0, duration: Any = None) -> "FiniteChain":
        """The chain on 0, ..., m - 1 with this transition matrix, dense or SciPy sparse.

        `duration` is an array or a function of the state. The chain keeps the matrix, in sparse
        form, as its attribute `matrix`.
        """
        rows = transition_matrix(matrix)
        rows.sort_indices()
        size = rows.shape[0]
        start = whole_number("start", start, least=0)
        if start >= size:
            raise ValueError(f"start must be a state from 0 to {size - 1}, not {start}")
        times = np.ones(size) if duration is None else by_state("duration", duration, size)
        params, timed = matrix_params(rows, times), None if duration is None else tabled_duration
        return FiniteChain(matrix_step, start, params=params, duration=timed, matrix=rows)

    @staticmethod
    def from_rates(
        changes: Any, rates: Function, start: Any, params: tuple[Any, ...] | None = None
    ) -> "Chain":
        """The continuous-time chain that makes each change at its rate.

        A problem about it may have a `deadline`. Steady-state means and times to failure are in
        the model's time. Where every rate is 0, the chain stays put.

        Parameters
        ----------
        changes : array_like
            One row for each transition, which is added to the state. If the state is a number,
            a flat list will do.
        rates : callable
            ``rates(x)`` returns the rate of each row, as a tuple, a list or an array.
        start : number, tuple, named tuple or 1-D array
            The state at time 0. Every function sees the state in this form, with no clock in it.
        params : tuple or named tuple, optional
            As for `Chain`.

        Examples
        --------
        A queue with arrivals at rate 1 and service at rate 2 holds 20 customers by time 10:

        >>> import arrayrqmc as aq
        >>> queue = aq.Chain.from_rates([+1, -1], lambda x: (1.0, 2.0 * (x > 0)), start=0)
        >>> overflow = aq.RareEvent(queue, lambda x: x, 20, deadline=10.0)
        """
        from arrayrqmc.problems.rates import rate_chain

        return rate_chain(changes, rates, start, params)

    @staticmethod
    def from_sbml(
        path: str | PathLike[str], parameters: Mapping[str, float] | None = None
    ) -> "Chain":
        """The continuous-time chain of the reaction network in an SBML file, of Level 2 or 3.

        It needs the extra ``arrayrqmc[sbml]``. Each kinetic law is the rate at which its reaction
        fires. The state is a named tuple of floats, by SBML id: the species as amounts, and then
        whatever else an assignment rule or an event sets. An id that is a Python keyword gains an
        underscore, as in ``x.lambda_``.

        Parameters
        ----------
        path : path
        parameters : mapping, optional
            New values by id: of a parameter, a compartment's size, or a species' initial amount.
            A local parameter is ``"reaction.parameter"``. New values compile nothing.

        Raises
        ------
        ValueError
            If the file is not a sound model, or uses what has no exact stochastic meaning or is
            not supported. The message names that part.
        """
        from arrayrqmc.problems.sbml import read_chain

        return read_chain(path, parameters)

    def __post_init__(self) -> None:
        check_function("step", self.step, optional=False)
        check_function("duration", self.duration)
        check_function("likelihood", self.likelihood)
        if self.params is not None and not isinstance(self.params, tuple):
            raise TypeError(
                f"params must be a tuple or a named tuple, not {self.params!r}; "
                "write a single value as (value,)"
            )
        set_fields(
            self,
            params=_unbounded(self.params),
            uniforms=whole_number("uniforms", self.uniforms),
            start_uniforms=whole_number("start_uniforms", self.start_uniforms),
        )


@dataclass(frozen=True, eq=False)
class FiniteChain(Chain):
    """A chain on 0, ..., m - 1 that knows its `matrix`, a SciPy sparse array."""

    matrix: Any = field(default=None, kw_only=True, repr=False)

    def dead_ends(self) -> Integers:
        """The states, other than the start, whose next step is sure to be to the start."""
        starts, targets = self.matrix.indptr, self.matrix.indices
        sure = np.flatnonzero((np.diff(starts) == 1) & (targets[starts[:-1]] == self.start))
        return np.setdiff1d(sure, [self.start])

    def with_density(self, density: Floats) -> "FiniteChain":
        """The same chain, with the table that `tabled_density` reads."""
        assert isinstance(self.params, MatrixParams)
        return dataclasses.replace(self, params=self.params._replace(density=density))

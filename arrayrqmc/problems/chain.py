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
    """A Markov chain ``X[j] = step(X[j-1], u)``, driven by uniform random numbers.

    Plain Python functions are compiled by numba. If one cannot be compiled, the chain runs
    interpreted, with a warning that names the cause.

    Parameters
    ----------
    step : callable
        ``step(x, u)`` returns the next state, and must take all its randomness from `u`. It may
        change an array in place and return it. RQMC gains most when the step is monotone in `u`,
        so list the outcomes of a discrete step from the least to the most important.
    start : number, tuple, 1-D array, object or callable
        The initial state. Every later state has the same form, except that integers become floats
        if `step` makes them so. A function ``start(u)`` draws a random initial state. Any other
        Python object, such as a simulator, runs interpreted and is cloned by `copy.deepcopy`.
    uniforms : int, optional
        The number of uniforms that each step takes. `u` is a float if there is one, and otherwise
        an array. None of them is ever 0 or 1.
    start_uniforms : int, optional
        The number of uniforms that a random `start` takes.
    params : tuple or named tuple, optional
        The model's parameters. They are passed as the last argument to each function that declares
        one more positional argument with no default. New values of the same types compile nothing.
    vectorized : bool, optional
        Whether every function takes all the chains at once as NumPy arrays, instead of being
        compiled. The coordinate is the first axis, so ``x[0]`` and ``u[1]`` mean the same in either
        form.
    duration : callable, optional
        ``duration(x)`` is the mean time spent in a state, when the chain is the jump chain of a
        continuous-time model. Times to failure and steady-state means are then in that time, and
        not in steps.
    likelihood : callable, optional
        The likelihood ratio for importance sampling. ``likelihood(x, y)`` is the true probability
        of the move from x to y, divided by the probability with which `step` samples it. Every
        method multiplies the chain's weight by it.

    Examples
    --------
    A random walk from 1 that steps up with probability 1/4, and otherwise down:

    >>> import arrayrqmc as aq
    >>> walk = aq.Chain(lambda x, u: x + 1 if u > 0.75 else x - 1, start=1)
    >>> walk.step(1, 0.9), walk.step(1, 0.2)
    (2, 0)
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
        """Make the chain on the states 0, ..., m - 1 that has a given transition matrix.

        Parameters
        ----------
        matrix : array_like or sparse matrix, shape (m, m)
            The transition probabilities. Row i is the distribution of the state that follows i.
        start : int, optional
            The initial state.
        duration : array_like or callable, optional
            The mean time spent in each state, as an array or as a function of the state.

        Returns
        -------
        Chain
            The chain, which keeps the matrix in sparse form as its attribute `matrix`.

        Examples
        --------
        >>> import arrayrqmc as aq
        >>> chain = aq.Chain.from_matrix([[0.9, 0.1], [0.3, 0.7]])
        >>> aq.theory.stationary_distribution(chain.matrix).round(2).tolist()
        [0.75, 0.25]
        """
        rows = transition_matrix(matrix)
        rows.sort_indices()
        size = rows.shape[0]
        start = whole_number("start", start, least=0)
        if start >= size:
            raise ValueError(f"start must be a state from 0 to {size - 1}, not {start}")
        times = np.ones(size) if duration is None else by_state("duration", duration, size)
        params = matrix_params(rows, times)
        timed = None if duration is None else tabled_duration
        return FiniteChain(matrix_step, start, params=params, duration=timed, matrix=rows)

    @staticmethod
    def from_rates(
        changes: Any, rates: Function, start: Any, params: tuple[Any, ...] | None = None
    ) -> "Chain":
        """Make a continuous-time Markov chain from its transitions and their rates.

        A problem about this chain may have a `deadline`. Steady-state means and times to failure
        are in the model's time. In a state where every rate is 0, the chain stays for ever.

        Parameters
        ----------
        changes : array_like
            One row for each transition, which is added to the state when that transition occurs.
            If the state is a number, a flat list is enough.
        rates : callable
            ``rates(x)`` returns the rate of each transition, as a tuple, a list or an array.
        start : number, tuple, named tuple or 1-D array
            The state at time 0. Every function sees the state in this form, with no clock in it.
        params : tuple or named tuple, optional
            The model's parameters, as for `Chain`.

        Returns
        -------
        Chain
            The chain, each of whose steps is one transition.

        Examples
        --------
        A queue has arrivals at rate 1 and services at rate 2. The event is that it holds 20
        customers at some moment up to time 10:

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
        """Read a reaction network from an SBML file, as a continuous-time Markov chain.

        This needs the extra ``arrayrqmc[sbml]``. Each kinetic law is taken as the rate at which its
        reaction fires, so the model must count molecules.

        Parameters
        ----------
        path : path
            An SBML file of Level 2 or 3.
        parameters : mapping, optional
            New values, by SBML id, for parameters, sizes of compartments or initial amounts of
            species. A local parameter is named ``"reaction.parameter"``. Changing these values
            needs no recompiling.

        Returns
        -------
        Chain
            The chain. Its state is a named tuple of floats, by SBML id: the amounts of the species,
            and then whatever else an assignment rule or an event sets. An id that is a Python
            keyword gains an underscore, as in ``x.lambda_``.

        Raises
        ------
        ValueError
            If the file is not a valid model, or uses a feature that has no exact stochastic meaning
            or is not supported. The message names that feature.

        Examples
        --------
        The file ``decay.xml`` describes a species X whose molecules each decay at rate k:

        >>> import arrayrqmc as aq
        >>> chain = aq.Chain.from_sbml("decay.xml", parameters={"k": 0.5, "X": 20})
        >>> int(chain.start.X)
        20
        >>> left = aq.Expectation(chain, final=lambda x: x.X, deadline=2.0)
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

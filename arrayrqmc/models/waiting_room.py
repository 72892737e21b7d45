"""A queue with limited room, observed at each arrival and departure."""

import functools
from collections.abc import Callable

import numpy as np
from scipy import sparse

from arrayrqmc import Chain, theory
from arrayrqmc.checks import real_number, whole_number
from arrayrqmc.models.ready import ReadySteadyState
from arrayrqmc.native.arrays import Floats

_START = 1


class _Density:
    """The density of a design, solved for on first use, since a search takes time."""

    def __init__(self, solve: Callable[[], theory.Design]) -> None:
        self._solve = solve

    @functools.cached_property
    def _table(self) -> Floats:
        density = self._solve().density
        return np.asarray(density / density[_START])

    def __call__(self, state: int) -> float:
        return float(self._table[state])


def finite_queue(*, places: int = 5, load: float = 0.5) -> ReadySteadyState:
    """The whole stationary distribution of an M/M/1 queue with limited room.

    The state is the number of customers present after each arrival or departure, and cycles start
    from 1. The distribution is over these steps, not over time. This is the example in Melas, "On
    simulating finite Markov chains by the splitting and roulette approach".

    Parameters
    ----------
    places : int, optional
        The most customers that the queue holds. One who arrives to find this many is turned away.
    load : float, optional
        The rate of arrivals divided by the rate of service.

    Returns
    -------
    SteadyState
        The problem, with the distribution as `exact`.

    Notes
    -----
    The `guides` are densities for `Branching`. Both are 0 in state 0, which can only move to 1.

    - ``"melas"`` is one over the stationary probability, which is D-optimal by Melas's formula.
    - ``"searched"`` is the result of `theory.search_design`, which counts the noise of rounding.

    With the defaults they are 0.87 and 1.93 times as efficient as the regenerative method.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> aq.models.finite_queue(places=2, load=1).exact.round(2).tolist()
    [0.2, 0.4, 0.4]
    """
    places = whole_number("places", places)
    load = real_number("load", load, above=0)
    up, down = load / (1 + load), 1 / (1 + load)
    rises = [1.0] + [up] * (places - 1)
    stays = [0.0] * places + [up]
    matrix = sparse.diags_array([[down] * places, stays, rises], offsets=[-1, 0, 1])

    melas = functools.partial(theory.Design, matrix, shares=np.arange(places + 1) > 0, start=_START)
    searched = functools.partial(theory.search_design, matrix, start=_START)
    return ReadySteadyState(
        Chain.from_matrix(matrix, start=_START),
        None,
        _solve=functools.partial(theory.stationary_distribution, matrix),
        guides={"melas": _Density(melas), "searched": _Density(searched)},
    )

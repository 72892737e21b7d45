"""A system of components that fail and are repaired, observed at each failure and repair."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from arrayrqmc import Chain
from arrayrqmc.checks import real_number, whole_number
from arrayrqmc.models.ready import ReadyFailure, at_count
from arrayrqmc.native.arrays import Floats
from arrayrqmc.theory.reliability import System, failure_probability, time_to_failure


def _repairs_and_failures(down: Floats, system: System) -> Floats:
    types = len(down)
    rates = np.empty(2 * types)
    for kind in range(types):
        rates[kind] = system.repair[kind] * (down[kind] > 0)
        rates[types + kind] = (system.components[kind] - down[kind]) * system.failure[kind]
    return rates


def _total_down(down: Floats) -> float:
    return float(down.sum())


def _all_up(down: Floats) -> bool:
    return bool(down.sum() == 0)


def _each(name: str, values: object, check: Callable[[str, object], float]) -> Floats:
    """One checked number, or several."""
    return np.array([check(name, value) for value in np.ravel(np.array(values, object))], float)


def _rates(name: str, values: object, types: int) -> Floats:
    rates = _each(name, values, functools.partial(real_number, above=0))
    if len(rates) not in (1, types):
        raise ValueError(f"{name} must be one rate, or one for each of the {types} types")
    return np.full(types, rates)


def repairable_system(
    *,
    components: int | Sequence[int] = (8, 6, 4),
    failure: float | Sequence[float] = (0.01, 0.02, 0.03),
    repair: float | Sequence[float] = (1.0, 0.8, 0.6),
    threshold: int = 10,
) -> ReadyFailure:
    """A system with every component up has `threshold` down at once, before all are up again.

    The state is the number down of each type, and it lasts one over its total rate. Besides
    `exact`, the problem has `exact_time_to_failure`: the mean time from all up to the first
    failure, over as many cycles as it takes. The defaults give 7.853e-9 and 6.239e8.

    Parameters
    ----------
    components : int or sequence of int
        How many there are of each type.
    failure : float or sequence of float
        The failure rate of one working component, for all types or for each.
    repair : float or sequence of float
        The rate of repair, likewise. Each type has one repairer of its own.
    threshold : int
        The system fails when this many components, of any types, are down.

    Notes
    -----
    Splitting needs a failure to come in steps that are not rare themselves. With failure rates
    far below the repair rates every step is rare, and importance sampling is the better method.
    """
    counts = _each("components", components, whole_number)
    top = whole_number("threshold", threshold)
    if top > counts.sum():
        raise ValueError(f"threshold is {top}, but there are only {counts.sum():.0f} components")
    types = len(counts)
    system = System(counts, _rates("failure", failure, types), _rates("repair", repair, types))
    changes = np.vstack([-np.eye(types), np.eye(types)])
    return ReadyFailure(
        Chain.from_rates(changes, _repairs_and_failures, np.zeros(types), system),
        _total_down,
        top,
        _all_up,
        _solve=functools.partial(at_count, failure_probability, system=system),
        _solve_time=functools.partial(at_count, time_to_failure, system=system),
    )

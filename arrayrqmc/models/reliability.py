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
    """The event that a repairable system fails before all its components are working again.

    The system starts with every component working. The state is the number of failed components of
    each type, and it changes in continuous time.

    Parameters
    ----------
    components : int or sequence of int, optional
        The number of components of each type.
    failure : float or sequence of float, optional
        The failure rate of one working component, for all types or for each.
    repair : float or sequence of float, optional
        The rate of repair, for all types or for each. Each type has one repairer of its own.
    threshold : int, optional
        The system fails when this many components, of any types, are down at once.

    Returns
    -------
    RareEvent
        The event, with its probability as `exact`. Its `exact_time_to_failure` is the mean time
        from the start to the first failure of the system, over as many cycles as that takes.

    Notes
    -----
    Splitting alone needs the failure to come in steps that are not rare themselves. If the failure
    rates are far below the repair rates then every step is rare, and importance sampling is needed.
    The default method, `LevelFree`, includes it.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> system = aq.models.repairable_system()
    >>> print(f"{system.exact:.3e} {system.exact_time_to_failure:.3e}")
    7.853e-09 6.239e+08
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

"""Small calls of `estimate` that the tests of checkpoints and of workers repeat."""

from exact import LEVELS, birth_death

import arrayrqmc as aq

METHOD = aq.FixedEffort(LEVELS)


def lambdas(down=0.7):
    """The event of `birth_death`, written with functions that `pickle` cannot send."""
    chain = aq.Chain(lambda x, u: x - 1 if u < down else x + 1, 1)
    return aq.RareEvent(chain, lambda x: x, 10, lambda x: x <= 0)


def fixed(event=None, method=METHOD, **options):
    """A run of a fixed size, with no pilot."""
    return aq.estimate(
        event or birth_death(), method, **{"n": 256, "replications": 12, "rng": 1} | options
    )


def learned(**options):
    """A run to a tolerance, whose pilot learns a function."""
    return aq.estimate(lambdas(), rtol=0.003, rng=2, **options)

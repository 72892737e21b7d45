"""The exceptions and warnings that users see."""


class SimulationError(RuntimeError):
    """A run cannot go on, because a function returned NaN or a limit was reached.

    Examples
    --------
    A splitting factor that is far too large makes the population explode:

    >>> import arrayrqmc as aq
    >>> event = aq.models.tandem(threshold=10)
    >>> method = aq.FixedSplitting(levels=[2, 4, 6, 8], factor=100)
    >>> try:
    ...     aq.estimate(event, method, n=256, limits=aq.Limits(population=10_000), rng=1)
    ... except aq.SimulationError:
    ...     print("too many chains")
    too many chains
    """


class ReliabilityWarning(UserWarning):
    """A result, or its error bar, should not be trusted. The message suggests a remedy.

    The absence of this warning proves nothing, since a run cannot see a route to the event that
    none of its chains took.

    Examples
    --------
    Without splitting, a small run never sees an event of probability 1e-9:

    >>> import warnings
    >>> import arrayrqmc as aq
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     result = aq.estimate(aq.models.tandem(), aq.Crude(), n=64, rng=1)
    >>> result.mean, aq.ReliabilityWarning in [each.category for each in caught]
    (0.0, True)
    """

"""The main entry point."""

from arrayrqmc.harness.results import Estimate
from arrayrqmc.harness.seeding import Rng
from arrayrqmc.harness.study import checked_n, checked_replications, open_study
from arrayrqmc.harness.tolerance import Tolerance
from arrayrqmc.problems.statements import Problem
from arrayrqmc.sampling.samplers import Sampler
from arrayrqmc.splitting.method import AnyMethod
from arrayrqmc.splitting.simulator import Limits


def estimate(
    problem: Problem,
    method: AnyMethod | None = None,
    *,
    sampler: Sampler | str | None = None,
    n: int | None = None,
    replications: int | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_seconds: float | None = None,
    limits: Limits | None = None,
    rng: Rng = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Estimate a problem from independent replications.

    Parameters
    ----------
    problem : RareEvent, Expectation or SteadyState
    method : method, optional
        The default is `LevelFree` for a rare event, and otherwise `Crude`.
    sampler : sampler or {"mc", "rqmc", "array-rqmc"}, optional
        The default is array-RQMC, where the method allows it.
    n : int, optional
        Chains in one replication, or cycles for a steady state. The default is 4096.
    replications : int, optional
        The default is 30.
    rtol, atol : float, optional
        Choose n, unless it is given, and the replications, so that the half-width of the 95%
        interval is at most `atol`, or `rtol` times the mean.
    max_seconds : float, optional
        End the run about then, with what it has and a warning. Pilots get half the time. It
        cannot cut compiling short, and it waits for two replications.
    limits : Limits, optional
    rng : int, SeedSequence or Generator, optional
        One seed gives the same values with any `workers`.
    workers : int, optional
        Threads. The default is every usable core.
    progress : bool, optional
        Whether to show a progress bar. The default is to show one on a terminal.

    Returns
    -------
    Estimate

    Raises
    ------
    SimulationError
        If a function returns NaN, or a limit is reached.
    KeyboardInterrupt
        On Ctrl-C. Its attribute `partial` is the estimate so far, or None.

    Warns
    -----
    ReliabilityWarning
        If the result should not be trusted.
    """
    tolerance = None if rtol is None and atol is None else Tolerance(rtol, atol)
    if tolerance and replications is not None:
        raise ValueError(f"{tolerance} sets the number of replications; leave replications out")
    with open_study(problem, limits, rng, workers, progress, max_seconds) as study:
        method, size, count = study.method(method), checked_n(n), checked_replications(replications)
        sampler = study.sampler(method, sampler, size)
        tuned = study.tune(method, tolerance.effort if tolerance and n is None else size)
        if tolerance:
            tuned, size, count = study.size(tuned, sampler, None if n is None else size, tolerance)
        return study.prepare(tuned, sampler, size).replicate(count, tolerance)

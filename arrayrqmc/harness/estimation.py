"""The main entry point."""

from arrayrqmc.harness.results import Estimate
from arrayrqmc.harness.seeding import Rng
from arrayrqmc.harness.study import checked_n, checked_replications, open_study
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
    limits: Limits | None = None,
    rng: Rng = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Estimate a problem from independent replications.

    Parameters
    ----------
    problem : RareEvent or Expectation
    method : method, optional
        The default is ``FixedEffort("auto")`` for a rare event, and otherwise `Crude`.
    sampler : sampler or {"mc", "rqmc", "array-rqmc"}, optional
        The default is array-RQMC, where the method allows it.
    n : int, optional
        Chains in one replication. The default is 4096.
    replications : int, optional
        The default is 30.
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
    with open_study(problem, limits, rng, workers, progress) as study:
        method = study.method(method)
        n, replications = checked_n(n), checked_replications(replications)
        sampler = study.sampler(method, sampler, n)
        return study.prepare(study.tune(method, n), sampler, n).replicate(replications)

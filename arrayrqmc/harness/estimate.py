"""The main entry point."""

from os import PathLike

from arrayrqmc.engine import Sampler
from arrayrqmc.harness.seeding import Rng
from arrayrqmc.harness.study import Study, run_study
from arrayrqmc.harness.tasks import carry_out, make_request, make_task
from arrayrqmc.methods import AnyMethod
from arrayrqmc.parallel.pools import Workers
from arrayrqmc.problems import Problem
from arrayrqmc.results.estimate import Estimate
from arrayrqmc.splitting import Limits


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
    workers: Workers = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Estimate a problem from independent replications.

    Parameters
    ----------
    problem : RareEvent, Expectation or SteadyState
    method : method, optional
        The default for a rare event is `LevelFree`. For a mean it is `Crude` if you give `sampler`
        or `n`. Otherwise a short pilot run picks `LevelFree` where rare paths carry the mean, and
        the estimate's ``origin["method"]`` says which it was.
    sampler : sampler or {"mc", "rqmc", "array-rqmc"}, optional
        The default is array-RQMC, where the method allows it.
    n : int, optional
        Chains in one replication, or cycles for a steady state. The default is a checkpoint's own,
        or 4096, or more if the pilot that picks the method finds that too few.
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
    workers : int, concurrent.futures.Executor or distributed.Client, optional
        A number of threads, by default every usable core; or where else to run.
    checkpoint : path, optional
        A file to save to as the run goes. The same call resumes from it, and one that asks for
        more extends it. With no `rng`, the stored seed is used.
    progress : bool, optional
        Whether to show a progress bar. The default is to show one in a terminal or a notebook.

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
    request = make_request(n, replications, rtol, atol, checkpoint, rng)

    def work(study: Study) -> Estimate:
        return carry_out([make_task(study, method, sampler, n)], lambda run: run, request)

    return run_study(work, problem, limits, rng, workers, progress, max_seconds)

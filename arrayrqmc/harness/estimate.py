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
    """Estimate a probability or a mean from independent replications.

    A replication simulates n chains together and gives one value. The estimate is the mean of these
    values, and its error bar comes from their spread.

    Parameters
    ----------
    problem : RareEvent, Expectation or SteadyState
        The quantity to estimate.
    method : method, optional
        How chains are split and weighted. The default for a rare event is `LevelFree`. For a mean
        it is `Crude` if you give `sampler` or `n`. Otherwise a short pilot run picks `LevelFree`
        where rare paths carry the mean, and the estimate's ``origin["method"]`` names the choice.
    sampler : sampler or {"mc", "rqmc", "array-rqmc"}, optional
        Where the uniforms come from. The default is array-RQMC if the method allows it, and
        otherwise plain Monte Carlo.
    n : int, optional
        The number of chains in one replication, or of cycles for a steady state. The default is
        4096, or more if the pilot run that picks the method finds that too few. A resumed
        checkpoint keeps its own n.
    replications : int, optional
        The number of independent replications. The default is 30.
    rtol, atol : float, optional
        A relative and an absolute tolerance. The number of replications, and n unless you give it,
        are chosen so that the half-width of the 95% confidence interval is at most `rtol` times
        the mean, or at most `atol`.
    max_seconds : float, optional
        End the run after about this time, with the result so far and a warning. Each pilot run
        gets half of the time that is left. Compiling is never cut short, and at least two
        replications are run.
    limits : Limits, optional
        Bounds on the length of a path and on the number of chains.
    rng : int, SeedSequence or Generator, optional
        The seed. One seed gives the same values with any `workers`, unless `max_seconds` cuts
        the run short.
    workers : int, concurrent.futures.Executor or distributed.Client, optional
        The number of threads, or a pool to run on. The default is one thread for each usable core.
    checkpoint : path, optional
        A file to which the run is saved as it goes. The same call resumes from it, and a call that
        asks for more extends it. If there is no `rng`, the stored seed is used.
    progress : bool, optional
        Whether to show a progress bar. The default is to show one in a terminal or a notebook.

    Returns
    -------
    Estimate
        The mean, with its standard error, its confidence interval and its costs.

    Raises
    ------
    SimulationError
        If one of the model's functions returns NaN, or a limit is reached.
    KeyboardInterrupt
        On Ctrl-C. Its attribute `partial` is the estimate so far, or None.

    Warns
    -----
    ReliabilityWarning
        If the result should not be trusted.

    Examples
    --------
    Estimate to within 1% the probability that a tandem queue overflows, which is known exactly:

    >>> import arrayrqmc as aq
    >>> event = aq.models.tandem(threshold=10)
    >>> result = aq.estimate(event, rtol=0.01, rng=1)
    >>> print(f"{result.mean:.0e}")
    1e-03
    >>> abs(result.mean / event.exact - 1) < 0.03
    True
    """
    request = make_request(n, replications, rtol, atol, checkpoint, rng)

    def work(study: Study) -> Estimate:
        return carry_out([make_task(study, method, sampler, n)], lambda run: run, request)

    return run_study(work, problem, limits, rng, workers, progress, max_seconds)

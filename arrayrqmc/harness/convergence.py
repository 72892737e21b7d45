"""How fast the variance falls as n grows."""

from collections.abc import Iterable

from arrayrqmc.engine import MC, Sampler
from arrayrqmc.harness import arguments
from arrayrqmc.harness.run import Run
from arrayrqmc.harness.seeding import Rng
from arrayrqmc.harness.study import Study, run_study
from arrayrqmc.methods import AnyMethod
from arrayrqmc.parallel.pools import Workers
from arrayrqmc.pilots import Job
from arrayrqmc.problems import Problem
from arrayrqmc.results.convergence import Convergence, fit_slope
from arrayrqmc.results.estimate import Estimate
from arrayrqmc.results.vrf import make_row
from arrayrqmc.splitting import Limits


def convergence(
    problem: Problem,
    method: AnyMethod | None = None,
    *,
    n: Iterable[int] = (2**8, 2**10, 2**12, 2**14),
    sampler: Sampler | str | None = None,
    replications: int | None = None,
    limits: Limits | None = None,
    rng: Rng = None,
    workers: Workers = None,
    progress: bool | None = None,
) -> Convergence:
    """Measure how fast a sampler's variance falls as the number of chains grows.

    Plain Monte Carlo is also run at each size, to give the variance reduction factor there. All the
    runs share one pilot run.

    Parameters
    ----------
    problem : RareEvent, Expectation or SteadyState
        The quantity to estimate.
    method : method, optional
        The default is `LevelFree` for a rare event, and always `Crude` for a mean.
    n : sequence of int, optional
        The numbers of chains to try. There must be at least two different ones.
    sampler : sampler or {"mc", "rqmc", "array-rqmc"}, optional
        The sampler to measure. The default is array-RQMC, if the method allows it.
    replications : int, optional
        The number of replications at each size. The default is 30.
    limits, rng, workers, progress : optional
        These are as for `estimate`.

    Returns
    -------
    Convergence
        One row for each size, and the fitted slope of log variance against log n.

    Examples
    --------
    The slope of plain Monte Carlo is -1. Here that of array-RQMC is steeper:

    >>> import arrayrqmc as aq
    >>> option = aq.models.asian_call()
    >>> rates = aq.convergence(option, n=[2**4, 2**10], replications=60, rng=1)
    >>> rates.slope < -1.1
    True
    """
    sizes = sorted({arguments.checked_n(size) for size in (n if isinstance(n, Iterable) else [n])})
    if len(sizes) < 2:
        raise ValueError(f"n must list at least two sizes, such as [2**10, 2**14], not {n!r}")

    def work(study: Study) -> Convergence:
        chosen = arguments.checked_method(problem, method)
        count = arguments.checked_replications(replications)
        for size in sizes:
            source = arguments.checked_sampler(problem, chosen, sampler, size)
        arguments.check_params(problem, [chosen, source])
        samplers = [source] if isinstance(source, MC) else [source, MC()]
        found = study.run_pilot(chosen, [source], sizes[-1], Job(count))
        pairs: list[tuple[Estimate, Estimate]] = []

        def table() -> Convergence:
            rows = tuple(make_row(chosen.label, source.name, own, mc, mc) for own, mc in pairs)
            own, baseline = zip(*pairs, strict=True)
            return Convergence(rows, *fit_slope(own), baseline)

        try:
            for size in sizes:
                runs = [Run(study, chosen, found, each, size).replicate(count) for each in samplers]
                pairs.append((runs[0], runs[-1]))
        except KeyboardInterrupt as interrupt:
            interrupt.partial = table() if pairs else None  # type: ignore[attr-defined]
            raise
        return table()

    return run_study(work, problem, limits, rng, workers, progress)

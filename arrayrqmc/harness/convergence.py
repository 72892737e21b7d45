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
    """Measure a sampler's variance at several n, with MC at each for the VRF.

    All the runs share one pilot. The other arguments are those of `estimate`.

    Parameters
    ----------
    n : sequence of int
        At least two different sizes.

    Returns
    -------
    Convergence
    """
    sizes = sorted({arguments.checked_n(size) for size in (n if isinstance(n, Iterable) else [n])})
    if len(sizes) < 2:
        raise ValueError(f"n must list at least two sizes, such as [2**10, 2**14], not {n!r}")

    def work(study: Study) -> Convergence:
        chosen, count = (
            arguments.checked_method(problem, method),
            arguments.checked_replications(replications),
        )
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

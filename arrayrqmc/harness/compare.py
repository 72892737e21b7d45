"""Samplers and methods side by side."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from arrayrqmc.engine import MC, Sampler
from arrayrqmc.harness import arguments
from arrayrqmc.harness.run import Run
from arrayrqmc.harness.seeding import Rng
from arrayrqmc.harness.study import Study, run_study
from arrayrqmc.methods import AnyMethod
from arrayrqmc.parallel.pools import Workers
from arrayrqmc.pilots import Job
from arrayrqmc.problems import Problem
from arrayrqmc.results.estimate import Estimate
from arrayrqmc.results.tables import Table
from arrayrqmc.results.vrf import make_row
from arrayrqmc.splitting import Limits

Cell = tuple[str, str]  # the labels of a method and a sampler
Entries = list[tuple[str | None, Any]]
Methods = Iterable[AnyMethod] | Mapping[str, AnyMethod] | AnyMethod | None
Samplers = Iterable[Sampler | str] | Mapping[str, Sampler | str] | Sampler | None


def _entries(name: str, given: Any) -> Entries:
    """An argument that is one thing, several, or several by label, as (label, thing) pairs."""
    if isinstance(given, Mapping):
        entries = [(str(label), item) for label, item in given.items()]
    else:
        several = isinstance(given, Iterable) and not isinstance(given, str)
        entries = [(None, item) for item in (given if several else [given])]  # type: ignore[misc]
    if not entries:
        raise ValueError(f"{name} is empty; give at least one, or leave it out")
    return entries  # type: ignore[return-value]


def _numbered(labels: Iterable[str]) -> list[str]:
    seen: Counter[str] = Counter()
    numbered = []
    for label in labels:
        seen[label] += 1
        numbered.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return numbered


def _lineup(
    problem: Problem, method: AnyMethod, given: Entries | None, n: int
) -> dict[str, Sampler]:
    """A method's samplers, by label."""
    entries = given or _entries("samplers", method.samplers_for(problem))
    chosen = [
        (label, arguments.checked_sampler(problem, method, sampler, n))
        for label, sampler in entries
    ]
    labels = _numbered(label or sampler.name for label, sampler in chosen)
    return {label: sampler for label, (_, sampler) in zip(labels, chosen, strict=True)}


def _table(estimates: Mapping[Cell, Estimate], runs: Mapping[Cell, Run]) -> Table:
    """Each method's baseline is its MC run, or else its first."""
    under_mc = [cell for cell in estimates if isinstance(runs[cell].simulator.sampler, MC)]
    baselines: dict[str, Estimate] = {}
    for cell in [*under_mc, *estimates]:
        baselines.setdefault(cell[0], estimates[cell])
    base = baselines[next(iter(estimates))[0]]
    rows = (make_row(*cell, own, baselines[cell[0]], base) for cell, own in estimates.items())
    return Table(tuple(rows))


def compare(
    problem: Problem,
    method: Methods = None,
    *,
    samplers: Samplers = None,
    n: int | None = None,
    replications: int | None = None,
    limits: Limits | None = None,
    rng: Rng = None,
    workers: Workers = None,
    progress: bool | None = None,
) -> Table:
    """Estimate a problem under several samplers or methods, and compare their variances and costs.

    The samplers of one method share a pilot run, and are otherwise independent.

    Parameters
    ----------
    problem : RareEvent, Expectation or SteadyState
        The quantity to estimate.
    method : method, sequence or mapping, optional
        One method, several, or a mapping from labels to methods. Efficiencies are measured against
        the first. The default is `LevelFree` for a rare event, and always `Crude` for a mean.
    samplers : sequence or mapping, optional
        Samplers or their names, or a mapping from labels to them. The default is every sampler
        that the method allows. The baseline is plain Monte Carlo or, without it, the first sampler.
    n : int, optional
        The number of chains in one replication. The default is 4096.
    replications : int, optional
        The number of replications for each row of the table. The default is 30.
    limits, rng, workers, progress : optional
        These are as for `estimate`.

    Returns
    -------
    Table
        One row for each pair of method and sampler, with its variance reduction factor (VRF). A
        VRF from 30 replications is accurate only to a factor of about two, as its interval shows.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> option = aq.models.asian_call()
    >>> table = aq.compare(option, n=1024, rng=1)
    >>> [row.sampler for row in table]
    ['mc', 'rqmc', 'array-rqmc']
    >>> table["array-rqmc"].vrf > 10
    True
    """
    given = _entries("method", method)
    lineup = None if samplers is None else _entries("samplers", samplers)

    def work(study: Study) -> Table:
        size = arguments.checked_n(n)
        count = arguments.checked_replications(replications)
        methods = [arguments.checked_method(problem, each) for _, each in given]
        labels = (label or each.label for (label, _), each in zip(given, methods, strict=True))
        names = _numbered(labels)
        lineups = [_lineup(problem, each, lineup, size) for each in methods]
        arguments.check_params(
            problem, [*methods, *(each for own in lineups for each in own.values())]
        )
        runs: dict[Cell, Run] = {}
        for name, each, own in zip(names, methods, lineups, strict=True):
            found = study.run_pilot(each, own.values(), size, Job(count))
            runs |= {(name, label): Run(study, each, found, own[label], size) for label in own}
        estimates: dict[Cell, Estimate] = {}
        try:
            for cell, run in runs.items():
                estimates[cell] = run.replicate(count)
        except KeyboardInterrupt as interrupt:
            if partial := getattr(interrupt, "partial", None):
                estimates[cell] = partial
            interrupt.partial = _table(estimates, runs) if estimates else None  # type: ignore[attr-defined]
            raise
        return _table(estimates, runs)

    return run_study(work, problem, limits, rng, workers, progress)

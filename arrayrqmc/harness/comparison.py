"""Samplers side by side."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from arrayrqmc.harness.ratios import make_row
from arrayrqmc.harness.results import Estimate
from arrayrqmc.harness.seeding import Rng
from arrayrqmc.harness.study import checked_n, checked_replications, open_study
from arrayrqmc.harness.tables import Row, Table
from arrayrqmc.problems.statements import Problem
from arrayrqmc.sampling.samplers import MC, Sampler
from arrayrqmc.splitting.method import AnyMethod
from arrayrqmc.splitting.simulator import Limits

Samplers = Iterable[Sampler | str] | Mapping[str, Sampler | str] | Sampler | None


def _entries(name: str, given: Any) -> list[tuple[str | None, Any]]:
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


def compare(
    problem: Problem,
    method: AnyMethod | None = None,
    *,
    samplers: Samplers = None,
    n: int | None = None,
    replications: int | None = None,
    limits: Limits | None = None,
    rng: Rng = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Table:
    """Estimate a problem under several samplers, and compare their variances.

    The samplers share one pilot run, and are otherwise independent. The other arguments are
    those of `estimate`.

    Parameters
    ----------
    samplers : sequence or mapping, optional
        Samplers or their names, or a mapping from labels to them. The default is every sampler
        that the method allows. The baseline is MC or, without it, the first.

    Returns
    -------
    Table
        A VRF from 30 replications is good to a factor of about two; its interval says so.
    """
    with open_study(problem, limits, rng, workers, progress) as study:
        n, replications = checked_n(n), checked_replications(replications)
        method = study.method(method)
        entries = _entries(
            "samplers", method.samplers_for(problem) if samplers is None else samplers
        )
        chosen = [study.sampler(method, sampler, n) for _, sampler in entries]
        labels = _numbered(label or s.name for (label, _), s in zip(entries, chosen, strict=True))
        tuned = study.tune(method, n)
        runs = [study.prepare(tuned, sampler, n) for sampler in chosen]
        baseline = next((k for k, sampler in enumerate(chosen) if isinstance(sampler, MC)), 0)
        estimates: list[Estimate] = []

        def rows() -> tuple[Row, ...]:
            base = estimates[baseline if baseline < len(estimates) else 0]
            pairs = zip(labels, estimates, strict=False)
            return tuple(make_row(type(method).__name__, *pair, base, base) for pair in pairs)

        try:
            for run in runs:
                estimates.append(run.replicate(replications))
        except KeyboardInterrupt as interrupt:
            estimates += filter(None, [getattr(interrupt, "partial", None)])
            interrupt.partial = Table(rows()) if estimates else None  # type: ignore[attr-defined]
            raise
        return Table(rows())

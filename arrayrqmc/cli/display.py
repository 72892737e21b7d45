"""Print a result as text, JSON or CSV."""

import sys
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table as RichTable

from arrayrqmc.harness.trace import Trace
from arrayrqmc.models.ready import Ready
from arrayrqmc.problems import Problem
from arrayrqmc.results.estimate import Estimate, scaled_values, stage_grid, summary
from arrayrqmc.results.formatting import Record, as_csv, as_json, printable
from arrayrqmc.results.tables import Table, table_grid, table_notes

Result = Estimate | Table | Trace

_MOST_COVARIED = 100  # functionals; a whole distribution's covariance could be huge
_WIDE = 200  # a pipe has no width, and a figure must never be cut short


def _grid(rows: list[list[str]]) -> RichTable:
    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for name in rows[0]:
        table.add_column(name, justify="left" if name in ("method", "sampler") else "right")
    for row in rows[1:]:
        table.add_row(*row)
    return table


def _exact(problem: Problem | None) -> list[str]:
    if not isinstance(problem, Ready):
        return []
    try:
        return [f"exact {' '.join(f'{value:.7g}' for value in np.ravel(problem.exact))}"]
    except (ValueError, RuntimeError, FloatingPointError):  # beyond the reach of the exact solver
        return []


def _describe(estimate: Estimate) -> list[Any]:
    means = [f"{m} ± {w} (95%)" if w != "-" else m for m, w in scaled_values(estimate).texts()]
    stages = [_grid(stage_grid(estimate))] if len(estimate.stages) > 1 else []
    return [*means, summary(estimate), *stages]


def _entrance_records(trace: Trace) -> list[Record]:
    return [
        {"level": entrance.level, "state": np.atleast_1d(_shown(state)), "weight": float(weight)}
        for entrance in trace.entrances
        for state, weight in zip(entrance.states, entrance.weights, strict=True)
    ]


def _shown(states: Any) -> Any:
    """Numbers as they are, and objects as text."""
    array = np.asarray(states)
    return np.vectorize(repr, [object])(array) if array.dtype == object else array


def _describe_trace(trace: Trace) -> list[Any]:
    rows = [["level", "states", "mean entrance state"]]
    for level, states, weights in trace.entrances:
        numeric = states.dtype != object and len(states)
        mean: Any = np.atleast_1d(weights @ states) if numeric else []
        rows.append([f"{level:.6g}", f"{len(states):,}", " ".join(f"{x:.4g}" for x in mean)])
    paths = [f"a path of {len(path) - 1:,} steps; --json gives its states" for path in trace.paths]
    return [*_describe(trace.estimate)[:2], _grid(rows), *paths]


def _export(result: Result, style: str) -> str:
    if isinstance(result, Table):
        return result.to_json() if style == "json" else result.to_csv()
    estimate = result.estimate if isinstance(result, Trace) else result
    records = _entrance_records(result) if isinstance(result, Trace) else [estimate.to_record()]
    if style == "csv":
        return as_csv(records) if records else ""
    content = estimate.to_record() | {name: estimate.origin[name] for name in ("method", "sampler")}
    content["stages"] = [stage._asdict() for stage in estimate.stages]
    if np.ndim(estimate.mean) and len(estimate.mean) <= _MOST_COVARIED:
        content["covariance"] = estimate.covariance
    if isinstance(result, Trace):
        content |= {"entrances": records, "paths": [_shown(path) for path in result.paths]}
    return as_json(content)


def show(result: Result, model: str, problem: Problem | None, style: str) -> None:
    """Write a result to standard output, beside the exact value of `problem` if it has one."""
    if style != "text":
        sys.stdout.write(_export(result, style))
        return
    console = Console(markup=False, emoji=False, highlight=False, width=_WIDE)
    title = [printable(model), *_exact(problem)]
    if isinstance(result, Table):
        first = result[0].estimate
        title += [f"{first.replications:,} replications", f"seed {first.seed}"]
        parts = [_grid(table_grid(result)), *table_notes(result)]
    else:
        parts = _describe_trace(result) if isinstance(result, Trace) else _describe(result)
    console.print(", ".join(title), style="bold")
    for part in parts:
        console.print(part)

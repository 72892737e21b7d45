"""Print a result as text, JSON or CSV."""

import sys
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table as RichTable

from arrayrqmc.harness.results import Estimate
from arrayrqmc.harness.tables import Table, as_csv, as_json, brief, printable
from arrayrqmc.models.ready import Ready
from arrayrqmc.problems.statements import Problem

_WIDE = 200  # a pipe has no width, and a figure must never be cut short


def _grid(rows: list[list[str]]) -> RichTable:
    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for name in rows[0]:
        table.add_column(name, justify="left" if name in ("method", "sampler") else "right")
    for row in rows[1:]:
        table.add_row(*row)
    return table


def _exact(problem: Problem) -> list[str]:
    if not isinstance(problem, Ready):
        return []
    try:
        return [f"exact {' '.join(f'{value:.7g}' for value in np.ravel(problem.exact))}"]
    except (ValueError, RuntimeError, FloatingPointError):  # beyond the reach of the exact solver
        return []


def _describe(estimate: Estimate) -> list[Any]:
    means = [f"{m} ± {w} (95%)" if w != "-" else m for m, w in estimate._texts()]
    cost = (
        f"{estimate.replications:,} replications of n={estimate.n:,} "
        f"({estimate.extinctions:,} died out), "
        f"{estimate.steps:,} steps and {estimate.pilot_steps:,} in pilots, "
        f"{brief(estimate.seconds)} s, seed {estimate.seed}"
    )
    stages = [
        [
            f"{stage.level:.6g}",
            f"{stage.probability:.4g}",
            f"{stage.steps:,}",
            f"{stage.extinctions}",
        ]
        for stage in estimate.stages
    ]
    header = ["level", "probability", "steps", "died out"]
    return [*means, cost, *([_grid([header, *stages])] if len(stages) > 1 else [])]


def show(result: Estimate | Table, model: str, problem: Problem, style: str) -> None:
    """Write a result to standard output."""
    if style != "text":
        if isinstance(result, Table):
            text = result.to_json() if style == "json" else result.to_csv()
        else:
            record, stages = result.to_record(), [stage._asdict() for stage in result.stages]
            text = as_json(record | {"stages": stages}) if style == "json" else as_csv([record])
        sys.stdout.write(text)
        return
    console = Console(markup=False, emoji=False, highlight=False, width=_WIDE)
    title = [printable(model), *_exact(problem)]
    if isinstance(result, Table):
        first = result[0].estimate
        title += [f"{first.replications:,} replications", f"seed {first.seed}"]
        parts = [_grid(result._grid()), *result._notes()]
    else:
        parts = _describe(result)
    console.print(", ".join(title), style="bold")
    for part in parts:
        console.print(part)

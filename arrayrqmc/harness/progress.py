"""A progress bar on a terminal's standard error, and silence elsewhere."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

_QUIET_SECONDS = 0.5  # a run this short shows nothing, and does not pay for importing Rich


def _is_watched() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _start_bar(label: str, total: int) -> Any:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
    )
    bar.add_task(label, total=total)
    bar.start()
    return bar


@contextlib.contextmanager
def progress_bar(show: bool | None, label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the number of replications done."""
    wanted = _is_watched() if show is None else show
    due = time.perf_counter() + (_QUIET_SECONDS if show is None else 0)
    bar = None

    def report(done: int) -> None:
        nonlocal bar
        if wanted and time.perf_counter() >= due:
            bar = bar or _start_bar(label, total)
            bar.update(bar.task_ids[0], completed=done)

    try:
        yield report
    finally:
        if bar is not None:
            bar.stop()

"""Progress with the time left: a bar in a terminal or a notebook, and silence in a pipe."""

import contextlib
import html
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

_QUIET_SECONDS = 0.5  # a run this short shows nothing, and does not pay for importing Rich
_REFRESH_SECONDS = 0.25


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def _rounds(done: int) -> str:
    return f"round {done + 1}" if done else ""


class _TerminalBar:
    def __init__(self, label: str, total: int | None) -> None:
        from rich import progress
        from rich.console import Console

        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            *(
                (progress.MofNCompleteColumn(), progress.TimeRemainingColumn())
                if total
                else (progress.TextColumn("{task.fields[rounds]}"), progress.TimeElapsedColumn())
            ),
            console=Console(stderr=True),
            transient=True,
            auto_refresh=False,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task(label, total=total, rounds="")
        self._bar.start()

    def show(self, done: int) -> None:
        self._bar.update(self._task, completed=done, rounds=_rounds(done), refresh=True)

    def close(self) -> None:
        self._bar.stop()


class _NotebookBar:
    """Plain HTML, which needs no widgets."""

    def __init__(self, label: str, total: int | None) -> None:
        self._label, self._total = html.escape(label), total
        self._first: tuple[float, int] | None = None
        display: Any = sys.modules["IPython"].display.display
        self._handle = display({"text/plain": ""}, raw=True, display_id=True)

    def show(self, done: int) -> None:
        since, before = self._first = self._first or (time.perf_counter(), done)
        spent = time.perf_counter() - since
        if not self._total:
            state = f"<progress></progress> {_rounds(done)} ({spent:.0f} s)"
        else:
            state = f'<progress value="{done}" max="{self._total}"></progress> {done}/{self._total}'
            if done > before:
                state += f", {spent / (done - before) * (self._total - done):.0f} s left"
        self._handle.update({"text/html": f"{self._label} {state}"}, raw=True)

    def close(self) -> None:
        self._handle.update({"text/plain": ""}, raw=True)


@contextlib.contextmanager
def progress_bar(
    show: bool | None, label: str, total: int | None
) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the replications done or, with no total, a pilot's rounds."""
    watched = _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())
    wanted = watched if show is None else show
    due = time.perf_counter() + (_QUIET_SECONDS if show is None else 0)
    bar: _TerminalBar | _NotebookBar | None = None

    def report(done: int) -> None:
        nonlocal bar, due
        if wanted and time.perf_counter() >= due:
            bar = bar or (_NotebookBar if _in_notebook() else _TerminalBar)(label, total)
            bar.show(done)
            due = time.perf_counter() + _REFRESH_SECONDS

    try:
        yield report
    finally:
        if bar is not None:
            bar.close()

"""The clock of time limits. It leaves out the compiling of the library's kernels.

That takes tens of seconds, once. If it counted, a first run under `max_seconds` would have no time
left to learn anything, and would report that the event cannot be reached.
"""

import contextlib
import time
from collections.abc import Iterator

# The seconds that are left out, and the time shown if the clock stands. They change together.
_state: tuple[float, float | None] = 0.0, None


def now() -> float:
    left_out, shown = _state
    return time.perf_counter() - left_out if shown is None else shown


@contextlib.contextmanager
def stopped() -> Iterator[None]:
    """Stop it for every thread. Only the one that holds numba's compiler lock may."""
    global _state
    was_running, shown = _state[1] is None, now()
    _state = 0.0, shown
    try:
        yield
    finally:
        if was_running:
            _state = time.perf_counter() - shown, None

"""The clock of time limits. It leaves out the compiling of the library's kernels.

That takes up to a minute, once. If it counted, a first run under `max_seconds` would have no time
left to learn anything, and would report that the event cannot be reached.
"""

import time

_left_out = 0.0  # seconds


def now() -> float:
    return time.perf_counter() - _left_out


def set_back(earlier: float) -> None:
    """Make this the time again, which `now` once gave."""
    global _left_out
    _left_out = time.perf_counter() - earlier

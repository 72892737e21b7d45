"""One call with no hints, on rare events that the learner was not developed on.

Each event is run once, and its seed is its place in the list. The seconds include compiling the
model and learning. A run that `max_seconds` cuts short depends on the machine's speed.
"""

import argparse
import time
import warnings

from _shared import print_header, print_row, processor
from _unseen_events import unseen_set

import arrayrqmc as aq


def report(name, event, exact, seed, workers):
    started = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = aq.estimate(event, rtol=0.02, max_seconds=40, rng=seed, workers=workers)
        except aq.SimulationError as error:
            print_row(name, f"{exact:.4e}", "", "", "", f"failed: {error}")
            return
    low, high = result.interval()
    print_row(
        name,
        f"{exact:.4e}",
        f"{result.mean / exact:.3f} ({low / exact:.3f} to {high / exact:.3f})",
        f"{result.relative_error**2 * result.steps:,.0f}",
        f"{time.perf_counter() - started:.0f}",
        "; ".join(str(each.message).split(";")[0].split(", so ")[0] for each in caught) or "none",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=1)
    workers = parser.parse_args().workers
    print(f"rtol=0.02, max_seconds=40, workers={workers}; {processor()}")
    print_header(
        "event", "exact", "mean / exact (95%)", "relative variance × steps", "seconds", "warnings"
    )
    for seed, (name, (event, exact)) in enumerate(unseen_set().items()):
        report(name, event, exact, seed, workers)


if __name__ == "__main__":
    main()

"""The default method, LevelFree, in three tables.

The first sets its work at n = 2^16 beside that of fixed effort under MC at n = 2^12. The second has
its work at n = 2^12, with and without steering. Runs at n = 2^12 take three times the replications
that are asked for. The third has one call to a tolerance on each of 16 events.
"""

import time

from _rare_events import OU, OU_METHOD, TANDEM, TANDEM_METHOD, development_set
from _shared import print_header, print_row, replications, work

import arrayrqmc as aq


def efficiency(count):
    cases = {"Ornstein-Uhlenbeck": (OU, OU_METHOD), "tandem": (TANDEM, TANDEM_METHOD)}
    print_header(
        "event",
        "splitting, MC",
        "LevelFree",
        "gain a step",
        "gain in time",
        "pilot, in replications",
    )
    for name, (event, splitting) in cases.items():
        old = aq.estimate(event, splitting, sampler="mc", n=2**12, replications=3 * count, rng=0)
        new = aq.estimate(event, n=2**16, replications=count, rng=0)
        by_time = old.relative_error**2 * old.seconds / (new.relative_error**2 * new.seconds)
        pilot = new.pilot_steps * count / new.steps
        print_row(
            name,
            f"{work(old):,.0f}",
            f"{work(new):.2g}",
            f"{work(old) / work(new):,.0f}",
            f"{by_time:,.0f}",
            f"{pilot:.1f}",
        )


def work_by_steering(count):
    """On one thread, for the sake of the times."""
    print_header("event", "n", "steering", "work", "ns a step")
    for name, event in [("Ornstein-Uhlenbeck", OU), ("tandem", TANDEM)]:
        for steering in (True, False):
            method = aq.LevelFree(steering=steering)
            run = aq.estimate(event, method, n=2**12, replications=3 * count, rng=1, workers=1)
            speed = f"{1e9 * run.seconds / run.steps:.0f}"
            print_row(name, "2^12", "on" if steering else "off", f"{work(run):.3g}", speed)


def one_call():
    print_header("event", "exact", "mean / exact (95%)", "n", "seconds")
    for seed, (name, (event, exact)) in enumerate(development_set().items()):
        started = time.perf_counter()
        result = aq.estimate(event, rtol=0.01 if "(1, 2, 4)" in name else 0.02, rng=seed)
        ratio = f"{result.mean / exact:.3f} ± {(result.interval()[1] - result.mean) / exact:.3f}"
        print_row(name, f"{exact:.4e}", ratio, result.n, f"{time.perf_counter() - started:.1f}")


if __name__ == "__main__":
    count = replications(__doc__, 100)
    efficiency(count)
    work_by_steering(count)
    one_call()

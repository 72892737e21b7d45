"""What a user waits for: whole calls of the default method. Name sections to run only those."""

import functools
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from _rare_events import OU, OU_METHOD, TANDEM, TANDEM_METHOD
from _shared import print_header, print_row, run_sections
from _timing import best, pace, peak_megabytes, timed
from _varied_events import diffusions_step

import arrayrqmc as aq

SCRIPT = """
import arrayrqmc as aq
chain = aq.Chain(lambda x, u: 0.99005 * x + 0.094396 * aq.norm_ppf(u), start=0.1)
aq.estimate(aq.RareEvent(chain, lambda x: x, 4.0, lambda x: x <= 0), rtol=0.01)
"""


def diffusions(count=8, horizon=50):
    """Their sum passes about six of its standard deviations."""
    chain = aq.Chain(diffusions_step, np.zeros(count), uniforms=count)
    return aq.RareEvent(chain, lambda x: x.sum(), 17.0 * (count / 8) ** 0.5, horizon=horizon)


def start_up():
    """The README's example as a script, from the start of Python to its exit."""
    print_header("run", "seconds")
    with tempfile.TemporaryDirectory() as cache:
        (script := Path(cache, "script.py")).write_text(SCRIPT)
        options = {"env": os.environ | {"NUMBA_CACHE_DIR": cache}, "capture_output": True}
        command = [sys.executable, script]
        run = functools.partial(timed, subprocess.run, command, check=True, **options)
        print_row("the first ever", f"{run():.1f}")
        print_row("the same again", f"{best(run)[0]:.1f}")


def calls():
    """Compiled already, with the pilot included. Each time is the median of five seeds."""
    print_header("event", "rtol", "seconds", "on one thread", "ratio", "steps thrown away")
    for name, event, rtol in [
        ("Ornstein-Uhlenbeck", OU, 0.01),
        ("Ornstein-Uhlenbeck", OU, 0.001),
        ("Ornstein-Uhlenbeck", OU, 0.0005),
        ("tandem", TANDEM, 0.001),
        ("sum of 8 diffusions", diffusions(), 0.02),
        ("sum of 8 diffusions", diffusions(), 0.004),
    ]:
        call, times, shares = functools.partial(aq.estimate, event, rtol=rtol), [], []
        aq.estimate(event, n=256, rng=0)
        for seed in range(1, 6):
            started, result = time.perf_counter(), call(rng=seed, workers=2)
            times.append([time.perf_counter() - started, timed(call, rng=seed, workers=1)])
            shares.append(result.pilot_steps / (result.pilot_steps + result.steps))
        (two, one), share = np.median(times, axis=0), np.median(shares)
        print_row(name, rtol, f"{two:.2f}", f"{one:.2f}", f"{one / two:.2f}", f"{share:.0%}")


def steps():
    """A chain-step at n = 2^12 on one thread, in ns and over that of fixed effort."""
    print_header("model", "fixed effort", "steering off", "ratio", "steering on", "ratio")
    for name, event, method in [("ou", OU, OU_METHOD), ("tandem", TANDEM, TANDEM_METHOD)]:
        methods = method, aq.LevelFree(steering=False), aq.LevelFree()
        usual, off, on = best(*(pace(event, each, 2**12, 16) for each in methods))
        print_row(name, *(f"{x:.1f}" for x in (usual, off, off / usual, on, on / usual)))


def growth():
    """A whole call on diffusions, with one size ten times as large: the job grows tenfold."""
    print_header("size", "from", "to", "time", "peak memory")
    warnings.simplefilter("ignore")  # of an n that is no power of two, and of the run that compiles

    def cost(n=2**11, count=4, horizon=50):
        call = functools.partial(aq.estimate, diffusions(count, horizon), n=n, rng=1)
        aq.estimate(diffusions(count, horizon), aq.FixedEffort(1), n=4)  # which compiles it
        return np.array([timed(call), peak_megabytes(call)])

    cost()
    for name, small, large in [("n", 2**12, 40960), ("horizon", 50, 500), ("count", 4, 40)]:
        ratios = cost(**{name: large}) / cost(**{name: small})
        print_row(name.replace("count", "coordinates"), small, large, *(f"{x:.1f}" for x in ratios))


if __name__ == "__main__":
    run_sections(__doc__, [start_up, calls, steps, growth])

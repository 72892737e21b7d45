"""Speed, scale and start-up. Name sections to run only those, and keep the machine idle."""

import contextlib
import functools
import itertools
import os
import subprocess
import sys
import tempfile

import _numpy_baselines as baselines
import numpy as np
from _rare_events import OU, OU_METHOD, TANDEM, TANDEM_METHOD
from _shared import print_header, print_row, run_sections
from _timing import best, pace, peak_megabytes, timed
from methods import tandem_methods
from scipy.special import ndtri

import arrayrqmc as aq

NEW_MODEL = """
import time
started = time.perf_counter()
import arrayrqmc as aq
chain = aq.Chain(lambda x, u: 0.9 * x + 0.3 * aq.norm_ppf(u), 0.1)
event = aq.RareEvent(chain, lambda x: x, 2, lambda x: x <= 0)
aq.estimate(event, aq.FixedEffort(4), n=64, replications=2)
print(time.perf_counter() - started)
"""


def splitting():
    """Fixed effort on one thread, in ns a chain-step, and array-RQMC's speed-up over NumPy."""
    print_header("model", "n", "mc", "rqmc", "array-rqmc", "times NumPy")
    cases = [("ou", OU, OU_METHOD, baselines.ornstein_uhlenbeck, power) for power in (10, 12, 16)]
    cases += [("tandem", TANDEM, TANDEM_METHOD, baselines.tandem, power) for power in (12, 14)]
    for name, event, method, baseline, power in cases:
        n, count = 2**power, max(1, 2 ** (14 - power))
        arguments = baseline, event, np.array(method.levels), n, np.random.default_rng(0)
        *paces, ours, theirs = best(
            *(pace(event, method, n, count, sampler=name) for name in ("mc", "rqmc", "array-rqmc")),
            pace(event, method, n, count, per="replications"),
            lambda arguments=arguments: 1e9 * timed(*arguments),
        )
        print_row(name, f"2^{power}", *(f"{x:.1f}" for x in [*paces, theirs / ours]))


def sorts():
    """A two-dimensional chain at n = 2^14, in ns a chain-step, and the speed-up over NumPy."""
    print_header("model", "sort", "ns", "times NumPy's batch sort")
    n, steps = 2**14, 50

    def step(x, u):
        velocity = 0.9 * x[1] - 0.3 * x[0] + 0.5 * ndtri(u)
        return x[0] + 0.3 * velocity, velocity

    def final(x):
        return x[0] ** 2

    def contender(vectorized, order):
        problem = aq.Expectation(
            aq.Chain(step, (1.0, 0.0), vectorized=vectorized), final=final, horizon=steps
        )
        return pace(problem, None, n, 8, sampler=aq.ArrayRQMC(order=order()))

    baseline = baselines.batch_sorted(step, final, (1.0, 0.0), steps, n, np.random.default_rng(0))
    cases = [
        (False, aq.BatchSort),
        (False, aq.SplitSort),
        (False, aq.HilbertSort),
        (True, aq.BatchSort),
    ]
    theirs, *paces = best(
        lambda: 1e9 * timed(baseline) / (n * steps), *(contender(*case) for case in cases)
    )
    for (vectorized, order), ours in zip(cases, paces, strict=True):
        print_row(
            "vectorized" if vectorized else "compiled",
            order.__name__,
            f"{ours:.1f}",
            f"{theirs / ours:.1f}",
        )


def methods():
    """Each method on the tandem queue at n = 2^12: ns a chain-step, and over FixedEffort's."""
    print_header("method", "mc", "ratio", "array-rqmc", "ratio")
    for name, method in tandem_methods(TANDEM).items():
        cells = []
        for sampler in ("mc", "array-rqmc"):
            if sampler not in method.samplers_for(TANDEM):
                cells += ["", ""]
                continue
            usual, own = best(
                *(
                    pace(TANDEM, each, 2**12, 24, sampler=sampler)
                    for each in (TANDEM_METHOD, method)
                )
            )
            cells += [f"{own:.1f}", f"{own / usual:.1f}"]
        print_row(name, *cells)


def steady_state():
    """Steady states and LevelFree: ns a chain-step, and over FixedEffort's on the diffusion."""
    print_header("run", "mc", "ratio", "array-rqmc", "ratio")
    wait, queue = aq.models.waiting_time_tail(), aq.models.finite_queue(places=10)
    for name, problem, method in [
        ("waiting time, Crude", aq.models.waiting_time_tail(probability=0.01), aq.Crude()),
        ("waiting time, Branching", wait, aq.Branching(wait.guides["exponential"])),
        ("finite queue, Branching", queue, aq.Branching(queue.guides["melas"])),
        ("Ornstein-Uhlenbeck, LevelFree", OU, aq.LevelFree()),
    ]:
        cells = []
        for sampler in ("mc", "array-rqmc"):
            usual, own = best(
                pace(OU, OU_METHOD, 2**12, sampler=sampler),
                pace(problem, method, 2**12, 20 if problem is OU else 300, sampler=sampler),
            )
            cells += [f"{own:.1f}", f"{own / usual:.1f}"]
        print_row(name, *cells)


def long_runs():
    """The costs of checkpoints, progress, Dask and very many replications."""
    from distributed import Client

    print_header("ratio", "value")
    job = functools.partial(aq.estimate, OU, OU_METHOD, n=2**12, rng=0)
    with tempfile.TemporaryDirectory() as folder, open(os.devnull, "w") as nowhere:
        paths = (f"{folder}/{k}" for k in itertools.count())
        with contextlib.redirect_stderr(nowhere):
            plain, watched = best(
                lambda: timed(job, replications=50, workers=1, progress=False),
                lambda: timed(
                    job, replications=50, workers=1, progress=True, checkpoint=next(paths)
                ),
            )
    print_row("time with a checkpoint and progress, over without", f"{watched / plain:.3f}")
    seconds = []
    for count in (1, 2):
        with Client(
            n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as client:
            job(replications=16, workers=client)
            seconds.append(timed(job, replications=round(30 * 50 / plain), workers=client))
    print_row(
        f"speed on two Dask workers over one ({seconds[0]:.0f} s)", f"{seconds[0] / seconds[1]:.2f}"
    )
    tiny = functools.partial(
        aq.estimate, aq.models.tandem(threshold=4), aq.FixedEffort(3), n=8, rng=0
    )
    few, many = best(*(functools.partial(timed, tiny, replications=r) for r in (10**4, 10**5)))
    print_row(f"time of 100,000 tiny replications ({many:.2f} s) over 10,000", f"{many / few:.1f}")
    peaks = [peak_megabytes(tiny, replications=count) for count in (10**4, 10**5)]
    print_row(
        f"their peak memory ({peaks[1]:.0f} MB) over that of 10,000", f"{peaks[1] / peaks[0]:.1f}"
    )


def scale():
    """Threads, large n, and awkward sort keys."""
    print_header("ratio", "value")
    one, two = best(*(pace(OU, OU_METHOD, 2**12, 32, workers=count) for count in (1, 2)))
    print_row("speed on two threads over one", f"{one / two:.2f}")
    for name, event in [
        ("ou", aq.models.ornstein_uhlenbeck(threshold=2)),
        ("tandem", aq.models.tandem(threshold=10)),
    ]:
        small, large = best(*(pace(event, aq.FixedEffort(5), 2**power, 1) for power in (16, 20)))
        print_row(f"{name}: time a chain-step at n = 2^20 over 2^16", f"{large / small:.2f}")
    keys = {
        "plain": lambda x: x,
        "spanning 300 orders of magnitude": lambda x: (x * 1e4) ** 64,
        "with far outliers": lambda x: 1e200 if (x * 1e6) % 1 < 1e-3 else x,
        "constant": lambda x: 1.0,
    }
    plain, *others = best(
        *(pace(OU, OU_METHOD, 2**12, sampler=aq.ArrayRQMC(order=key)) for key in keys.values())
    )
    for name, other in zip(list(keys)[1:], others, strict=True):
        print_row(f"time with a key {name}, over a plain one", f"{other / plain:.2f}")


def memory():
    """The peak of what a run allocates. A smaller time step makes the paths longer."""
    aq.estimate(OU, OU_METHOD, n=256, replications=1)  # compiling is not counted
    print_header("n", "time step", "peak MB")
    for power, delta in [(18, 0.1), (20, 0.1), (22, 0.1), (18, 0.001)]:
        event = aq.models.ornstein_uhlenbeck(threshold=1, delta=delta)
        peak = peak_megabytes(aq.estimate, event, aq.FixedEffort(2), n=2**power, replications=1)
        print_row(f"2^{power}", delta, f"{peak:.0f}")


def start_up():
    """Whole processes, in seconds, from an empty compile cache."""
    print_header("command", "seconds")
    tiny = ["-n", "64", "-r", "2"]
    with tempfile.TemporaryDirectory() as cache:
        for name, arguments in {
            "`--help`": ["--help"],
            "first run ever: `compare tandem`": ["compare", "tandem", *tiny],
            "the same again, from the cache": ["compare", "tandem", *tiny],
            "`compare ou`, the first continuous model": ["compare", "ou", *tiny],
            "the same again": ["compare", "ou", *tiny],
        }.items():
            command = [sys.executable, "-m", "arrayrqmc", *arguments]
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            seconds = timed(
                subprocess.run, command, env=environment, capture_output=True, check=True
            )
            print_row(name, f"{seconds:.2f}")
        done = subprocess.run(
            [sys.executable, "-c", NEW_MODEL], env=environment, capture_output=True, check=True
        )
        print_row(
            "a script's new model, from its import to its result", f"{float(done.stdout):.2f}"
        )


if __name__ == "__main__":
    run_sections(
        __doc__, [splitting, sorts, methods, steady_state, long_runs, scale, memory, start_up]
    )

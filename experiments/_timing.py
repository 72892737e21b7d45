"""Timers for the scripts that measure speed and memory."""

import time
import tracemalloc

import numpy as np

import arrayrqmc as aq

ROUNDS = 3


def timed(function, *arguments, **options):
    started = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - started


def best(*contenders):
    """The least of each contender's results. They take turns, so that noise falls on all alike."""
    return np.min([[contender() for contender in contenders] for _ in range(ROUNDS)], axis=0)


def pace(problem, method, n, replications=2, per="steps", workers=1, **options):
    """A contender that gives the nanoseconds of a chain-step, or of a replication."""

    def contender():
        options.update(n=n, replications=replications, rng=0, workers=workers)
        result = aq.estimate(problem, method, **options)
        return 1e9 * result.seconds / getattr(result, per)

    return contender


def peak_megabytes(function, *arguments, **options):
    """The peak of what Python and NumPy allocate during the call."""
    tracemalloc.start()
    function(*arguments, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20

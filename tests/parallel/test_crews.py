"""A pilot finds the same values on any number of threads, and uses them."""

import math
import threading
from types import SimpleNamespace

import gaussian
import numpy as np
import pytest
import rates
from hypothesis import given
from hypothesis import strategies as st

import arrayrqmc as aq
from arrayrqmc.parallel.crews import Threads
from arrayrqmc.pilots import Series, pieces
from arrayrqmc.splitting import Plan


@given(st.integers(0, 10**5), st.integers(1, 5000))
def test_pieces_cover_the_range_and_are_of_a_size(count, least):
    parts = pieces(count, least)
    assert [part.start for part in parts] + [count] == [0] + [part.stop for part in parts]
    assert all(min(least, count) <= part.stop - part.start <= 2 * least for part in parts)


def test_threads_work_at_once_and_keep_the_order():
    together = threading.Barrier(3, timeout=60)
    squares = Threads(3).map(lambda k: k * k + 0 * together.wait(), range(6))
    assert squares == [0, 1, 4, 9, 16, 25]


def test_a_pilot_runs_no_more_replications_at_once_than_fit_in_memory():
    together, threads = threading.Barrier(2, timeout=60), set()

    def run_all(n, key, count, first):
        together.wait()
        threads.add(threading.current_thread())
        return Plan(spec=None).blank_records(count)

    simulator = SimpleNamespace(run_all=run_all, useful_threads=lambda n: 2)
    records = Threads(8).replicate(Series(None, simulator, 64, None, 32), math.inf)
    assert (len(records.steps), len(threads)) == (32, 2)


def test_the_error_is_that_of_the_first_piece_to_have_one():
    together = threading.Barrier(2, timeout=60)

    def fail(k):
        together.wait()
        raise ValueError(k)

    with pytest.raises(ValueError, match="0"):
        Threads(2).map(fail, range(2))


@pytest.mark.parametrize(
    "problem", [gaussian.walk()[0], pytest.param(rates.overflow()[0], marks=pytest.mark.long)]
)
def test_a_learned_function_is_the_same_on_any_number_of_threads(problem):
    one, three = (aq.estimate(problem, n=256, rng=1, workers=count) for count in (1, 3))
    assert np.array_equal(one.values, three.values)
    assert one.pilot_steps == three.pilot_steps

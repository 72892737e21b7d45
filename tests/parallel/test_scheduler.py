"""The scheduler goes on when a finished chunk cannot be fetched."""

import math
from concurrent.futures import Future

import pytest
from exact import birth_death

import arrayrqmc as aq
from arrayrqmc.parallel.scheduler import Pool, Scheduler
from arrayrqmc.pilots import PilotResult


def started_chunks(first_future):
    plan, started = aq.Crude().plan(birth_death(), PilotResult()), []

    def submit(first, size):
        started.append(first)
        if len(started) == 1:
            return first_future
        future = Future()
        future.set_result(plan.blank_records(size))
        return future

    scheduler = Scheduler(Pool(submit, lambda part: part, lambda: 1, 1.0), [], lambda part: None)
    scheduler.extend(2, lambda done: None, math.inf)
    return started


def test_a_chunk_whose_worker_died_with_its_result_is_run_again():
    lost = Future()
    lost.set_exception(TimeoutError())
    lost.status = "finished"  # as Dask has it
    assert started_chunks(lost) == [0, 0, 1]


def test_a_models_own_timeout_is_raised():
    failed = Future()
    failed.set_exception(TimeoutError("of the model"))
    with pytest.raises(TimeoutError, match="of the model"):
        started_chunks(failed)

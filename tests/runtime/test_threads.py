import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from joblib import Parallel, delayed
from numpy.testing import assert_array_equal

import kstarnn
from kstarnn._runtime import threads
from kstarnn._runtime.threads import thread_count
from tests.processes import SETUP, run


def test_tasks_run_on_the_threads_asked_for():
    meeting, done = threading.Barrier(3, timeout=30), []
    threads.run_tasks(lambda task: (meeting.wait(), done.append(task)), range(6), n_jobs=3)
    assert sorted(done) == list(range(6))


def test_an_error_in_a_task_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        threads.run_tasks(lambda task: 1 / task, [3, 2, 0, 1], n_jobs=2)


def test_a_worker_keeps_to_its_share_of_the_cores(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert (threads.thread_count(None), threads.thread_count(4)) == (1, 4)


def test_a_call_inside_a_call_finds_the_cores_taken():
    inner = []
    threads.run_tasks(lambda _: inner.append(threads.thread_count(None)), range(512), None)
    assert set(inner) == {1}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_after_a_prediction_can_predict():
    code = """
import multiprocessing
model = KStarNeighborsRegressor(ratio=1, n_jobs=2).fit(X, y)
expected = model.predict(X)
def check(_):
    return np.array_equal(model.predict(X), expected)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(*pool.map(check, range(2)))
"""
    assert run(SETUP + code) == ["True", "True"]


@pytest.mark.parametrize("algorithm", ["tree", "brute"])
def test_threads_share_one_model(rng, algorithm):
    X = rng.normal(size=(3000, 4))
    model = kstarnn.KStarNeighborsRegressor(ratio=2, algorithm=algorithm).fit(X, X[:, 0])
    with ThreadPoolExecutor(4) as pool:
        for predicted in pool.map(model.predict, [X] * 8):
            assert_array_equal(predicted, model.predict(X))


def test_joblib_workers_share_the_cores():
    counts = Parallel(2)(delayed(thread_count)(None) for _ in range(2))
    assert sum(counts) <= max(2, os.cpu_count())


def test_overlapping_calls_hold_blas_to_one_thread_and_then_restore_it():
    """The first call to start is the first to end, which is the order that loses the limit."""
    code = """
import threading, numpy
from threadpoolctl import ThreadpoolController
from kstarnn._runtime.threads import single_threaded_blas
blas = ThreadpoolController().select(user_api="blas")
def limits():
    return {library["num_threads"] for library in blas.info()}
setter = threading.Thread(target=lambda: blas.limit(limits=2))
setter.start(), setter.join()
before = limits()
second_started, first_ended = threading.Event(), threading.Event()
def second():
    with single_threaded_blas():
        second_started.set()
        first_ended.wait()
        print(limits() <= {1})
with single_threaded_blas():
    (thread := threading.Thread(target=second)).start()
    second_started.wait()
first_ended.set()
thread.join()
print(limits() == before)
"""
    assert run(code) == ["True", "True"]

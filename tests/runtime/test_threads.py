import threading

import pytest

from kstarnn._runtime import threads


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

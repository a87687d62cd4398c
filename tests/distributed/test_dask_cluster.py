"""On two worker processes, which these tests start on loopback."""

import gc
import os
import pickle
import signal
import time

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

from kstarnn import KStarNeighborsClassifier, KStarNeighborsRegressor
from kstarnn.distributed import DaskKStarClassifier, DaskKStarRegressor, predict


@pytest.fixture(scope="module")
def client():
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    )
    with cluster, Client(cluster) as client:
        yield client


def problem():
    """Return rows that the workers generate, and the same in memory."""
    X = da.random.default_rng(0).random((6000, 3), chunks=((2500, 0, 1, 499, 1000, 2000), 3))
    y = X[:, 0] + 0.1 * da.sin(999 * X[:, 1])
    return X, y, X.compute(), y.compute(), np.random.default_rng(1).random((400, 3))


def close(actual, expected):
    assert_allclose(actual, expected, rtol=0, atol=1e-9)


def test_tuned_models_equal_those_of_one_machine(client):
    X, y, rows, targets, Q = problem()
    single = KStarNeighborsRegressor().fit(rows, targets)
    model = DaskKStarRegressor().fit(X, y)
    close(model.predict(da.from_array(Q, (150, 3))).compute(), single.predict(Q))
    classes = DaskKStarClassifier(9.0).fit(X, y > 0.5)
    expected = KStarNeighborsClassifier(9.0).fit(rows, targets > 0.5).predict_proba(Q)
    close(classes.predict_proba(Q), expected)


def test_a_frame_takes_its_predictions_when_nothing_else_holds_the_model(client):
    X, y, rows, targets, Q = problem()
    single = KStarNeighborsRegressor(9.0).fit(rows, targets)
    frame = dd.from_pandas(pd.DataFrame(Q), npartitions=4)
    for make in (lambda: single, lambda: DaskKStarRegressor(9.0).fit(X, y)):
        result = frame.assign(guess=predict(make(), frame))
        gc.collect()
        client.submit(int, pure=False).result()  # The scheduler has heard of what was released.
        close(result.compute()["guess"], single.predict(Q))


def test_shuffled_rows_keep_their_own_predictions(client):
    *_, rows, targets, Q = problem()
    single = KStarNeighborsRegressor(9.0).fit(rows, targets)
    table = pd.DataFrame(Q).assign(key=np.arange(400) % 7, y=single.predict(Q))
    table.columns = table.columns.astype(str)
    frame = dd.from_pandas(table, npartitions=4).shuffle("key")
    queries = frame[["0", "1", "2"]]
    named = KStarNeighborsRegressor(9.0).fit(pd.DataFrame(rows, columns=queries.columns), targets)
    result = frame.assign(guess=predict(named, queries)).compute()
    close(result["guess"], result["y"])


def test_training_rows_stay_on_the_workers(client, monkeypatch):
    X, y, rows, *_ = problem()
    gather, received = client.gather, []

    def watched(*args, **kwargs):
        result = gather(*args, **kwargs)
        received.append(len(pickle.dumps(result)))
        return result

    monkeypatch.setattr(client, "gather", watched)
    model = DaskKStarRegressor().fit(X, y)
    assert 0 < sum(received) < rows.nbytes / 20
    holders = client.who_has([shard.dask[shard.key] for shard in model._shards.shards])
    assert len({worker for workers in holders.values() for worker in workers}) == 2


def test_each_worker_unpacks_the_model_once(client, tmp_path):
    class Logged(KStarNeighborsRegressor):
        def __setstate__(self, state):
            if id(state["_source"]) != state["original"]:  # Not merely copied.
                with (tmp_path / "unpacked").open("a") as log:
                    print(os.getpid(), file=log)
            vars(self).update(state)

    *_, rows, targets, Q = problem()
    model = Logged(9.0).fit(rows, targets)
    model.original = id(model._source)
    lazy = predict(model, da.from_array(Q, (10, 3)))
    expected = model.predict(Q)
    client.amm.stop()  # It frees idle copies on a timer, which may fall between the two jobs.
    try:
        close(lazy.compute(), expected)
        close(lazy.compute(), expected)
    finally:
        client.amm.start()
    processes = [int(line) for line in (tmp_path / "unpacked").read_text().split()]
    assert len(processes) == len(set(processes))
    assert set(processes) <= set(client.run(os.getpid).values())


def test_a_worker_killed_in_mid_job(client, tmp_path):
    X, y, rows, targets, Q = problem()
    single = KStarNeighborsRegressor(9.0).fit(rows, targets)
    model = DaskKStarRegressor(9.0).fit(X, y)
    first = model._shards.shards[0]
    (holders,) = client.who_has([first.dask[first.key]]).values()
    victim, started, killed = client.run(os.getpid)[holders[0]], tmp_path / "a", tmp_path / "b"

    def gate(part, block_id=None):
        """Hold the job open, halfway through its queries, until the worker is dead."""
        while block_id[0] == 4 and not killed.exists():
            started.touch()
            time.sleep(0.01)
        return part

    queries = da.from_array(Q, (50, 3)).map_blocks(gate, meta=Q[:0])
    jobs = client.compute([model.predict(queries), predict(single, queries)])
    while not (started.exists() or any(job.done() for job in jobs)):
        time.sleep(0.01)
    assert not any(job.done() for job in jobs)
    os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
    killed.touch()
    for job in jobs:
        close(job.result(timeout=300), single.predict(Q))
    assert victim not in client.run(os.getpid, on_error="ignore").values()

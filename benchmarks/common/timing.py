"""Wall-clock timing that is fair to every contestant."""

import statistics
import time


def seconds(run):
    time.sleep(0.15)  # BLAS and OpenMP threads spin for a while after their last job.
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def in_turn(runs, repeats):
    """Return each run's median time, with the runs interleaved.

    On a shared machine the best time is luck, and a ratio of two of them varies widely.
    """
    times = [{name: seconds(run) for name, run in runs.items()} for _ in range(repeats)]
    return {name: statistics.median(one[name] for one in times) for name in runs}

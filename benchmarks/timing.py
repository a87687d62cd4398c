"""Wall-clock timing that is fair to every contestant."""

import time


def seconds(run):
    time.sleep(0.15)  # BLAS and OpenMP threads spin for a while after their last job.
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def in_turn(runs, repeats):
    """Return each run's best time, with the runs interleaved."""
    times = [{name: seconds(run) for name, run in runs.items()} for _ in range(repeats)]
    return {name: min(one[name] for one in times) for name in runs}

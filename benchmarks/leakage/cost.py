"""How much time the leakage checks add to `kstarnn fit`, the shortest command that runs them.

    python -m benchmarks.leakage.cost TABLE...

The last column is the target. Each fit runs in a new process, and the times are CPU times.
"""

import contextlib
import io
import multiprocessing
import sys
import tempfile
import time
from pathlib import Path

MODES = ([], ["--fast"], ["--plain"])


def added(table, mode):
    from kstarnn._cli import fit, main

    spent = []

    def timed(check):
        def run(*arguments):
            start = time.process_time()
            problems = check(*arguments)
            spent.append(time.process_time() - start)
            return problems

        return run

    fit.check_table, fit.check_skill = timed(fit.check_table), timed(fit.check_skill)
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.suppress(SystemExit),
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        main(["fit", table, "--target", "last", "-o", f"{folder}/model", *mode])
    if not spent:
        raise RuntimeError(f"kstarnn fit could not use {table}.")
    rest = time.process_time() - sum(spent)
    return f"{sum(spent) / rest:.0%} of {rest:.1f} s"


def main():
    print("| table | default | --fast | --plain |\n| --- | ---: | ---: | ---: |")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        # Warm the cache first, so that no timed run compiles.
        for mode in MODES:
            pool.apply(added, (sys.argv[1], mode))
        for table in sys.argv[1:]:
            cells = (pool.apply(added, (table, mode)) for mode in MODES)
            print(f"| {Path(table).name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

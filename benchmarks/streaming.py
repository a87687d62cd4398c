"""Peak memory and time of `kstarnn predict` as the input grows.

python -m benchmarks.streaming [--rows 1000000 10000000] [--formats csv parquet] [--auto]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

TRAINING_ROWS = 2_000
CHUNK = 50_000


def write_rows(path: Path, rows: int, seed: int) -> None:
    """Write an identifier, three numbers, a category and a target."""
    rng = np.random.default_rng(seed)
    with path.open("wb") as stream:
        for start in range(0, rows, CHUNK):
            size = min(CHUNK, rows - start)
            x, group = rng.normal(size=(3, size)), rng.integers(3, size=size)
            frame = pl.DataFrame(
                {
                    "id": pl.int_range(start, start + size, eager=True)
                    .cast(pl.String)
                    .str.zfill(9),
                    **dict(zip("abc", x, strict=True)),
                    "group": pl.Series(["north", "south", "west"]).gather(group),
                    "y": np.sin(x[0]) + x[1] * x[2] + group + 0.1 * rng.normal(size=size),
                }
            )
            frame.write_csv(stream, include_header=start == 0, float_precision=4)


def command(*arguments: object) -> tuple[float, float]:
    """Run kstarnn, and return its peak resident memory in MB and its time in seconds."""
    # A child's peak starts at its parent's size, so a small process stands between.
    watcher = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    kstarnn = [sys.executable, "-m", "kstarnn", *map(str, arguments)]
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", watcher, *kstarnn], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    unit = 1 if sys.platform == "darwin" else 1024
    return int(done.stdout) * unit / 1e6, time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--formats", nargs="+", default=["csv"], help="of the output")
    parser.add_argument("--auto", action="store_true", help="use AutoKStar, not --plain")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        table, model = Path(name, "table.csv"), Path(name, "model.kstar")
        write_rows(table, TRAINING_ROWS, seed=0)
        command("fit", table, "--target", "y", "-o", model, *([] if options.auto else ["--plain"]))
        command("predict", model, table)  # so that no measured run compiles
        print("| rows | input, MB | output | peak memory, MB | against the first | seconds |")
        print("| ---: | ---: | --- | ---: | ---: | ---: |")
        first: dict[str, float] = {}
        for rows in options.rows:
            write_rows(table, rows, seed=1)
            for suffix in options.formats:
                peak, seconds = command("predict", model, table, "-o", Path(name, f"out.{suffix}"))
                ratio, size = peak / first.setdefault(suffix, peak), table.stat().st_size / 1e6
                cells = f"{rows:,} | {size:.0f} | {suffix} | {peak:.0f} | {ratio:.2f}"
                print(f"| {cells} | {seconds:.0f} |", flush=True)


if __name__ == "__main__":
    main()

"""The CPU time of reading an xlsx workbook, beside other readers. Needs openpyxl.

python -m benchmarks.workbooks
"""

import tempfile
import time
from pathlib import Path

import fastexcel
import numpy as np
import openpyxl
import polars as pl

import kstarnn

N_ROWS = 20_000
N_REPEATS = 3

READERS = {
    "kstarnn.read_table": kstarnn.read_table,
    "openpyxl, read-only": lambda path: list(
        openpyxl.load_workbook(path, read_only=True).active.values
    ),
    "fastexcel, without formats": lambda path: fastexcel.read_excel(path).load_sheet(0).to_polars(),
}


def cpu_seconds(reader, path):
    start = time.process_time()
    reader(path)
    return time.process_time() - start


def main():
    rng = np.random.default_rng(0)
    table = pl.DataFrame(rng.random((N_ROWS, 8))).with_columns(
        rooms=rng.integers(1, 9, N_ROWS), town=rng.choice(["Ayr", "Ely", "Rye"], N_ROWS)
    )
    print(f"{table.height:,} rows and {table.width} columns; the best of {N_REPEATS} runs")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "book.xlsx")
        table.write_excel(path)
        for name, reader in READERS.items():
            print(f"{name:28}{min(cpu_seconds(reader, path) for _ in range(N_REPEATS)):6.2f} s")


if __name__ == "__main__":
    main()

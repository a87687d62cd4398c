"""AutoKStar's wall-clock times as ratios to CatBoost's, in one run on the same threads.

    python -m benchmarks.auto.speed FOLDER

See `benchmarks.auto.tables` for the folder. The 20,000 queries are test rows, made distinct by
taking two cells of each from other test rows. CatBoost's dates and topics are prepared untimed.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import kstarnn
from benchmarks.accuracy import header, row
from benchmarks.auto.tables import for_catboost, parser_for, read_tables
from benchmarks.common.timing import in_turn, seconds

QUERIES, SINGLES = 20_000, 30
REPEATS = 9  # CatBoost can take only 10 ms, so one time is noisy.


def make_queries(table):
    """A table with too few kinds of row has some queries twice."""
    rng, test, count = np.random.default_rng(0), table.X[table.cut :], 4 * QUERIES
    sources = np.repeat(rng.integers(len(test), size=(1, count)), test.shape[1], axis=0)
    for _ in range(2):
        sources[rng.integers(test.shape[1], size=count), np.arange(count)] = rng.integers(
            len(test), size=count
        )
    pairs = zip(test.items(), sources, strict=True)
    mixed = pd.DataFrame({name: cells.array.take(rows) for (name, cells), rows in pairs})
    return mixed.iloc[np.argsort(mixed.duplicated().to_numpy(), kind="stable")[:QUERIES]]


def measure(table):
    """Return our five ratios, and CatBoost's own three times."""
    queries = make_queries(table)
    peer, both = for_catboost(table, pd.concat([table.X, queries], ignore_index=True))
    accurate, fast = table.ours(), table.ours("fast")
    fits = seconds(partial(table.fit, accurate)), seconds(partial(table.fit, peer, both))
    inputs = [(accurate, queries), (table.fit(fast), queries), (peer, both[len(table.X) :])]

    def answer_each(model, rows):
        for one in rows:
            table.answer(model, one)

    def timed(cut):
        runs = {at: partial(answer_each, model, cut(X)) for at, (model, X) in enumerate(inputs)}
        return list(in_turn(runs, REPEATS).values())

    batch = timed(lambda X: [X])
    single = timed(lambda X: [X[at : at + 1] for at in range(SINGLES)])
    ratios = [
        fits[0] / fits[1],
        *(own / times[2] for times in (batch, single) for own in times[:2]),
    ]
    return [*ratios, fits[1], batch[2] * 1e3, single[2] * 1e3 / SINGLES]


def main():
    options, found = parser_for(__doc__).parse_args(), []
    warnings.simplefilter("ignore", kstarnn.KStarWarning)
    ours = "fit", "predict", "predict, fast", "one row", "one row, fast"
    header("table", *ours, "CatBoost's fit, s", "its predict, ms", "its one row, ms")
    for table in read_tables(options.folder, options.only):
        if not found:
            measure(table)  # Compile, or load what is compiled.
        found.append(measure(table))
        row(table.name, *(f"{value:.2f}" for value in found[-1]))
    row("geometric mean", *(f"{value:.2f}" for value in np.exp(np.log(found).mean(axis=0))))


if __name__ == "__main__":
    main()

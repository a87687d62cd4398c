"""AutoKStar's 90% intervals on raw regression tables, beside conformalized quantile regression.

    python -m benchmarks.auto.ranges FOLDER [--peers SCORES.json]

See `benchmarks.auto.tables` for the folder. The peer is CatBoost's 5% and 95% quantiles, fitted on
four fifths of the training rows and widened on the rest. The interval score is the width plus 20
times any miss. A table whose name ends in `-future` is in time order, and is fitted with `times`.
"""

import json
import warnings
from pathlib import Path

import numpy as np

import kstarnn
from benchmarks.accuracy import header, row
from benchmarks.auto.tables import for_catboost, parser_for, read_tables


def misses(intervals, truth):
    """Return how far each target lies outside its interval. It is negative inside."""
    return np.maximum(intervals[:, 0] - truth, truth - intervals[:, 1])


def interval_score(intervals, truth):
    return np.mean(np.diff(intervals)[:, 0] + 20 * misses(intervals, truth).clip(0))


def peer_score(table):
    model, X = for_catboost(table, table.X)
    model.set_params(
        loss_function="MultiQuantile:alpha=0.05,0.95", iterations=500, learning_rate=0.08
    )
    fitting, calibration = np.split(np.arange(table.cut), [table.cut * 4 // 5])
    model.fit(X.iloc[fitting], table.y[fitting])
    margin = np.quantile(misses(model.predict(X.iloc[calibration]), table.y[calibration]), 0.9)
    intervals = model.predict(X[table.cut :]) + np.array([-margin, margin])
    return interval_score(intervals, table.y[table.cut :])


def measure(table, theirs):
    times = np.arange(table.cut) if table.name.endswith("-future") else None
    model = table.ours().fit(table.X[: table.cut], table.y[: table.cut], times=times)
    queries, truth = table.X[table.cut :], table.y[table.cut :]
    intervals = model.predict_interval(queries, 0.9)
    covered = misses(intervals, truth)[np.argsort(model.predict(queries))] <= 0
    worst_fifth = min(fifth.mean() for fifth in np.array_split(covered, 5))
    return interval_score(intervals, truth) / theirs, covered.mean(), worst_fifth


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--peers", type=Path, help='a JSON file of {table: {"score": ...}}')
    options = parser.parse_args()
    known = json.loads(options.peers.read_text()) if options.peers else {}
    warnings.simplefilter("ignore", kstarnn.KStarWarning)
    header("table", "interval score over the peer's", "coverage", "in the worst fifth")
    shuffled = []
    for table in read_tables(options.folder, options.only):
        if table.kind == "Regressor":
            theirs = known[table.name]["score"] if table.name in known else peer_score(table)
            result = measure(table, theirs)
            row(table.name, *(f"{value:.3f}" for value in result))
            if not table.name.endswith("-future"):
                shuffled.append(result)
    scores, coverages, fifths = np.transpose(shuffled)
    summary = np.exp(np.log(scores).mean()), coverages.mean(), fifths.min()
    row("those not in time order", *(f"{value:.3f}" for value in summary))


if __name__ == "__main__":
    main()

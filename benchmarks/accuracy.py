"""AutoKStar's error beside its peers' on a folder of small, clean tables.

    python -m benchmarks.accuracy FOLDER [--peers ERRORS.json]
    python -m benchmarks.accuracy FOLDER [--peers ERRORS.json] --plain

FOLDER holds `regression/` and `classification/`, with CSV files whose last column is the target.
"""

import argparse
import json
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold

import kstarnn
from benchmarks.common.accuracy_peers import PEERS, make_peer, prepared, squared_error

TASKS = {"regression": "Regressor", "classification": "Classifier"}
ROWS, FOLDS = 2000, 4


def read_tables(folder):
    """Yield the name, kind of estimator, X and y of each table, shuffled and cut to ROWS."""
    paths = [(task, path) for task in TASKS for path in sorted((folder / task).glob("*.csv*"))]
    if not paths:
        raise SystemExit(f"{folder} has no CSV files in regression/ or classification/.")
    for task, path in paths:
        X, y = read_table(path, TASKS[task], ROWS)
        yield f"{task}/{path.name.partition('.')[0]}", TASKS[task], X, y


def read_table(path, kind, most=None):
    table = pd.read_csv(path)
    table = table.iloc[np.random.default_rng(0).permutation(len(table))[:most]]
    y = table.iloc[:, -1].to_numpy()
    return table.iloc[:, :-1], np.unique(y, return_inverse=True)[1] if kind == "Classifier" else y


def score(make, X, y):
    """Return the cross-validated RMSE, or root of the Brier score, and the seconds taken."""
    start = time.perf_counter()
    squares = [
        squared_error(make().fit(X.iloc[seen], y[seen]), X.iloc[unseen], y[unseen])
        for seen, unseen in KFold(FOLDS).split(X)
    ]
    return float(np.sqrt(np.mean(squares))), time.perf_counter() - start


def typical(ratios):
    """Return the geometric mean, with no table counting for more than a factor of two."""
    return np.exp(np.log(np.clip(ratios, 0.5, 2)).mean(axis=0))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells):
    row(*cells)
    row(*["---"] * len(cells))


def score_peers(tables, known, timed):
    """Fill in the errors that `known` lacks. Return the seconds of the peers that are `timed`."""
    seconds = dict.fromkeys(timed, 0.0)
    for name, kind, X, y in tables:
        errors = known.setdefault(name, {})
        for peer in PEERS:
            if peer in timed or peer not in errors:
                error, spent = score(partial(make_peer, peer, kind), X, y)
                errors.setdefault(peer, error)
                if peer in timed:
                    seconds[peer] += spent
    return seconds


def make_ours(family, kind):
    model = getattr(kstarnn, family + kind)()
    return model if family == "AutoKStar" else prepared(model)


def error_ratios(table, known, family="AutoKStar"):
    """Return our error divided by each peer's, and our seconds."""
    name, kind, X, y = table
    error, seconds = score(partial(make_ours, family, kind), X, y)
    return [error / known[name][peer] for peer in PEERS], seconds


def compare(tables, known, family):
    """Print the ratios of each table, and return our seconds."""
    header("table", "rows x columns", *PEERS.values())
    ratios, seconds = [], 0.0
    for table in tables:
        own, spent = error_ratios(table, known, family)
        ratios, seconds = [*ratios, own], seconds + spent
        row(table[0], "{} x {}".format(*table[2].shape), *(f"{ratio:.2f}" for ratio in own))
    row("geometric mean", "", *(f"{ratio:.3f}" for ratio in typical(ratios)))
    row("worst", "", *(f"{ratio:.2f}" for ratio in np.max(ratios, axis=0)))
    row(f"wins, of {len(ratios)}", "", *np.less(ratios, 1).sum(axis=0))
    return seconds


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--peers", type=Path, help="a JSON file that keeps the peers' errors")
    parser.add_argument("--time", nargs="+", choices=PEERS, default=[], help="peers to time")
    parser.add_argument("--plain", action="store_true", help="score KStarNeighbors instead")
    options = parser.parse_args(arguments)
    tables = list(read_tables(options.folder))
    kept = options.peers
    before = kept.read_text() if kept and kept.exists() else "{}"
    known = json.loads(before)
    seconds = score_peers(tables, known, options.time)
    if kept and known != json.loads(before):
        kept.write_text(json.dumps(known, indent=1) + "\n")
    family = "KStarNeighbors" if options.plain else "AutoKStar"
    seconds[family] = compare(tables, known, family)
    print("\nSeconds:", ", ".join(f"{name} {spent:.0f}" for name, spent in seconds.items()))


if __name__ == "__main__":
    main()

"""Coverage of the 90% intervals and sets on rows with first blanks and new levels.

python -m benchmarks.unusual_rows [--preset fast] [--seeds 3]

The table is simulated. `width` is the mean width or set size, and `error` the root mean squared
error or the log loss. `flagged` is the share of rows whose novelty is above 0.99.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss

import kstarnn
from benchmarks.intervals import CONFIDENCE, header, line

ROWS = 1000
QUERIES = 400
N_BRANCHES = 40
BLANKS = {
    "nothing unusual": [],
    "blank number": ["area"],
    "blank category": ["grade"],
    "blank date": ["sold"],
    "blank text": ["remark"],
    "blank in a column that does not matter": ["noise"],
    "three blanks": ["area", "grade", "sold"],
}


def simulate(rng, count, branch_effects, first_branch=0):
    area = rng.normal(90, 25, count)
    grade = rng.integers(0, 3, count)
    days = rng.integers(0, 1500, count)
    is_fine = rng.random(count) < 0.5
    branch = first_branch + rng.integers(0, N_BRANCHES, count)
    fillers = rng.choice(
        ["roof", "door", "lawn", "hall", "wall", "yard", "loft", "gate"], (count, 5)
    )
    X = pd.DataFrame(
        {
            "area": area,
            "rooms": (area / 25 + rng.normal(0, 0.4, count)).round(),
            "grade": np.array(["low", "fair", "high"])[grade],
            "sold": pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"),
            "remark": [
                " ".join(["a", "fine" if fine else "damp", *words])
                for fine, words in zip(is_fine, fillers, strict=True)
            ],
            "branch": [f"branch{number}x" for number in branch],
            "noise": rng.normal(size=count),
        }
    )
    y = 3 * area + 30 * grade + days / 15 + 50 * is_fine + branch_effects[branch]
    return X, y + rng.normal(0, 8, count)


def cases(rng, branch_effects):
    X, y = simulate(rng, QUERIES, branch_effects)
    for name, columns in BLANKS.items():
        yield name, X.assign(**{column: X[column].where(X.index < 0) for column in columns}), y
    X, y = simulate(rng, QUERIES, branch_effects, N_BRANCHES)
    yield "new level", X, y
    yield "new level and a blank", X.assign(area=np.nan), y


def score(regressor, classifier, cuts, X, y):
    lower, upper = regressor.predict_interval(X, CONFIDENCE).T
    labels = np.searchsorted(cuts, y)
    sets = classifier.predict_set(X, CONFIDENCE)
    return [
        np.mean((lower <= y) & (y <= upper)),
        np.mean(upper - lower),
        np.sqrt(np.mean((regressor.predict(X) - y) ** 2)),
        np.mean(regressor.novelty(X) > 0.99),
        sets[np.arange(len(y)), labels].mean(),
        sets.sum(axis=1).mean(),
        log_loss(labels, classifier.predict_proba(X)),
    ]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--preset", default="accurate")
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    warnings.simplefilter("ignore", kstarnn.QueryWarning)
    results = {}
    for rng in map(np.random.default_rng, range(args.seeds)):
        branch_effects = rng.normal(0, 30, 2 * N_BRANCHES)
        X, y = simulate(rng, ROWS, branch_effects)
        cuts = np.quantile(y, [0.25, 0.5, 0.75])
        regressor = kstarnn.AutoKStarRegressor(args.preset).fit(X, y)
        classifier = kstarnn.AutoKStarClassifier(args.preset).fit(X, np.searchsorted(cuts, y))
        for name, *rows in cases(rng, branch_effects):
            results.setdefault(name, []).append(score(regressor, classifier, cuts, *rows))
    header("rows", "covers", "width", "error", "flagged", "sets cover", "width", "error")
    for name, scores in results.items():
        line(name, *np.mean(scores, axis=0))


if __name__ == "__main__":
    main()

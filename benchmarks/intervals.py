"""Coverage and quality of the 90% intervals and sets, beside conformal random forests.

python -m benchmarks.intervals regression SUITE [--peers CACHE.json]
python -m benchmarks.intervals classification SUITE
python -m benchmarks.intervals noise
python -m benchmarks.intervals quantiles
python -m benchmarks.intervals cost

SUITE has the folders `regression` and `classification`, of .csv.gz files whose column `target`
is to be predicted. Each table is cut to 2,000 seeded rows, and scored by 4-fold cross-validation.
"""

import argparse
import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.impute import SimpleImputer
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import kstarnn
from benchmarks.common.timing import in_turn

CONFIDENCE, ROWS, FOLDS, FLIPPED = 0.9, 2000, 4, 0.05
REGRESSORS = {"Auto": kstarnn.AutoKStarRegressor, "plain": kstarnn.KStarNeighborsRegressor}
CLASSIFIERS = {"Auto": kstarnn.AutoKStarClassifier, "plain": kstarnn.KStarNeighborsClassifier}


def tables(folder):
    paths = sorted(folder.glob("*.csv.gz"))
    if not paths:
        raise SystemExit(f"{folder} has no .csv.gz files.")
    for path in paths:
        table = pd.read_csv(path)
        table = table.iloc[np.random.default_rng(0).permutation(len(table))[:ROWS]]
        yield path.name.split(".")[0], table.drop(columns="target"), table["target"].to_numpy()


def encoder():
    numbers = make_pipeline(SimpleImputer(keep_empty_features=True), StandardScaler())
    one_hot = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    return make_column_transformer(
        (numbers, make_column_selector(dtype_include="number")),
        (one_hot, make_column_selector(dtype_exclude="number")),
    )


def folds(X, y, *, raw):
    """Yield training rows, their targets and test rows. The test rows come in the table's order."""
    for train, test in KFold(FOLDS).split(X):
        known, new = X.iloc[train], X.iloc[test]
        if not raw:
            fitted = encoder().fit(known)
            known, new = fitted.transform(known), fitted.transform(new)
        yield known, y[train], new


def own_intervals(estimator, X, y, queries):
    return estimator().fit(X, y).predict_interval(queries, CONFIDENCE)


def mapie_intervals(X, y, queries):
    from mapie.regression import CrossConformalRegressor

    forest = RandomForestRegressor(random_state=0)
    model = CrossConformalRegressor(forest, CONFIDENCE, cv=5, random_state=0)
    return model.fit_conformalize(X, y).predict_interval(queries)[1][:, :, 0]


def crepes_intervals(X, y, queries):
    """Out-of-bag residuals, normalised by those of the 25 nearest rows."""
    from crepes import ConformalRegressor
    from crepes.extras import DifficultyEstimator

    forest = RandomForestRegressor(random_state=0, oob_score=True).fit(X, y)
    residuals = y - forest.oob_prediction_
    difficulty = DifficultyEstimator().fit(X, residuals=residuals, scaler=True, oob=True)
    model = ConformalRegressor().fit(residuals, sigmas=difficulty.apply())
    sigmas = difficulty.apply(queries)
    return model.predict_int(forest.predict(queries), sigmas=sigmas, confidence=CONFIDENCE)


def score_intervals(method, X, y, *, raw=False):
    """Return the coverage, and the mean Winkler score: the width plus a charge for each miss."""
    lower, upper = np.vstack([method(*fold) for fold in folds(X, y, raw=raw)]).T
    miss = np.maximum(np.maximum(lower - y, y - upper), 0)
    return np.mean(miss == 0), np.mean(upper - lower + 2 / (1 - CONFIDENCE) * miss)


def regression(suite, cache):
    saved = json.loads(cache.read_text()) if cache and cache.exists() else {}
    names = [*REGRESSORS, "crepes"]
    header(
        "table", "rows", *(f"{n} covers" for n in [*names, "MAPIE"]), *(f"{n} score" for n in names)
    )
    results = []
    for table, X, y in tables(suite / "regression"):
        if table not in saved:
            saved[table] = [score_intervals(m, X, y) for m in (crepes_intervals, mapie_intervals)]
            if cache:
                cache.write_text(json.dumps(saved))
        ours = [
            score_intervals(partial(own_intervals, estimator), X, y, raw=name == "Auto")
            for name, estimator in REGRESSORS.items()
        ]
        covered, scores = np.transpose([*ours, *saved[table]])
        results.append((covered, scores[:-1] / scores[-1]))
        line(table, f"{len(y):,}", *np.concatenate(results[-1]))
    covered, ratios = zip(*results, strict=True)
    line("mean", "", *np.mean(covered, axis=0), *np.exp(np.log(ratios).mean(axis=0)))


def score_sets(estimator, X, y, *, raw):
    """Return the coverage and the mean size of the sets."""
    sets, classes = [], np.unique(y)
    for known, labels, new in folds(X, y, raw=raw):
        model = estimator().fit(known, labels)
        sets.append(np.zeros((len(new), len(classes)), bool))
        sets[-1][:, np.searchsorted(classes, model.classes_)] = model.predict_set(new, CONFIDENCE)
    chosen = np.vstack(sets)
    return chosen[np.arange(len(y)), y].mean(), chosen.sum(axis=1).mean()


def flips_found(estimator, X, y, *, raw):
    """Change some labels. Return the share of them among as many of the most suspect rows."""
    rng, labels = np.random.default_rng(0), y.copy()
    flipped = rng.choice(len(y), round(FLIPPED * len(y)), replace=False)
    labels[flipped] = (y[flipped] + rng.integers(1, y.max() + 1, len(flipped))) % (y.max() + 1)
    model = estimator().fit(X if raw else encoder().fit_transform(X), labels)
    return np.isin(model.suspect_labels(top=len(flipped))["row"], flipped).mean()


def classification(suite):
    measures = ("covers", "size", "flips found")
    header("table", "classes", *(f"{name} {what}" for name in CLASSIFIERS for what in measures))
    results = []
    for table, X, labels in tables(suite / "classification"):
        y = pd.factorize(labels, sort=True)[0]
        results.append([])
        for name, estimator in CLASSIFIERS.items():
            results[-1] += score_sets(estimator, X, y, raw=name == "Auto")
            results[-1].append(flips_found(estimator, X, y, raw=name == "Auto"))
        line(table, str(y.max() + 1), *results[-1])
    line("mean", "", *np.mean(results, axis=0))


# Each gives the number of features, and where a point lies between quiet (0) and noisy (1).
NOISE_PATTERNS = {
    "1 feature": (1, lambda X: X[:, 0]),
    "2 features, along the one that the mean follows": (2, lambda X: X[:, 0]),
    "2 features, along the one that the mean ignores": (2, lambda X: X[:, 1]),
    "2 features, from the centre outward": (2, lambda X: np.hypot(*(X.T - 0.5)) * 2**0.5),
    "2 features, in a chequer of four": (2, lambda X: 1.0 * ((X[:, 0] < 0.5) ^ (X[:, 1] < 0.5))),
    "5 features, along a diagonal": (5, lambda X: np.clip(X[:, 1] + X[:, 2] - 0.5, 0, 1)),
    "10 features, along one": (10, lambda X: X[:, 1]),
}


def noise(seeds=3, rows=2000, queries=5000):
    fifths = ("quietest", "noisiest")
    header("noise varies", *(f"{name}, {fifth}" for name in REGRESSORS for fifth in fifths))
    for pattern, (width, loudness) in NOISE_PATTERNS.items():
        results = []
        for rng in map(np.random.default_rng, range(seeds)):
            X = rng.uniform(size=(rows + queries, width))
            sigma = 0.1 + 0.9 * loudness(X)
            y = np.sin(2 * np.pi * X[:, 0]) + rng.normal(0, sigma)
            order, truth = np.argsort(sigma[rows:], kind="stable"), y[rows:]
            for estimator in REGRESSORS.values():
                lower, upper = own_intervals(estimator, X[:rows], y[:rows], X[rows:]).T
                covered = ((lower <= truth) & (truth <= upper))[order]
                results += [covered[: queries // 5].mean(), covered[-queries // 5 :].mean()]
        line(pattern, *np.reshape(results, (seeds, -1)).mean(axis=0))


LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]
# Each gives the deviation and the mean of the logarithm of a target.
LOG_NORMALS = {
    "mild skew": lambda X: (0.5, 2 * X[:, 0] + np.sin(3 * X[:, 1])),
    "strong skew": lambda X: (1.0, 2 * X[:, 0] + X[:, 1]),
    "skew that varies": lambda X: (0.3 + 0.6 * X[:, 1], 2 * X[:, 0]),
    "medians a thousandfold apart": lambda X: (0.8, stats.norm.ppf(X[:, :2]) @ [1, 0.5]),
}


def quantiles(seeds=2, rows=3000, queries=10_000):
    """Print the pinball loss as a ratio to that of the true quantiles."""
    header("target", *(f"{name}, {what}" for name in REGRESSORS for what in ("all", "worst level")))
    for pattern, law in LOG_NORMALS.items():
        losses = np.zeros((len(REGRESSORS) + 1, len(LEVELS)))
        for rng in map(np.random.default_rng, range(seeds)):
            X = rng.uniform(size=(rows + queries, 4))
            deviation, mean = law(X)
            y = rng.lognormal(mean, deviation)
            fits = [estimator().fit(X[:rows], y[:rows]) for estimator in REGRESSORS.values()]
            estimates = [model.predict_quantiles(X[rows:], LEVELS).T for model in fits]
            estimates.append([np.exp(mean + deviation * z)[rows:] for z in stats.norm.ppf(LEVELS)])
            for total, quantiles in zip(losses, estimates, strict=True):
                pairs = zip(quantiles, LEVELS, strict=True)
                total += [mean_pinball_loss(y[rows:], q, alpha=level) for q, level in pairs]
        ratios = [(loss.sum() / losses[-1].sum(), max(loss / losses[-1])) for loss in losses[:-1]]
        line(pattern, *np.ravel(ratios))


COST_CASES = [
    ("plain", 100_000, 1, 100_000),
    ("plain", 100_000, 3, 100_000),
    ("plain", 20_000, 16, 20_000),
    ("Auto", 5_000, 8, 10_000),
]


def cost():
    header("model", "rows x features", "queries", "first call / predict", "later calls / predict")
    for name, rows, width, count in COST_CASES:
        rng = np.random.default_rng(0)
        X, queries = rng.uniform(size=(rows, width)), rng.uniform(size=(count, width))
        y = np.sin(2 * np.pi * X[:, 0]) + rng.normal(0, 0.1 + 0.9 * X[:, -1])
        model = REGRESSORS[name]().fit(X, y)
        runs = (model.predict, partial(first_call, model), model.predict_interval)
        times = in_turn({at: partial(run, queries) for at, run in enumerate(runs)}, repeats=5)
        line(name, f"{rows:,} x {width}", f"{count:,}", times[1] / times[0], times[2] / times[0])


def first_call(model, queries):
    model._derived.clear()  # As `fit` leaves it.
    model.predict_interval(queries)


def header(*names):
    line(*names)
    line(*["---"] * len(names))


def line(*cells):
    print("|", " | ".join(c if isinstance(c, str) else f"{c:.3f}" for c in cells), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "part", choices=["regression", "classification", "noise", "quantiles", "cost"]
    )
    parser.add_argument("suite", nargs="?", type=Path)
    parser.add_argument("--peers", type=Path, help="a file that keeps the forests' results")
    args = parser.parse_args()
    if args.part in ("regression", "classification") and args.suite is None:
        parser.error(f"{args.part} needs the folder of tables")
    parts = {
        "regression": partial(regression, args.suite, args.peers),
        "classification": partial(classification, args.suite),
        "noise": noise,
        "quantiles": quantiles,
        "cost": cost,
    }
    parts[args.part]()


if __name__ == "__main__":
    main()

"""Write the sample files of the current format, from generated data, with their answers.

Run `python -m tests.model_file.make_samples` once for each new format. Released samples never
change.
"""

import json
import subprocess
import sys
from dataclasses import replace
from itertools import chain
from pathlib import Path
from unittest import mock

import numpy as np
from sklearn.base import is_classifier

import kstarnn
from kstarnn._auto.config import configure
from kstarnn._model_file.archive import VERSION


def answers(model, queries):
    if isinstance(model, kstarnn.KStarImputer):
        return {"filled": model.transform(np.array(queries, float))}
    if is_classifier(model):
        found = {
            "probabilities": model.predict_proba(queries),
            "sets": model.predict_set(queries, 0.8, by_class=True),
        }
    else:
        found = {"values": model.predict(queries), "intervals": model.predict_interval(queries)}
    return {**found, "novelty": model.novelty(queries)}


def samples(rng):
    """Yield a name, a model, and queries."""
    X = rng.uniform(size=(126, 2)).round(3)
    y = 3 * X[:, 0] + rng.normal(0, 0.02 + X[:, 1] ** 2)
    labels = np.where(y > 1.5, "high", "low")
    weights, groups = rng.integers(1, 4, 80), np.arange(80) // 2
    towns = rng.choice(["north", "south", "east", "west", "centre", None], 126)
    table = [[*row, town] for row, town in zip(X.tolist(), towns, strict=True)]
    for name, model, rows, targets in [
        ("kstar-regressor", kstarnn.KStarNeighborsRegressor(metric="minkowski", p=3), X, y),
        ("kernel-classifier", kstarnn.NadarayaWatsonClassifier("triangular"), X, labels),
        ("auto-regressor", kstarnn.AutoKStarRegressor(), table, y + 2 * (towns == "east")),
        ("auto-classifier", kstarnn.AutoKStarClassifier(class_weight={"low": 2}), table, labels),
    ]:
        model.fit(rows[:80], targets[:80], weights, groups)
        yield name, model.calibrate(rows[80:120], targets[80:120]), list(map(list, rows[120:]))


def stacked_samples(rng):
    """Yield the same, for trees, text, times, exact matches, growth, a log link and imputing."""
    X, days = rng.uniform(size=(306, 2)).round(3), np.arange(306)
    words = rng.choice(["red", "green", "blue", "old", "new", "tall", "wide", "flat"], (306, 4))
    y = 4 * (X[:, 0] > 0.5) * (X[:, 1] > 0.5) + (words == "old").any(axis=1) + np.sin(days / 9)
    dates = (np.datetime64("2024-01-01") + days).astype(str).tolist()
    table = list(map(list, zip(*X.T.tolist(), map(" ".join, words), dates, strict=True)))
    config = configure("accurate", 300, 1)
    config = replace(
        config, residual_optimizer=config.kernel_optimizer, least_gain_of_residual_process=-1
    )
    with mock.patch("kstarnn._auto.estimators.configure", return_value=config):
        model = kstarnn.AutoKStarRegressor().fit(table[:300], y[:300], times=days[:300])
    assert model._source.model.residual_process
    yield "auto-forecast", model, table[300:]

    rows, labels = [*range(150), *range(40)], np.digitize(y, [0.5, 2.5])
    model = kstarnn.AutoKStarClassifier("fast").fit(X[rows], labels[rows])
    assert model._source.model.exact_match
    yield "auto-fast", model.partial_fit(X[150:200], labels[150:200]), X[197:203].tolist()

    exposure = rng.uniform(0.2, 3, 300)
    rates = (
        rng.poisson(exposure * np.exp(2 * X[:300, 0] + 2 * X[:300, 0] * (X[:300, 1] > 0.5)))
        / exposure
    )
    model = kstarnn.AutoKStarRegressor(loss="poisson", monotonic_cst=[1, 0])
    assert len(model.fit(X[:300], rates, exposure)._source.model.ensemble.scorers) == 2
    yield "auto-poisson", model, X[300:].tolist()

    holes = np.where(rng.random((66, 3)) < 0.2, None, np.column_stack([X, X.sum(axis=1)])[:66])
    yield "imputer", kstarnn.KStarImputer().fit(holes[:60].astype(float)), holes[60:].tolist()


def write_table_model(path):
    """What `kstarnn fit` adds: how the columns were written, and the column of groups."""
    lines = [f"{at // 3},{5 * (at % 17)}%,${100 + 10 * (at % 17)}" for at in range(60)]
    table = path.with_suffix(".csv")
    table.write_text("\n".join(["shop,discount,sales", *lines]) + "\n")
    options = ["--target", "sales", "--group", "shop", "--fast", "-o", path]
    subprocess.run([sys.executable, "-m", "kstarnn", "fit", table, *options], check=True)
    table.unlink()


def main():
    folder = Path(__file__).parent / f"format-{VERSION}"
    folder.mkdir()
    write_table_model(folder / "shops.table")
    rng = np.random.default_rng(1)
    for name, model, queries in chain(samples(rng), stacked_samples(rng)):
        expected = {key: value.tolist() for key, value in answers(model, queries).items()}
        kstarnn.save(model, folder / f"{name}.kstar")
        (folder / f"{name}.json").write_text(json.dumps({"queries": queries, **expected}) + "\n")


if __name__ == "__main__":
    main()

"""Write the sample files of the current format, from generated data, with their answers.

Run `python -m tests.model_file.make_samples` once for each new format. Released samples never
change.
"""

import json
from pathlib import Path

import numpy as np
from sklearn.base import is_classifier

import kstarnn
from kstarnn._model_file.archive import VERSION


def answers(model, queries):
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


def main():
    folder = Path(__file__).parent / f"format-{VERSION}"
    folder.mkdir()
    for name, model, queries in samples(np.random.default_rng(1)):
        expected = {key: value.tolist() for key, value in answers(model, queries).items()}
        kstarnn.save(model, folder / f"{name}.kstar")
        (folder / f"{name}.json").write_text(json.dumps({"queries": queries, **expected}) + "\n")


if __name__ == "__main__":
    main()

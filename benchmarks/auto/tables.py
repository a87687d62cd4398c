"""Raw tables, their measure, and CatBoost with each table in the form that suits it.

A folder holds `regression/` and `classification/`, with Parquet files that have a column `target`.
The first three quarters of a table's rows are for training.
"""

import argparse
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.decomposition import TruncatedSVD
from sklearn.feature_extraction.text import TfidfVectorizer

import kstarnn
from benchmarks.accuracy import TASKS


class Table(NamedTuple):
    name: str
    kind: str  # "Regressor" or "Classifier"
    X: pd.DataFrame
    y: np.ndarray
    scored: np.ndarray | None = None  # A mask over the test rows, if only some of them count.

    @property
    def cut(self):
        return len(self.y) * 3 // 4

    def ours(self, preset="accurate"):
        return getattr(kstarnn, "AutoKStar" + self.kind)(preset)

    def fit(self, model, X=None):
        return model.fit((self.X if X is None else X)[: self.cut], self.y[: self.cut])

    def answer(self, model, X):
        return model.predict(X) if self.kind == "Regressor" else model.predict_proba(X)

    def error(self, model, X=None):
        """Return the RMSE or the log loss on the last quarter."""
        answers = self.answer(model, (self.X if X is None else X)[self.cut :])
        truth = self.y[self.cut :]
        if self.scored is not None:
            answers, truth = answers[self.scored], truth[self.scored]
        if self.kind == "Regressor":
            return float(np.mean((answers - truth) ** 2) ** 0.5)
        return float(-np.log(np.take_along_axis(answers, truth[:, None], 1).clip(1e-15)).mean())

    def without_duplicates(self):
        """Score no test row that equals a training row in every column and in its target."""
        keys = pd.util.hash_pandas_object(self.X.assign(target=self.y), index=False).to_numpy()
        scored = ~np.isin(keys[self.cut :], keys[: self.cut])
        return self if scored.all() else self._replace(scored=scored)


def parser_for(description):
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", help="names of tables")
    return parser


def read_tables(folder, only=None):
    paths = [
        (kind, path) for task, kind in TASKS.items() for path in folder.glob(f"{task}/*.parquet")
    ]
    if not paths:
        raise SystemExit(f"{folder} has no Parquet files in regression/ or classification/.")
    for kind, path in sorted(paths, key=lambda pair: pair[1].stem):
        if only is None or path.stem in only:
            X = pd.read_parquet(path)
            y = X.pop("target").to_numpy()
            y = y.astype(float) if kind == "Regressor" else np.unique(y, return_inverse=True)[1]
            yield Table(path.stem, kind, X, y)


def for_catboost(table, X):
    """Return CatBoost at its defaults, and X with parts of each date and 30 topics of each text."""
    import catboost

    columns, categories = {}, []
    for name, cells in X.items():
        if pd.api.types.is_datetime64_any_dtype(cells):
            columns[name] = (cells - cells.min()).dt.total_seconds()
            parts = ("day_of_year", "day_of_week", "hour")
            columns |= {f"{name} {part}": getattr(cells.dt, part) for part in parts}
        elif pd.api.types.is_numeric_dtype(cells):
            columns[name] = cells
        else:
            columns[name] = cells = cells.fillna("missing")
            categories.append(name)
            known = cells[: table.cut]
            if known.nunique() > 500 and known[known != "missing"].str.count(" ").mean() >= 1:
                words = TfidfVectorizer(sublinear_tf=True).fit(known).transform(cells)
                topics = TruncatedSVD(30, random_state=0).fit(words[: table.cut]).transform(words)
                columns |= {f"{name} {at}": topic for at, topic in enumerate(topics.T)}
    quiet = {"verbose": 0, "allow_writing_files": False}
    model = getattr(catboost, "CatBoost" + table.kind)(cat_features=categories, **quiet)
    return model, pd.DataFrame(columns)


def catboost_error(table, kept):
    """Take it from the JSON file `kept`, as {table: {"catboost": {"error": ...}}}, or else fit."""
    known = json.loads(kept.read_text()) if kept else {}
    if table.name in known and table.scored is None:
        return known[table.name]["catboost"]["error"]
    model, X = for_catboost(table, table.X)
    return table.error(table.fit(model, X), X)

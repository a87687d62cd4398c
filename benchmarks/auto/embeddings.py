"""AutoKStar's log loss on sentence embeddings, beside logistic regression with a tuned penalty.

    python -m benchmarks.auto.embeddings FILE.npz ...

Each file has embeddings `X` and labels `y`; `benchmarks.common.embeddings.embed` makes the former.
"""

import sys
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV

from benchmarks.accuracy import header, row
from benchmarks.auto.tables import Table

if __name__ == "__main__":
    header("texts", "rows x columns", "AutoKStar", "fast", "logistic regression", "the same, tuned")
    for path in map(Path, sys.argv[1:]):
        with np.load(path) as saved:
            labels = np.unique(saved["y"], return_inverse=True)[1]
            table = Table(path.stem, "Classifier", saved["X"], labels)
        plain = LogisticRegression(max_iter=1000)
        tuned = GridSearchCV(plain, {"C": np.logspace(-1, 2, 7)}, scoring="neg_log_loss")
        models = table.ours(), table.ours("fast"), plain, tuned
        errors = (f"{table.error(table.fit(model)):.3f}" for model in models)
        row(table.name, "{} x {}".format(*table.X.shape), *errors)

"""The models that AutoKStar is measured against, and the measure."""

import numpy as np
from sklearn import ensemble, neighbors
from sklearn.compose import ColumnTransformer, make_column_selector
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

PEERS = {
    "knn": "tuned k-NN",
    "forest": "random forest",
    "boosting": "histogram boosting",
    "catboost": "CatBoost",
}
_KNN_GRID = {
    "n_neighbors": [1, 2, 3, 5, 7, 10, 15, 20, 30, 50],
    "weights": ["uniform", "distance"],
}


def squared_error(model, X, y):
    """Return the mean squared error, which for a classifier is the Brier score."""
    if not hasattr(model, "predict_proba"):
        return np.mean(np.square(model.predict(X) - y))
    probabilities = model.predict_proba(X)
    of_truth = (probabilities * (model.classes_ == y[:, None])).sum(axis=1)
    return np.mean(np.square(probabilities).sum(axis=1) - 2 * of_truth + 1).clip(0)


def make_peer(name, kind):
    """Return a peer with its default settings."""
    return prepared(_model(name, kind))


def prepared(model):
    """Put a model behind imputation, scaling and one-hot columns."""
    numbers = make_pipeline(SimpleImputer(keep_empty_features=True), StandardScaler())
    levels = OneHotEncoder(sparse_output=False, handle_unknown="ignore")
    prepare = ColumnTransformer(
        [
            ("numbers", numbers, make_column_selector(dtype_include="number")),
            ("levels", levels, make_column_selector(dtype_exclude="number")),
        ]
    )
    return make_pipeline(prepare, model)


def _model(name, kind):
    if name == "catboost":
        import catboost

        quiet = {"verbose": 0, "allow_writing_files": False}
        return getattr(catboost, f"CatBoost{kind}")(random_seed=0, **quiet)
    if name == "knn":
        model = getattr(neighbors, f"KNeighbors{kind}")()
        return GridSearchCV(model, _KNN_GRID, cv=KFold(5), scoring=lambda *a: -squared_error(*a))
    family = {"forest": "RandomForest", "boosting": "HistGradientBoosting"}[name]
    return getattr(ensemble, family + kind)(random_state=0)

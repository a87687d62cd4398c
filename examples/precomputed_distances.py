"""Use distances that you already have, as users of R's ksNN package do."""

from scipy.spatial.distance import cdist
from sklearn.datasets import load_diabetes

from kstarnn import KStarNeighborsRegressor, kstar_weights

X, y = load_diabetes(return_X_y=True)
train, test = slice(350), slice(350, None)
between_training_rows = cdist(X[train], X[train], "cityblock")
from_queries = cdist(X[test], X[train], "cityblock")

# With the square matrix, the ratio (ksNN's L_C) is tuned for you.
model = KStarNeighborsRegressor(metric="precomputed").fit(between_training_rows, y[train])
print(f"Ratio {model.ratio_:.2f}, R^2 on new rows: {model.score(from_queries, y[test]):.3f}")
print(f"First query, from the model: {model.predict(from_queries[:1])[0]:.4f}")

# With one query's distances and a ratio, as in ksNN(Label, Distance, L_C), no model is needed.
found = kstar_weights(from_queries[0], model.ratio_)
print(f"First query, from its weights: {(found.weights @ y[train]).item():.4f}")

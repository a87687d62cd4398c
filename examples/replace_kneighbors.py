"""Replace KNeighborsClassifier in a pipeline. There is no k to search for."""

from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from kstarnn import KStarNeighborsClassifier

X, y = load_breast_cancer(return_X_y=True)

for classifier in (KNeighborsClassifier(), KStarNeighborsClassifier()):
    pipeline = make_pipeline(StandardScaler(), classifier)
    accuracy = cross_val_score(pipeline, X, y).mean()
    brier = -cross_val_score(pipeline, X, y, scoring="neg_brier_score").mean()
    print(f"{type(classifier).__name__}: accuracy {accuracy:.3f}, Brier score {brier:.4f}")

# Each query has its own number of neighbours.
pipeline.fit(X[:-100], y[:-100])
k = pipeline[-1].neighborhoods(pipeline[:-1].transform(X[-100:])).k
print(f"The last 100 rows use from {k.min()} to {k.max()} neighbours.")

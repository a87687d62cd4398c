import json
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.exceptions import NotFittedError

import kstarnn

pytestmark = pytest.mark.filterwarnings("ignore::kstarnn.KStarWarning")

WORDS = "good bad house garden near far quiet noisy school park old new light dark".split()  # noqa: SIM905
SAMPLES = sorted(Path(__file__).parents[1].glob("model_file/format-*/*er.kstar"))
SAMPLES += sorted(Path(__file__).parents[1].glob("model_file/format-*/*or.kstar"))


def homes(n_rows, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "noise": rng.uniform(1, 2, n_rows),
            "area": rng.uniform(30, 200, n_rows),
            "age": np.where(rng.random(n_rows) < 0.1, np.nan, rng.integers(1, 90, n_rows)),
            "town": rng.choice([f"town{at}" for at in range(30)], n_rows),
            "sold": pd.Timestamp("2023-01-01") + pd.to_timedelta(rng.integers(0, 700, n_rows), "D"),
            "note": [" ".join([*rng.choice(WORDS, 7), f"w{at // 2}"]) for at in range(n_rows)],
            "place": [f"{a:.4f}, {b:.4f}" for a, b in rng.uniform(40, 41, (n_rows, 2))],
            "floors": 1.0,
        }
    )
    return X, 3 * X["area"] + 5 * X["town"].str[4:].astype(int) + rng.normal(size=n_rows)


@pytest.fixture(scope="module")
def model():
    return kstarnn.AutoKStarRegressor("fast").fit(*homes(400, 0))


def changes(model, X):
    table = model.drift(X)
    return dict(table.loc[table["drifted"], ["column", "change"]].to_numpy())


def test_an_untouched_batch_has_no_drift(model):
    table = model.drift(homes(400, 1)[0])
    assert list(table) == ["column", "drifted", "change", "size", "p_value", "importance"]
    assert not table["drifted"].any()
    assert table["importance"].tolist() == sorted(model.feature_importances_, reverse=True)


@pytest.mark.parametrize(
    ("column", "damage", "words"),
    [
        ("area", lambda x: x * 1.3, "times as large"),
        ("age", lambda x: x * 0, "100% are zero"),
        ("floors", lambda x: x + 1, "median 2, against 1"),
        ("town", lambda x: x.str.replace("town", "city"), "training lacks, such as 'city"),
        ("town", lambda x: x.mask(x.index < 200, "town3"), "are 'town3'"),
        ("sold", lambda x: x + pd.Timedelta(days=300), "later: median 2024-"),
        ("note", lambda x: x.str.replace("garden", "yard"), "other wording"),
        ("place", lambda x: x.str.replace(", 40", ", 42"), "second coordinate: higher"),
        *(
            (column, lambda x: x.mask(x.index < 120), "are blank")
            for column in ("area", "age", "town", "sold", "note", "place", "floors")
        ),
    ],
)
def test_the_damaged_column_alone_is_reported(model, column, damage, words):
    X = homes(400, 1)[0]
    reported = changes(model, X.assign(**{column: damage(X[column])}))
    assert list(reported) == [column]
    assert words in reported[column]


def test_drifted_columns_come_first_by_importance(model):
    X = homes(400, 1)[0]
    table = model.drift(X.assign(noise=X["noise"] * 9, area=X["area"] * 1.3))
    assert table["column"][:3].tolist() == ["area", "noise", "town"]
    assert table["size"][1] == 1


def test_a_saved_model_answers_alike_and_added_rows_count(model, tmp_path):
    X, y = homes(400, 1)
    X = X.assign(area=X["area"] * 1.3, town=X["town"] + "x")
    kstarnn.save(model, tmp_path / "m.kstar")
    loaded = kstarnn.load(tmp_path / "m.kstar")
    pd.testing.assert_frame_equal(loaded.drift(X), model.drift(X))
    loaded.partial_fit(X, y)
    both = pd.concat([homes(400, 0)[0], X])
    assert changes(loaded, both) == {}
    assert {"area", "town"} <= changes(model, both).keys()


@pytest.mark.parametrize(
    "path", [p for p in SAMPLES if p.stem != "imputer"], ids=lambda p: f"{p.parent.name}/{p.stem}"
)
def test_a_released_file_finds_drift(path):
    loaded = kstarnn.load(path)
    queries = json.loads(path.with_suffix(".json").read_text())["queries"]
    assert not loaded.drift(queries)["drifted"].any()
    moved = [[row[0] + 50, *row[1:]] for row in queries]
    assert list(changes(loaded, moved)) == [0]


@pytest.mark.parametrize(
    "kind", [kstarnn.KStarNeighborsRegressor, kstarnn.NadarayaWatsonClassifier]
)
def test_a_plain_estimator_counts_blanks_and_ranks_its_columns(kind, rng):
    X, batch = rng.uniform(1, 2, (2, 300, 3))
    plain = kind().fit(pl.DataFrame(X, list("abc")), (X[:, 2] > 1.5).astype(int))
    batch[:90, 0] = np.nan
    batch[:, 2] *= 1.3
    table = plain.drift(pl.DataFrame(batch, list("abc")))
    assert table.select("column", "drifted").rows() == [("c", True), ("a", True), ("b", False)]
    assert table["importance"][0] > 0.9


def test_sparse_rows_get_the_p_values_of_dense_ones(rng):
    X, batch = rng.random((2, 200, 4)) * (rng.random((2, 200, 4)) < 0.3)
    batch[:, 1] = 0
    dense, compressed = (
        kstarnn.KStarNeighborsRegressor(ratio=1).fit(form(X), X[:, 0]).drift(form(batch))
        for form in (np.asarray, sparse.csr_array)
    )
    assert compressed["importance"].isna().all()
    assert compressed["column"][compressed["drifted"]].tolist() == [1]
    p_values = [table.sort_values("column")["p_value"].tolist() for table in (dense, compressed)]
    assert p_values[0] == p_values[1]


def test_rows_of_no_weight_are_not_compared(rng):
    X = np.append(rng.random(200), 5 + rng.random(200))[:, None]
    plain = kstarnn.KStarNeighborsRegressor(ratio=1).fit(X, X[:, 0], X[:, 0] < 2)
    assert changes(plain, X[:200]) == {}
    assert list(changes(plain, X)) == [0]


def test_what_cannot_be_compared_is_refused():
    with pytest.raises(NotFittedError):
        kstarnn.AutoKStarRegressor().drift([[1]])
    distances = 1 - np.eye(3)
    plain = kstarnn.KStarNeighborsRegressor(ratio=1, metric="precomputed").fit(distances, [1, 2, 3])
    with pytest.raises(ValueError, match="only distances"):
        plain.drift(distances)

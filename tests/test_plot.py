import io
import runpy
import sys
from importlib import import_module
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from kstarnn import KStarNeighborsClassifier, KStarNeighborsRegressor, NadarayaWatsonRegressor, plot

matplotlib.use("agg")


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture
def data(rng):
    X = rng.normal(size=(200, 3))
    return X, X[:, 0] + rng.normal(size=200)


@pytest.mark.parametrize("p", [1, 2, 500, np.inf])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_neighbours_are_sized_by_weight_inside_their_radius(ax, data, p, form):
    X, y = data
    model = KStarNeighborsClassifier(0.5, metric="minkowski", p=p).fit(form(X), y > 0)
    neighborhoods = model.neighborhoods([[0.5, 0, -1]])
    assert plot.neighborhood(model, [0.5, 0, -1], features=(2, 0), ax=ax) is ax
    others, neighbours, query = ax.collections
    assert len(others.get_offsets()) == len(X) - neighborhoods.k[0]
    assert_array_equal(neighbours.get_offsets(), X[neighborhoods.weights.indices][:, [2, 0]])
    assert np.corrcoef(neighbours.get_sizes(), neighborhoods.weights.data)[0, 1] == pytest.approx(1)
    outline = ax.lines[0].get_xydata() - query.get_offsets().data
    assert_allclose(np.linalg.norm(outline, p, axis=1), neighborhoods.radius[0])
    assert ax.get_title().startswith(f"k* = {neighborhoods.k[0]},")


@pytest.mark.parametrize("library", [pd, pl])
def test_a_frame_names_the_axes_and_its_text_stays_text(ax, data, library):
    X, y = data
    frame = library.DataFrame(dict(zip(["a", "b", "$ per $_"], X.T, strict=True)))
    model = KStarNeighborsRegressor(1.0).fit(frame, y)
    query = frame.iloc[4] if library is pd else frame[4]
    plot.neighborhood(model, query, features=("$ per $_", 0), ax=ax).figure.savefig(io.BytesIO())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$ per $_", "a")
    assert_array_equal(ax.collections[2].get_offsets(), X[[4]][:, [2, 0]])


def test_one_feature_lies_on_a_line(ax):
    model = KStarNeighborsRegressor(1.0).fit([[0], [1], [9]], [0, 1, 2])
    assert_array_equal(
        plot.neighborhood(model, 0.5, ax=ax).collections[1].get_offsets(), [[0, 0], [1, 0]]
    )


def test_a_metric_that_is_no_norm_gets_no_outline(ax, data):
    model = KStarNeighborsRegressor(5.0, metric="cosine").fit(*data)
    assert not plot.neighborhood(model, [1, 0, 0], ax=ax).lines


@pytest.mark.parametrize(
    ("model", "setting"),
    [(KStarNeighborsRegressor(), "ratio"), (NadarayaWatsonRegressor(), "bandwidth")],
)
def test_the_tuning_curve_marks_the_choice(ax, data, model, setting):
    curve = model.fit(*data).tuning_curve_
    line, mark = plot.tuning_curve(model, ax=ax).lines
    assert_array_equal(line.get_data(), [curve[setting], curve["loss"]])
    assert_array_equal(mark.get_xydata(), [[getattr(model, f"{setting}_"), curve["loss"].min()]])
    assert ax.get_xlabel() == setting


@pytest.mark.parametrize("ratio", [0.05, 3, 1e6])
@pytest.mark.parametrize("held_out", [False, True])
def test_the_histogram_counts_every_query(ax, data, ratio, held_out):
    model = KStarNeighborsRegressor(ratio).fit(*data)
    Q = None if held_out else data[0][:50] * 2
    k, bars = model.neighborhoods(Q).k, plot.k_distribution(model, Q, ax=ax).patches
    counts = [np.sum(abs(k - bar.get_center()[0]) < bar.get_width() / 2) for bar in bars]
    assert [bar.get_height() for bar in bars] == counts
    assert sum(counts) == len(k)


def test_without_axes_each_call_makes_a_figure(data):
    model = KStarNeighborsRegressor().fit(*data)
    assert plot.tuning_curve(model).figure is not plot.k_distribution(model).figure
    pyplot.close("all")


def test_what_cannot_be_drawn_is_explained(data):
    X, y = data
    model = KStarNeighborsRegressor(1.0).fit(X, y)
    with pytest.raises(ValueError, match=r"not tuned.*ratio='auto'"):
        plot.tuning_curve(model)
    with pytest.raises(ValueError, match="query has 2 rows"):
        plot.neighborhood(model, X[:2])
    for features in [(0, 3), (1, 1), ("a", "b"), (0, 1, 2)]:
        with pytest.raises(ValueError, match="two different columns"):
            plot.neighborhood(model, X[0], features=features)
    with pytest.raises(ValueError, match="no coordinates"):
        plot.neighborhood(KStarNeighborsRegressor(metric="precomputed").fit([[0]], [1]), [0])
    with pytest.raises(TypeError, match=r"got Pipeline\. Pass its last step"):
        plot.k_distribution(make_pipeline(model))
    with pytest.raises(NotFittedError):
        plot.k_distribution(KStarNeighborsRegressor())


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.delitem(sys.modules, "kstarnn.plot")
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with pytest.raises(ModuleNotFoundError, match=r"kstarnn\[plot\]"):
        import_module("kstarnn.plot")


def test_the_readme_figure_has_three_different_neighbourhoods():
    script = runpy.run_path(Path(__file__).parents[1] / "docs" / "images" / "neighborhoods.py")
    few, some, many = (len(ax.collections[1].get_offsets()) for ax in script["draw"]().axes)
    assert 1 == few < some < many


def test_the_waterfall_runs_from_the_average_to_the_prediction():
    X = np.random.default_rng(0).normal(size=(80, 5))
    model, query = KStarNeighborsRegressor().fit(X, 3 * X[:, 3]), [0, 0, 0, 1.5, 0]
    ax = plot.waterfall(model, query, top=2, ax=Figure().subplots())
    starts, widths = np.array([(bar.get_x(), bar.get_width()) for bar in ax.patches]).T
    assert starts[0] == pytest.approx(model.predict(X).mean())
    assert starts + widths == pytest.approx([*starts[1:], *model.predict([query])])
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert (labels[0], labels[2]) == ("x3 = 1.5", "3 other columns")


def test_the_waterfall_draws_one_class():
    model = KStarNeighborsClassifier(ratio=1).fit([[0], [1], [2]], ["$a", "b$", "b$"])
    assert plot.waterfall(model, [2], ax=Figure().subplots()).get_xlabel() == "probability of b$"
    (bar,) = plot.waterfall(model, [0], label="$a", ax=Figure().subplots()).patches
    assert bar.get_x() + bar.get_width() == pytest.approx(model.predict_proba([[0]])[0, 0])
    with pytest.raises(ValueError, match="one of the classes"):
        plot.waterfall(model, [0], label="c")

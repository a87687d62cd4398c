import re

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from kstarnn import AutoKStarRegressor, KStarNeighborsClassifier, KStarNeighborsRegressor

X = pd.DataFrame({"<b>rooms": [0, 0, 1, 1], "floor": [0, 1, 0, 1]})
Y = [0, 2, 10, 12]


def cells(html):
    return re.findall(r"<td[^>]*>(?:<b>)?([^<]+)", html)


def test_a_fitted_model_has_a_summary_above_the_diagram(hasty, rng):
    table = pd.DataFrame({"noise": rng.normal(size=60), "area": rng.normal(size=60)})
    model = AutoKStarRegressor(preset="fast")
    assert "fitted on" not in model._repr_html_()
    html = model.fit(table, 3 * table["area"])._repr_mimebundle_()["text/html"]
    summary, _ = html.split("<style>", 1)
    assert "fitted on 60 rows and 2 columns" in summary
    assert cells(summary)[::2] == ["area", "noise"]
    assert "sk-top-container" in html


def test_a_classifier_lists_its_classes_as_text():
    html = KStarNeighborsClassifier(ratio=1).fit(X, ["<i>", "b", "b", "b"])._repr_html_()
    assert "The classes are b (75%), &lt;i&gt; (25%)." in html


def test_a_pipeline_and_the_text_setting_are_as_in_scikit_learn():
    pipeline = make_pipeline(StandardScaler(), KStarNeighborsRegressor(ratio=1)).fit(X, Y)
    assert "KStarNeighborsRegressor" in pipeline._repr_html_()
    assert "fitted on" not in pipeline._repr_html_()
    with config_context(display="text"):
        assert list(pipeline[-1]._repr_mimebundle_()) == ["text/plain"]


def test_one_querys_contributions_lead_from_the_average_to_the_prediction():
    html = KStarNeighborsRegressor(ratio=10).fit(X, Y).contributions(X[3:])._repr_html_()
    assert cells(html) == [
        *("average prediction", "6.00"),
        *("&lt;b&gt;rooms", "1", "+5.00"),
        *("floor", "1", "+1.00"),
        *("this prediction", "12.00"),
    ]


@pytest.mark.parametrize("copies", [1, 50])
def test_a_batch_shows_the_mean_sizes_and_its_first_queries(copies):
    model = KStarNeighborsClassifier(ratio=10).fit(X.to_numpy(), [0, 0, 1, 1])
    html = model.contributions(np.tile(X, (copies, 1)))._repr_html_()
    assert "probability of classes_[1]" in html
    assert cells(html)[:7] == ["x0", "0.500", "x1", "0.000", "0", "0.000", "x0 = 0: -0.500"]
    assert html.count("<tr>") <= 10

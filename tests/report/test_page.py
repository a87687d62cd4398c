import re
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree.ElementTree import tostring

import numpy as np
import pytest

from kstarnn._model_file.decision import DecisionRule
from kstarnn._report import charts
from kstarnn._report.figures import figure
from kstarnn._report.page import render, summary
from kstarnn._workflow.evaluation.ranking import Gains, OperatingPoint
from kstarnn._workflow.evaluation.results import (
    Coverage,
    EvaluationResults,
    ModelDetails,
    PositiveClass,
    Reliability,
    Timeline,
)
from kstarnn._workflow.evaluation.segments import Segment
from kstarnn._workflow.explanation import Explanation, SupportingRow
from kstarnn._workflow.leakage.problem import Problem
from kstarnn._workflow.model import Suspect
from kstarnn._workflow.scores import Scoring


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, [name for name, _ in attributes]))

    def handle_data(self, data):
        self.text += data


def example_results(word):
    """Put `word` everywhere that a user's text can reach."""
    labels = np.array([word, "z"], dtype=object)
    models = ["kstarnn", "boosting", "ignoring all columns"]
    ones = np.ones(2)
    gains = Gains.of(np.array([0.7, 0.1]), np.array([1, 0]), np.array([1.0, 9.0]))
    point = OperatingPoint(0.2, 0.1, 1.0, 1.0, None)
    results = EvaluationResults(
        source=word,
        target=word,
        task="classification",
        method=word,
        overview=[word],
        problems=[Problem("leak", word, "brier", (0.0, 0.3))],
        scores={name: {"error_rate": 0.1, "brier": 0.2} for name in models},
        spread={},
        standing={"brier": dict.fromkeys(models[1:], "alike")},
        main_metric="brier",
        confidence=0.9,
        recall={"kstarnn": {word: 1.0, "z": 1.0}},
        reliability=Reliability(word, [0.1, 0.7], [0.0, 1.0]),
        coverage=[Coverage(0.5, 0.6, 1.0), Coverage(0.9, 0.9, 1.5)],
        actual=labels,
        predicted=labels,
        neighbors=np.array([3, 9]),
        scoring=Scoring(decision=DecisionRule(word, 0.2), labels=[word, "z"]),
        id=word,
        weight=word,
        positive=PositiveClass(word, dict.fromkeys(models, gains), point, [point]),
        rarely_predicted=[word],
        timeline=Timeline(word, False, np.arange(2.0), ones, {"actual": ones, "predicted": ones}),
        segments={word: [Segment(word, 9, 0.1, 0.2, 0.1, 0.1, 0.9, True, {"bias": "higher"})]},
    )
    answer = {"prediction": word, "probability": 0.7, "set": word}
    support = SupportingRow(0, 2, 1.0, 0.1, word, {word: word}, 0.7, [word])
    reasons = 0.5, {word: 0.2}, [support], 0, 0.0, 0.0, 1.0, 1.0
    explanation = Explanation(3, {word: word}, answer, 0.9, *reasons)
    return results, ModelDetails(
        {word: 1.0},
        [word],
        [Suspect(2, word, {word: word}, word)],
        [explanation],
        {word: {"trend": 1.0}},
    )


@pytest.mark.parametrize(
    "word", ["<script>x()</script>", '"><img src=x onerror=x()>', "</title></style><!--", "&lt;b"]
)
def test_a_users_text_never_changes_the_structure(word):
    page = Page(render(*example_results(word)))
    assert page.tags == Page(render(*example_results("plain"))).tags
    assert word in page.text
    summaries = [Page(summary(example_results(text)[0], [text])) for text in (word, "plain")]
    assert summaries[0].tags == summaries[1].tags


def test_the_page_fetches_and_runs_nothing():
    assert not re.search(
        r"<script|<link|src=|href=|url\(|@import", render(*example_results("plain"))
    )


@pytest.mark.parametrize("values", [[0.0, 0.0], [5.0, 5.0], [1e-30, 2e-30], [-1e300, 1e300]])
def test_any_scale_can_be_drawn(values):
    results, details = example_results("plain")
    numbers = np.array(values)
    results = replace(
        results,
        task="regression",
        reliability=None,
        positive=None,
        rarely_predicted=[],
        actual=numbers,
        predicted=numbers,
        timeline=Timeline(
            "t", True, np.arange(2.0), np.ones(2), {"actual": numbers}, np.c_[numbers, numbers]
        ),
    )
    html = render(results, replace(details, suspects=[]))
    dots = re.findall(r'<circle cx="(.*?)" cy="(.*?)" r="2.6"', html)
    assert len(dots) == 2
    assert all(0 < float(x) < 420 and 0 < float(y) < 320 for x, y in dots)


def test_the_confusion_matrix_counts_every_row():
    rng = np.random.default_rng(0)
    actual, predicted = rng.integers(40, size=(2, 500)).astype(str)
    html = tostring(charts.confusion(actual, predicted), encoding="unicode")
    assert sum(map(int, re.findall(r">(\d+)</td>", html))) == 500
    assert "(others)" in html


def test_rows_of_the_confusion_matrix_are_actual_classes():
    table = charts.confusion(np.array(["10", "10", "9"]), np.array(["9", "9", "9"]))
    rows = [[cell.text for cell in row] for row in table.iter("tr")]
    assert rows[1:] == [["9", "1", "0"], ["10", "2", "0"]]


@pytest.mark.parametrize(
    ("value", "text"), [(0, "0"), (0.5, "0.5000"), (123456.7, "123,457"), (1e-9, "1.000e-09")]
)
def test_figures(value, text):
    assert figure(value) == text

import numpy as np
import pytest

from kstarnn._model_file.decision import DecisionRule

PROBABILITIES = np.array([[0.2, 0.5, 0.3], [0.1, 0.7, 0.2], [0.3, 0.1, 0.6]])


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (DecisionRule("a"), "bbc"),
        (DecisionRule("a", 0.2), "aba"),
        (DecisionRule("b", 0.6), "cbc"),
        (DecisionRule("absent", 0.1), "bbc"),
    ],
)
def test_below_the_threshold_the_likeliest_other_class_is_chosen(rule, expected):
    labels = ["a", "b", "c"]
    assert "".join(labels[at] for at in rule.choose(PROBABILITIES, labels)) == expected

import numpy as np
import polars as pl

from kstarnn._tables.table import ReadOptions
from kstarnn._workflow.model import fit_model
from kstarnn._workflow.options import TrainingOptions
from kstarnn._workflow.preparation import read_training
from kstarnn._workflow.source import TableSource
from kstarnn._workflow.suspects import surprising_for_class


def surprising(rare_class_probabilities):
    classes = np.repeat([0, 1], [380, 20])
    probabilities = np.concatenate([np.full(380, 0.95), rare_class_probabilities])
    return surprising_for_class(classes, probabilities, np.ones(400)).tolist()


def test_a_low_probability_is_judged_against_the_size_of_the_class():
    # The prior odds are 1 to 19, so a Bayes factor of 10 is a probability of 1 / 191.
    assert surprising([1 / 185, *np.linspace(0.02, 0.3, 19)]) == []
    assert surprising([1 / 195, 1e-4, *np.linspace(0.02, 0.3, 18)]) == [381, 380]


def test_a_probability_of_zero_is_ordinary_if_much_of_the_class_has_it():
    assert surprising([0] * 6 + [0.2] * 14) == []
    assert surprising([0] + [0.2] * 19) == [380]


def test_a_misplaced_rare_label_is_listed_and_ordinary_ones_are_not():
    x = np.arange(400) + 0.5
    is_bad = (x > 300) & (np.arange(400) % 4 == 0)
    is_bad[40] = True
    frame = pl.DataFrame({"loan": [f"L{row}" for row in range(400)], "x": x, "y": is_bad})
    source = TableSource(frame, ReadOptions(), print)
    training = read_training(source, TrainingOptions("y", plain=True, id="loan"))
    assert [suspect.name for suspect in fit_model(training).suspects(8)] == ["L40"]

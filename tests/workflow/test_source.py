import pandas as pd
import pytest

from kstarnn._workflow.options import TrainingOptions
from kstarnn._workflow.preparation import read_training
from kstarnn._workflow.source import TableSource


@pytest.mark.parametrize(
    ("index", "name", "place"),
    [
        (None, None, "line 2"),
        (pd.Index(list("abcd"), name="sale"), "sale", "line 2 (b)"),
        (pd.Index([7, 3, 9, 1]), "index", "line 2 (3)"),
        (pd.Index(list("abcd"), name="x"), "x_2", "line 2 (b)"),
    ],
)
def test_a_frames_index_is_the_id_and_no_feature(index, name, place):
    frame = pd.DataFrame({"x": [0.5, 1.5, 2.5, 3.5], "y": [1.5, 2.5, 4.5, 8.5]}, index=index)
    training = read_training(TableSource.from_frame(frame, print), TrainingOptions("last"))
    assert (training.id, training.place(1)) == (name, place)
    assert (training.target.name, training.features.columns) == ("y", ["x"])

"""Files that a release has written must open, and answer alike, in every later one."""

import json
from pathlib import Path

import numpy as np
import pytest

import kstarnn
from kstarnn._model_file.archive import VERSION
from tests.model_file.make_samples import answers


@pytest.mark.parametrize("version", range(1, VERSION + 1))
@pytest.mark.parametrize(
    "name", ["kstar-regressor", "kernel-classifier", "auto-regressor", "auto-classifier"]
)
def test_a_released_file_gives_the_answers_that_it_gave(version, name):
    path = Path(__file__).parent / f"format-{version}" / f"{name}.kstar"
    expected = json.loads(path.with_suffix(".json").read_text())
    found = answers(kstarnn.load(path), expected.pop("queries"))
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        np.testing.assert_allclose(found[key], values, rtol=1e-6, atol=1e-9, err_msg=key)

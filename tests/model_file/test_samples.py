"""Files that a release has written must open, and answer alike, in every later one."""

import json
from pathlib import Path

import numpy as np
import pytest

import kstarnn
from tests.model_file.make_samples import answers

SAMPLES = sorted(Path(__file__).parent.glob("format-*/*.kstar"))


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_released_file_gives_the_answers_that_it_gave(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    found = answers(kstarnn.load(path), expected.pop("queries"))
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        np.testing.assert_allclose(found[key], values, rtol=1e-6, atol=1e-9, err_msg=key)

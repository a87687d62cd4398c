"""Files that a release has written must open, and answer alike, in every later one."""

import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import kstarnn
from kstarnn._cli.app import app
from kstarnn._model_file.table import read_with_table
from tests.model_file.make_samples import answers

SAMPLES = sorted(Path(__file__).parent.glob("format-*/*.kstar"))
TABLE_SAMPLES = sorted(Path(__file__).parent.glob("format-*/*.table"))


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_released_file_gives_the_answers_that_it_gave(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    found = answers(kstarnn.load(path), expected.pop("queries"))
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        np.testing.assert_allclose(found[key], values, rtol=1e-6, atol=1e-9, err_msg=key)


@pytest.mark.parametrize("path", TABLE_SAMPLES, ids=lambda path: path.parent.name)
def test_a_file_from_the_command_remembers_its_table(path, tmp_path):
    (tmp_path / "new.csv").write_text("discount\n15%\n60%\n")
    done = CliRunner().invoke(app, ["predict", str(path), str(tmp_path / "new.csv")])
    found = [float(line.split(",")[1]) for line in done.stdout.splitlines()[1:]]
    assert found == pytest.approx([130, 220], abs=3)
    assert read_with_table(path)[1].schema.group == "shop"

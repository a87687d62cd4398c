import json

import pytest

from kstarnn._cli import main
from kstarnn._paper.published import METHODS, TABLE_1


def reproduce(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        main(["reproduce", *map(str, arguments)])
    return ended.value.code, *capsys.readouterr()


def test_json_is_alone_on_standard_output_while_it_downloads(capsys, server):
    status, out, err = reproduce(capsys, "--splits", 2, "--json")
    results = json.loads(out)
    assert (status, err.count("Downloading")) == (0, 8)
    assert list(results) == list(TABLE_1)
    for result in results.values():
        assert tuple(result) == METHODS
        assert all(0 < one["sd"] < one["mean"] < 1 for one in result.values())
    assert results["qsar"]["kstar"]["published"]["mean"] == 0.2105


def test_one_split_prints_beside_the_published_figures(capsys, folder):
    status, out, _ = reproduce(capsys, "--data", folder, "--splits", 1)
    assert status == 0
    assert "0.2105 <*" in out
    assert "nan" not in out
    assert out.endswith("The paper reports 7.\n")
    assert max(map(len, out.splitlines()[:-1])) <= 80


def test_offline_is_a_message_and_a_failure(capsys, cache):
    status, out, err = reproduce(capsys)
    assert (status, out) == (1, "")
    assert "error: Could not download biodeg.csv" in err
    assert str(cache) in err

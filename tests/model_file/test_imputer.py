import numpy as np
import pytest
from numpy.testing import assert_array_equal

import kstarnn
from kstarnn._model_file.archive import read_archive, write_archive

X = [[x, "odd" if x % 2 else "even", 7, None] for x in range(30)]
NEW = [[None, "odd", None, None], [4, None, 7, 1.5]]


@pytest.fixture
def path(tmp_path):
    imputer = kstarnn.KStarImputer(add_indicator=True, keep_empty_features=True).fit(X)
    kstarnn.save(imputer, tmp_path / "imputer.kstar")
    return tmp_path / "imputer.kstar"


def test_a_loaded_imputer_fills_columns_that_had_no_gaps_and_saves_the_same_bytes(path):
    loaded, before = kstarnn.load(path), path.read_bytes()
    assert_array_equal(
        loaded.transform(NEW), kstarnn.KStarImputer(**loaded.get_params()).fit(X).transform(NEW)
    )
    kstarnn.save(loaded, path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "damage", [lambda a: a[:0], lambda a: -1 - a.astype(float)], ids=["cut", "negative"]
)
def test_each_damaged_array_is_refused(path, damage):
    description, arrays = read_archive(path)
    unbounded = ("learned/panels/0/mean", "learned/spellings/1/values")
    for name, array in arrays.items():
        if len(damage(array)) and name in unbounded:
            continue
        write_archive(path, description, {**arrays, name: np.asarray(damage(array))})
        with pytest.raises(ValueError, match="is damaged"):
            kstarnn.load(path)

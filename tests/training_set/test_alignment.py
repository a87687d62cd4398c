import warnings

import numpy as np
import pandas as pd
import pytest

from kstarnn import DataWarning, KStarNeighborsRegressor

X = pd.DataFrame({"x": np.linspace(0, 1, 20)})
Y = X["x"] + 1


@pytest.mark.parametrize("method", ["fit", "partial_fit", "calibrate"])
@pytest.mark.parametrize("argument", ["y", "sample_weight"])
def test_an_index_in_another_order_draws_a_warning(method, argument):
    model = KStarNeighborsRegressor(ratio=1).fit(X + 0.01, Y)
    with pytest.warns(DataWarning, match=f"index of {argument} has the labels"):
        getattr(model, method)(X, **{"y": Y, argument: Y[::-1]})


def test_an_index_with_other_labels_is_matched_by_position_in_silence():
    with warnings.catch_warnings(action="error"):
        model = KStarNeighborsRegressor(ratio=1e6).fit(X, Y.set_axis(range(5, 25)))
    np.testing.assert_allclose(model.predict(X), Y)

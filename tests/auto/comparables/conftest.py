import numpy as np
import pandas as pd
import pytest

from kstarnn import AutoKStarRegressor
from kstarnn._auto.config import configure
from tests.conftest import hurried


@pytest.fixture(scope="package")
def sales():
    """Training rows, their prices, and queries. Most streets are too rare for a feature."""
    rng = np.random.default_rng(0)
    count = 340
    X = pd.DataFrame(
        {
            "area": rng.uniform(40, 200, count),
            "town": rng.choice(["Ayr", "Ely", "Rye"], count),
            "street": [f"s{number}" for number in rng.integers(90, size=count)],
            "rooms": np.where(rng.random(count) < 0.2, np.nan, rng.integers(1, 4, count)),
            "year": 2020,
        },
        index=[f"sale {number}" for number in range(count)],
    )
    y = 3 * X["area"] + 100 * (X["town"] == "Ely") + rng.normal(0, 5, count)
    return X[:300], y[:300].to_numpy(), X[300:]


@pytest.fixture(scope="package")
def model(sales):
    """Tests share it, and must not change it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("kstarnn._auto.estimators.configure", lambda *a: hurried(configure(*a)))
        return AutoKStarRegressor().fit(*sales[:2])

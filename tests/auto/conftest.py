import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def houses(rng):
    """A frame with a column of every kind, and a price that depends on three of them."""
    count = 400
    area, town = rng.lognormal(4.5, 0.4, count), rng.integers(3, size=count)
    garden = rng.random(count) < 0.4
    X = pd.DataFrame(
        {
            "area": area,
            "town": np.array(["Ayr", "Ely", "Rye"])[town],
            "garden": garden,
            "sold": pd.Timestamp("2020-01-01")
            + pd.to_timedelta(rng.integers(900, size=count), "D"),
            "age": np.where(rng.random(count) < 0.2, np.nan, rng.uniform(0, 90, count)),
            "deed": [f"deed {at}" for at in range(count)],
            "country": "UK",
        }
    )
    return X, area * (3 + town) + 80 * garden + rng.normal(0, 10, count)

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def hasty(monkeypatch):
    """Learn for a few steps only, in tests of what must hold whatever is learned."""
    monkeypatch.setattr("kstarnn._auto.metric.learning.STEPS", 4)
    monkeypatch.setattr("kstarnn._auto.metric.learning.MANY_STEPS", 4)
    monkeypatch.setattr("kstarnn._auto.guides.boosting.ROUNDS", 8)

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from sklearn import ensemble  # noqa: F401  It loads the OpenMP that is limited below.
from threadpoolctl import threadpool_limits

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _one_thread_for_peers():
    """Test processes fill the cores already, and spinning threads would stall one another."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def hasty(monkeypatch):
    """Learn for a few steps only, in tests of what must hold whatever is learned."""
    monkeypatch.setattr("kstarnn._auto.metric.learning.STEPS", 4)
    monkeypatch.setattr("kstarnn._auto.metric.learning.MANY_STEPS", 4)
    monkeypatch.setattr("kstarnn._auto.guides.boosting.ROUNDS", 8)
    monkeypatch.setattr("kstarnn._auto.guides.linear._ROWS_TO_JUDGE", 0)

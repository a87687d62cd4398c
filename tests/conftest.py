from dataclasses import replace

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


@pytest.fixture(scope="session", autouse=True)
def _kernels_and_not_their_fallbacks():
    """Tests take the same path whatever the cache holds. Those of the fallbacks ask for them."""
    from kstarnn._runtime.fallbacks import retire_fallbacks

    retire_fallbacks()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def hasty(monkeypatch):
    """Learn for a few steps only, in tests of what must hold whatever is learned."""
    from kstarnn._auto.config import configure

    monkeypatch.setattr("kstarnn._auto.estimators.configure", lambda *a: hurried(configure(*a)))


def hurried(config, steps=4):
    """Return an AutoKStar configuration with few steps, rounds and folds."""
    changes = {"most_rounds": 10, "first_rate": 0.1, "tuning_rows": 0}
    base_models = [
        replace(model, **{name: changes[name] for name in changes.keys() & vars(model).keys()})
        for model in config.base_models
    ]
    optimizers = {
        name: replace(optimizer, n_steps=steps)
        for name in ("kernel_optimizer", "residual_optimizer")
        if (optimizer := getattr(config, name))
    }
    return replace(config, n_folds=4, base_models=base_models, **optimizers)

"""skops and MLflow. A user need trust no class of ours but the estimator."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.metrics import make_scorer, max_error
from sklearn.pipeline import make_pipeline

from kstarnn import KStarImputer, KStarNeighborsRegressor

pytestmark = pytest.mark.ecosystem


def full_name(model):
    return f"{type(model).__module__}.{type(model).__name__}"


def through_skops(model, trusted=None):
    import skops.io

    stored = skops.io.dumps(model)
    return skops.io.loads(stored, trusted=trusted or skops.io.get_untrusted_types(data=stored))


def test_skops_keeps_a_fitted_model(problem):
    loaded = through_skops(problem.fitted, [full_name(problem.fitted)])
    assert_array_equal(problem.answers(loaded), problem.answers(problem.fitted))
    method = "predict_set" if problem.classifies else "predict_interval"
    assert_array_equal(*(getattr(one, method)(problem.Q) for one in (loaded, problem.fitted)))
    assert loaded.get_params() == problem.fitted.get_params()


def test_skops_keeps_an_imputer_in_a_pipeline(regression):
    chain = make_pipeline(KStarImputer(), regression.new()).fit(regression.X, regression.y)
    loaded = through_skops(chain, [full_name(step) for step in chain])
    holed = regression.Q.mask(np.eye(*regression.Q.shape, dtype=bool))
    assert_frame_equal(loaded[0].transform(holed), chain[0].transform(holed))
    assert_array_equal(loaded.predict(holed), chain.predict(holed))


def widest_gap(left, right):
    return np.abs(left - right).max()


@pytest.mark.parametrize("as_table", [np.asarray, pd.DataFrame])
@pytest.mark.parametrize("options", [{"metric": widest_gap}, {"scoring": make_scorer(max_error)}])
def test_skops_keeps_parameters_that_are_code(options, as_table, rng):
    X, y = as_table(rng.uniform(size=(20, 2))), rng.uniform(size=20)
    model = KStarNeighborsRegressor(**options).fit(X, y)
    loaded = through_skops(model)
    assert_array_equal(loaded.predict(X), model.predict(X))
    assert loaded.fit(X, y).ratio_ == model.ratio_


@pytest.fixture(scope="module")
def mlflow(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mlflow")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
        patch.chdir(folder)
        import mlflow.sklearn

        mlflow.set_tracking_uri(f"sqlite:///{folder / 'runs.db'}")
        yield mlflow


@pytest.mark.parametrize("form", ["skops", "cloudpickle"])
def test_mlflow_logs_and_loads(mlflow, problem, form):
    chain = make_pipeline(KStarImputer().fit(problem.X), problem.fitted)
    with mlflow.start_run():
        logged = mlflow.sklearn.log_model(
            chain,
            name="model",
            serialization_format=form,
            skops_trusted_types=[full_name(step) for step in chain],
            pip_requirements=[],
        )
    loaded = mlflow.sklearn.load_model(logged.model_uri)
    assert_array_equal(problem.answers(loaded), problem.answers(chain))
    served = mlflow.pyfunc.load_model(logged.model_uri)
    assert_array_equal(served.predict(problem.Q), chain.predict(problem.Q))

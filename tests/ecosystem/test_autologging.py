import pytest

from tests.processes import run

pytestmark = pytest.mark.ecosystem


def test_mlflow_records_the_users_fit_and_none_of_ours(tmp_path):
    code = f"""
import os; os.chdir({str(tmp_path)!r})
import kstarnn, mlflow.sklearn, numpy as np, pandas as pd
from sklearn.linear_model import Ridge
mlflow.set_tracking_uri("sqlite:///runs.db")
mlflow.sklearn.autolog(log_models=False, silent=True)
table = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 2)), columns=["a", "b"])
table["y"] = 2 * table["a"]
kstarnn.evaluate(table, "y", folds=2, fast=True)
Ridge().fit(table[["a"]], table["y"])
print(*(one.data.tags["estimator_name"] for one in mlflow.search_runs(output_format="list")))
"""
    assert run(code, MLFLOW_DISABLE_TELEMETRY="true") == ["Ridge"]

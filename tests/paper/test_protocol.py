import math
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.model_selection import GridSearchCV, PredefinedSplit
from sklearn.neighbors import KNeighborsRegressor

from kstarnn import KStarNeighborsRegressor, NadarayaWatsonRegressor
from kstarnn._paper import sources
from kstarnn._paper.protocol import GRID, Run, run_split, split_rows
from kstarnn._paper.published import METHODS, TABLE_1
from kstarnn._paper.results import resampled_p_value, summarize

UCI = Path(__file__).parents[3] / "shared" / "data" / "uci"

# From an independent NumPy version of the protocol: the mean of 50 splits, and their deviation.
INDEPENDENT = {
    "qsar": [(0.2155, 0.018), (0.2132, 0.017), (0.2131, 0.017)],
    "diabetes": [(0.3882, 0.013), (0.3851, 0.014), (0.3843, 0.013)],
    "popfailures": [(0.1119, 0.014), (0.1090, 0.016), (0.1133, 0.013)],
    "sonar": [(0.2011, 0.037), (0.1993, 0.037), (0.2016, 0.035)],
    "ionosphere": [(0.1486, 0.025), (0.1469, 0.023), (0.1471, 0.022)],
    "fertility": [(0.1954, 0.037), (0.1954, 0.037), (0.1892, 0.033)],
    "slump": [(3.886, 0.48), (3.735, 0.48), (3.523, 0.49)],
    "yacht": [(5.797, 0.62), (5.186, 0.61), (5.352, 0.68)],
}


@pytest.mark.parametrize("seed", [0, 1])
def test_a_split_is_what_grid_search_gives(seed):
    rng = np.random.default_rng(seed)
    X = rng.random((101, 2))
    y = np.sin(5 * X[:, 0]) + rng.normal(0, 0.4, len(X))
    train, folds, test = split_rows(len(X), seed)
    assert sorted([*train, *test]) == list(range(101))
    assert np.bincount(folds).tolist() == [10] * 5
    run = run_split(X, y, seed)
    searches = [
        (KNeighborsRegressor(), "n_neighbors", range(1, 11)),
        (NadarayaWatsonRegressor(), "bandwidth", GRID),
        (KStarNeighborsRegressor(), "ratio", GRID),
    ]
    for at, (model, name, grid) in enumerate(searches):
        options = {"scoring": "neg_mean_absolute_error", "cv": PredefinedSplit(folds)}
        search = GridSearchCV(model, {name: grid}, **options).fit(X[train], y[train])
        assert run.choices[at] == search.best_params_[name]
        assert_allclose(run.errors[at], abs(search.predict(X[test]) - y[test]), atol=1e-12)
    k = search.best_estimator_.neighborhoods(X[test]).k
    assert run.k_range == (k.min(), k.max())


@pytest.mark.skipif(not UCI.is_dir(), reason="needs the paper's tables in ../shared/data/uci")
def test_the_real_tables_agree_with_an_independent_run():
    splits = 8
    for name, data in sources.from_folder(UCI).items():
        result = summarize([run_split(*data, seed) for seed in range(splits)], TABLE_1[name])
        for method, (mean, sd) in zip(METHODS, INDEPENDENT[name], strict=True):
            assert abs(result[method]["mean"] - mean) < 3 * sd * math.sqrt(1 / splits + 1 / 50)


def test_the_summary_of_runs_made_by_hand():
    clear = np.array([[4, 5, 6], [3, 4, 5.1], [1, 2, 3]])
    close = np.array([[0, 5, 1], [3, 3, 3], [4, 0, 3]])
    runs = [
        Run(clear, (1, 0.1, 5), (1, 3)),
        Run(close, (2, 0.1, 5), (2, 9)),
        Run(np.ones((3, 3)), (2, 0.5, 1), (1, 4)),
    ]
    knn, smoother, kstar = summarize(runs, TABLE_1["sonar"]).values()
    assert (knn["mean"], knn["sd"]) == pytest.approx((8 / 3, np.std([5, 2, 1], ddof=1)))
    assert knn["row_sd"] == pytest.approx((1 + math.sqrt(7)) / 3)
    assert (knn["k"], smoother["sigma"], kstar["ratio"], kstar["k_range"]) == (2, 0.1, 5, [1, 4])
    wins = [(one["wins"], one["significant_wins"]) for one in (knn, smoother, kstar)]
    assert wins == [(1, 0), (0, 0), (1, 1)]


def test_the_resampled_test_is_a_t_test_with_a_larger_variance():
    differences = np.random.default_rng(0).normal(1, 1, 24)
    corrected = stats.ttest_1samp(differences, 0).statistic / math.sqrt(1 + 24)
    assert resampled_p_value(differences) == pytest.approx(2 * stats.t.sf(corrected, 23))
    assert resampled_p_value(np.zeros(5)) == 1

from sklearn.utils.estimator_checks import parametrize_with_checks

from kstarnn import KStarNeighborsClassifier, KStarNeighborsRegressor


def expected_failures(estimator):
    if estimator.ratio != "auto":
        return {}
    reason = "Leave-one-out removes a row with its whole weight, but only one of its copies."
    return {
        "check_sample_weight_equivalence_on_dense_data": reason,
        "check_sample_weight_equivalence_on_sparse_data": reason,
    }


@parametrize_with_checks(
    [
        KStarNeighborsRegressor(),
        KStarNeighborsClassifier(),
        KStarNeighborsRegressor(ratio=1.0),
        KStarNeighborsClassifier(ratio=1.0),
        KStarNeighborsRegressor(metric="precomputed"),
    ],
    expected_failed_checks=expected_failures,
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)

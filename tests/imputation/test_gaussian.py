import numpy as np
from numpy.testing import assert_allclose

from kstarnn._imputation.gaussian import Gaussian

COVARIANCE = np.array(
    [[1, 0.8, 0.3, 0], [0.8, 1, 0.4, 0.1], [0.3, 0.4, 1, -0.5], [0, 0.1, -0.5, 1]]
)


def test_conditioning_agrees_with_the_textbook_formula():
    mean, row = np.array([1.0, 2, 3, 4]), np.array([np.nan, 2.5, np.nan, 3])
    conditional = Gaussian(mean, np.linalg.inv(COVARIANCE)).condition(row[None], np.array([2]))
    hidden, seen = [0, 2], [1, 3]
    slopes = COVARIANCE[np.ix_(hidden, seen)] @ np.linalg.inv(COVARIANCE[np.ix_(seen, seen)])
    spread = COVARIANCE[np.ix_(hidden, hidden)] - slopes @ COVARIANCE[np.ix_(seen, hidden)]
    assert_allclose(conditional.means[0, hidden], mean[hidden] + slopes @ (row - mean)[seen])
    assert_allclose(conditional.variances[0, hidden], spread.diagonal())
    assert_allclose(conditional.slopes[0, :, 0], [0, slopes[1, 0], 0, slopes[1, 1]])


def test_gaps_that_depend_on_another_column_do_not_bias_the_fit():
    rows = np.random.default_rng(0).multivariate_normal(np.zeros(4), COVARIANCE, 6000)
    rows[rows[:, 1] > 0.3, 0] = np.nan
    fitted = Gaussian.fit(rows)
    assert np.nanmean(rows[:, 0]) < -0.4
    assert_allclose(fitted.mean, 0, atol=0.06)
    assert_allclose(np.linalg.inv(fitted.precision), COVARIANCE, atol=0.08)

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from kstarnn._auto.local.covariance import JITTER
from kstarnn._auto.local.loss import LIKELIHOOD_SHARE, LeaveOneOutLoss, Minibatch
from kstarnn._auto.local.parameters import KernelObjective, Parameters, prior_mean, to_kernel
from kstarnn._auto.local.warp import Warp


def refitted_loss(initial, at, features, batch):
    """The loss by its definition: krige each row, or each group, from the others."""
    kernel = to_kernel(initial, at)
    metric, covariance = kernel.warp, kernel.covariance
    points, variance = metric.transform(features), np.exp(at.overall[2:4]).sum()
    smooth, rough = points * covariance.matern_scales, points * covariance.laplace_scales
    r, share = cdist(smooth, smooth), covariance.matern_share
    matrix = share * (1 + r) * np.exp(-r) + (1 - share) * np.exp(-cdist(rough, rough, "cityblock"))
    matrix = 1 + variance * (matrix + np.diag(covariance.nugget / batch.weights + JITTER))
    y, count = batch.targets, len(features)
    groups, residuals = np.arange(count) if batch.groups is None else batch.groups, y.copy()
    for group in set(groups):
        own, rest = groups == group, groups != group
        residuals[own] -= matrix[own][:, rest] @ np.linalg.solve(matrix[rest][:, rest], y[rest])
    squared = count / 2 * np.log((batch.weights @ residuals**2).mean())
    likelihood = np.linalg.slogdet(matrix)[1] + (y * np.linalg.solve(matrix, y)).sum(0).mean()
    part = LIKELIHOOD_SHARE if batch.groups is None else 0
    return (1 - part) * squared + part * likelihood / 2


@pytest.mark.parametrize("groups", [None, np.arange(30) // 3])
def test_gradient_matches_differences_of_refitted_losses(rng, groups):
    features = rng.normal(size=(30, 3))
    batch = Minibatch(rng.normal(size=(30, 2)) + features[:, :2], rng.uniform(0.5, 2, 30), groups)
    initial = Warp.standardizing(features)
    at = Parameters(*(field + 0.2 * rng.normal(size=field.shape) for field in prior_mean(3)))
    gradient = KernelObjective(initial, features, LeaveOneOutLoss(0.8)).gradient(
        at, np.arange(30), batch
    )
    for name, value, slope in zip(at._fields, at, gradient, strict=True):
        way = 1e-5 * rng.normal(size=value.shape)
        up, down = (
            refitted_loss(initial, at._replace(**{name: value + sign * way}), features, batch)
            for sign in (1, -1)
        )
        assert (slope * way).sum() == pytest.approx((up - down) / 2, rel=5e-3), name


def test_a_warp_interpolates_its_knots_and_slows_beyond_them():
    metric = Warp(np.array([[0.0, 1, 3, 3]]), np.array([[2.0, 1, 0]]), np.array([[0.5]]))
    points = metric.transform(np.array([[0.0], [0.5], [1], [2], [3], [6], [-3]]))
    beyond = 3 * np.arcsinh(1)
    np.testing.assert_allclose(points[:, 0], [0, 1, 2, 2.5, 3, 3 + beyond, -beyond])
    np.testing.assert_allclose(points[:, 1], points[:, 0] / 2)


def test_one_outlier_does_not_flatten_the_standardizing_warp(rng):
    features = rng.normal(size=(500, 1))
    features[0] = 1e9
    assert Warp.standardizing(features).transform(features[1:]).std() > 0.5

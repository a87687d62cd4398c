import numpy as np
import pytest

from kstarnn._auto.steering.tilt import REACH, tilt
from kstarnn._weights.blocks import Block


def tilted(weights, values, wanted):
    block = Block(np.arange(1), np.array([0, len(weights)]), None, None, weights, None)
    return tilt(block, values, np.atleast_2d(wanted))


@pytest.mark.parametrize("outputs", [1, 3])
def test_it_is_the_least_change_that_gives_the_estimate(rng, outputs):
    weights, values = rng.dirichlet(np.ones(12)) * 1.6 - 0.05, rng.normal(size=(12, outputs))
    wanted = weights @ values + 0.3
    # Least squares in changes that are scaled by the roots of the weights' sizes.
    roots, constraints = np.sqrt(np.abs(weights)), np.vstack([np.ones(12), values.T])
    change = roots * np.linalg.lstsq(constraints * roots, [0, *[0.3] * outputs])[0]
    np.testing.assert_allclose(tilted(weights, values, wanted), weights + change, atol=1e-9)


@pytest.mark.parametrize("spread", [0, 1e-9, 1e-3, 1])
@pytest.mark.parametrize("wanted", [-3, 10, 1e6])
def test_weights_stay_bounded_however_far_the_estimate_lies(rng, spread, wanted):
    weights = rng.dirichlet(np.ones(8))
    found = tilted(weights, spread * rng.normal(size=(8, 1)), float(wanted))
    assert found.sum() == pytest.approx(1)
    assert np.abs(found - weights).sum() <= REACH

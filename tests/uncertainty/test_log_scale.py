import numpy as np
import pytest

from kstarnn._uncertainty.residuals.log_scale import fit_log_scale


def test_the_scale_does_not_shrink_below_the_nearest_held_out_distance():
    rng = np.random.default_rng(0)
    distances = rng.uniform(1, 4, 500)
    errors = np.abs(rng.normal(scale=distances))
    model, _ = fit_log_scale(errors, [distances], [], 0, np.ones(500))
    at_zero, at_nearest, far = model([np.array([0, distances.min(), 4])], [])
    assert at_zero == pytest.approx(at_nearest)
    assert far > 2 * at_nearest

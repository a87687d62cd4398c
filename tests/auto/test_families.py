import numpy as np
import pytest
from scipy.special import log_softmax
from sklearn.metrics import mean_tweedie_deviance

from kstarnn._auto.families import Gamma, Gaussian, Multinomial, Poisson


def responses(family, rng):
    if family.has_dispersion:
        return family.response(rng.gamma(2, size=(20, 1)))
    n_classes = len(family.columns)
    return family.response(np.eye(n_classes)[rng.integers(n_classes, size=20)])


FAMILIES = [kind(np.arange(1), 2.0, 3.0) for kind in (Gaussian, Poisson, Gamma)]
FAMILIES += [Multinomial(np.arange(2)), Multinomial(np.arange(4))]


@pytest.mark.parametrize("family", FAMILIES, ids=lambda one: f"{one.name}-{one.n_scores}")
def test_derivatives_match_differences_of_the_loss(rng, family):
    response = responses(family, rng)
    scores, direction = rng.normal(size=(2, *response.shape))
    up, down = scores + 1e-5 * direction, scores - 1e-5 * direction
    gradient, diagonal = family.derivatives(scores, response)
    slopes = (family.loss(up, response) - family.loss(down, response)) / 2e-5
    np.testing.assert_allclose((gradient * direction).sum(axis=1), slopes, atol=1e-7)
    changes = (family.derivatives(up, response)[0] - family.derivatives(down, response)[0]) / 2e-5
    multiply = family.hessian_product(scores, response)
    np.testing.assert_allclose(multiply(direction), changes, atol=1e-7)
    first = np.tile(np.eye(family.n_scores)[0], (20, 1))
    if family.has_log_link:  # The curvature is the Hessian where the score is right.
        scores = np.log(response) if family.name == "poisson" else response
        diagonal = family.derivatives(scores, response)[1]
        multiply = family.hessian_product(scores, response)
    np.testing.assert_allclose(multiply(first)[:, 0], diagonal[:, 0])


@pytest.mark.parametrize(("kind", "power"), [(Poisson, 1), (Gamma, 2)])
def test_a_loss_is_half_the_deviance_relative_to_that_of_the_mean(rng, kind, power):
    y = rng.poisson(2, 50) + 0.1 * (power - 1)
    family, scores = kind.of(0, y, np.full(50, 1 / 50)), rng.normal(size=(50, 1))
    deviance = mean_tweedie_deviance(y, family.predict(scores)[:, 0], power=power)
    of_mean = mean_tweedie_deviance(y, np.full(50, y.mean()), power=power)
    loss = family.loss(scores, family.response(y[:, None])).mean()
    assert loss == pytest.approx(deviance / of_mean / 2)


@pytest.mark.parametrize("n_classes", [2, 4])
def test_the_multinomial_loss_is_the_log_loss(rng, n_classes):
    family, labels = Multinomial(np.arange(n_classes)), rng.integers(n_classes, size=20)
    logits = np.c_[np.zeros(20), 30 * rng.normal(size=(20, n_classes - 1))]
    scores = logits[:, -family.n_scores :]
    expected = log_softmax(logits, axis=1)
    np.testing.assert_allclose(family.predict(scores), np.exp(expected))
    losses = family.loss(scores, family.response(np.eye(n_classes)[labels]))
    np.testing.assert_allclose(losses, -expected[np.arange(20), labels], atol=1e-12)

import numpy as np
import pytest

from kstarnn._workflow.losses import suggest_loss

TARGETS = {
    "rare claims": (lambda rng: rng.poisson(0.3, 500), "poisson"),
    "visits": (lambda rng: rng.negative_binomial(2, 0.3, 500), "poisson"),
    "prices": (lambda rng: rng.lognormal(12, 0.6, 500).round(), "gamma"),
    "costs with zeros": (
        lambda rng: rng.exponential(size=500) * rng.integers(2, size=500),
        "poisson",
    ),
    "class codes": (lambda rng: rng.integers(5, size=500), None),
    "uneven codes from 1": (lambda rng: rng.choice(3, 500, p=[0.75, 0.15, 0.1]) + 1, None),
    "two classes": (lambda rng: rng.random(500) < 0.05, None),
    "ratings": (lambda rng: rng.choice(5, 500, p=[0.05, 0.1, 0.2, 0.35, 0.3]) + 1, None),
    "heights": (lambda rng: rng.normal(170, 9, 500), None),
    "heights with a slip": (lambda rng: np.append(rng.normal(170, 9, 500), 17000), None),
    "skewed changes": (lambda rng: rng.exponential(size=500) - 1, None),
}


@pytest.mark.parametrize("name", TARGETS)
def test_a_loss_is_suggested_only_for_counts_and_skewed_amounts(name):
    draw, expected = TARGETS[name]
    for seed in range(10):
        assert suggest_loss(draw(np.random.default_rng(seed)).astype(float)) == expected

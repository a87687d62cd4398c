"""The Shapley values of the GAM. It has no interactions, so they are its terms, less their mean."""

from typing import NamedTuple, Self

import numpy as np

from kstarnn._auto.base_models.gam.model import Gam


class AdditiveShap(NamedTuple):
    gam: Gam
    owners: np.ndarray  # The column of each feature.
    means: np.ndarray  # (terms, scores), over the background.

    @classmethod
    def of(cls, gam: Gam, owners: np.ndarray, background: np.ndarray, weights: np.ndarray) -> Self:
        terms = _terms(gam, background)
        # Measured from one row, so that a constant term is exactly its mean.
        return cls(gam, owners, terms[0] + np.einsum("i,ijk->jk", weights, terms - terms[0]))

    def add_values(self, features: np.ndarray, values: np.ndarray) -> None:
        """Add to `values`, which has the shape (rows, columns, scores)."""
        columns = self.owners[np.concatenate([self.gam.features, self.gam.effect_starts])]
        terms = _terms(self.gam, features) - self.means
        np.add.at(values.swapaxes(0, 1), columns, terms.swapaxes(0, 1))


def _terms(gam: Gam, features: np.ndarray) -> np.ndarray:
    """Return each spline and then each effect, in an array of shape (rows, terms, scores)."""
    knots = gam.knots
    splines = np.arange(len(knots))
    values = features[:, gam.features].clip(knots[:, 0], knots[:, -1])
    pieces = np.zeros(values.shape, np.intp)
    for inner_knots in knots.T[1:-1]:
        pieces += inner_knots < values
    starts = knots[splines, pieces]
    fractions = (values - starts) / (knots[splines, pieces + 1] - starts)
    lows = gam.heights[splines, pieces]
    heights = lows + fractions[..., None] * (gam.heights[splines, pieces + 1] - lows)
    effects = features[:, gam.effect_starts[:, None] + np.arange(len(gam.intercept))]
    return np.concatenate([heights, effects], axis=1)

"""Shapley values of the prediction f = h(s), where h is the inverse link with the clipping.

Most of the work is exact, and sampled paths estimate only what is left. There are three steps.

1. The values of the score s are those of its exact part, plus those of its remainder r, which are
   estimated from a few paths. Call them Phi(x). `scores.py` describes the two parts.

2. Between a background row b and the query x, the score is approximated by an additive one, which
   is right at both ends. With S the columns that have been changed to the query's,

       t(S) = s(b) + sum over j in S of (Phi_j(x) - Phi_j(b)).

   The values of h(t) need no model, so they are taken from many paths.

3. The same few paths as in step 1 correct that approximation. They estimate the values of

       h(s) - h(t) - J (s - t),

   where J is the mean slope of h. The last term is a control variate: s and t have the same values,
   so it adds nothing on average, and it cancels most of the noise.

Where h is linear and there is no local process, the result is exact and no path needs the model.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kstarnn._auto.contributions.paths import Blocks, Paths
from kstarnn._auto.contributions.scores import Scores, SplitScore
from kstarnn._auto.model import StackedModel
from kstarnn._explanations.background import Background, systematic_background

# The most evaluations of the model for one query. Four times as many would halve the noise.
# Without a local process, predictions are so cheap that the other steps count beside them.
_EVALUATIONS_WITH_PROCESS = 224
_EVALUATIONS_WITHOUT_PROCESS = 160
# Longer paths separate the columns better, and shorter ones start from more background rows.
_BLOCKS_PER_ROOT_OF_WIDTH = 1.5
_MOST_BLOCKS = 16
# Step 2 has about so many steps in all, on a number of paths between these bounds.
_ADDITIVE_STEPS = 16_000
_ADDITIVE_PATHS = (32, 256)
# The background's size affects only the first call. It is smaller if rows have many cells.
_BACKGROUND_ROWS = (256, 4096)
_BACKGROUND_CELLS = 1 << 22
_SLOPE_POINTS = 32
_SLOPE_STEP = 0.05  # In units of the score.
_CELLS_AT_ONCE = 1 << 18  # Of an array over queries, paths and columns. It then stays in the cache.
_MOST_ROWS_AT_ONCE = 32


class _Queries(NamedTuple):
    """What is known of some queries before any path is followed."""

    features: np.ndarray
    scores: Scores
    exact_values: np.ndarray  # (queries, columns, scores)


class StackShapley:
    """All queries get the same background and paths, so a row's values do not depend on others."""

    def __init__(self, model: StackedModel, owners: np.ndarray, n_columns: int) -> None:
        self._model = model
        self._owners = owners
        # Of two classes only the second is explained, and the first has the opposite values.
        self._is_binary = model.outputs.n_scores == 1 and model.training.width == 2
        self._explained = slice(1 if self._is_binary else 0, None)
        features = np.arange(len(owners))
        self._column_of_feature = sparse.csr_array(
            (np.ones(len(owners)), (features, owners)), (len(owners), n_columns)
        )
        n_scores = model.outputs.n_scores
        size = np.clip(_BACKGROUND_CELLS // (len(owners) * n_scores), *_BACKGROUND_ROWS)
        rows, weights = systematic_background(model.training, int(size))
        background = Background(model.point_features[model.unique.of_row[rows]], weights)
        self._score = SplitScore(model, owners, n_columns, background)
        self._background = described = self._describe(background.features)
        predictions = model.clipping(
            model.outputs.predict(described.scores.total, model.training.width)
        )
        self.base_values = weights @ predictions
        self._mean_remainder = weights @ described.scores.remainder
        self._exact_variance = described.exact_values.var(axis=0).sum() + 1e-300

        # The rows of the paths are balanced on whatever their steps are likely to depend on.
        exact = described.exact_values
        last_output = _standardized(predictions[:, -1:])[..., None]
        variables = [*map(_standardized, (exact, predictions, exact * last_output))]
        variables.append(_standardized(exact**2) / 2)
        n_paths = int(np.clip(_ADDITIVE_STEPS // n_columns, *_ADDITIVE_PATHS))
        self._many = Paths.draw(n_paths, n_columns, np.hstack(variables), weights)
        n_evaluations = _EVALUATIONS_WITHOUT_PROCESS
        if self._score.has_remainder:
            n_evaluations = _EVALUATIONS_WITH_PROCESS
            self._coordinates = self._score.coordinates(background.features)
            self._coordinate_variance = self._coordinates.var(axis=0).sum() + 1e-300
            variables.append(_standardized(self._coordinates))
            variables.append(_standardized(self._coordinates**2) / 2)
            variables.append(_standardized(described.scores.remainder) / 2)
        n_blocks = int(np.ceil(_BLOCKS_PER_ROOT_OF_WIDTH * np.sqrt(n_columns)))
        self._n_blocks = min(n_blocks, n_columns, _MOST_BLOCKS)
        n_paths = n_evaluations // max(self._n_blocks - 1, 1)
        self._few = Paths.draw(n_paths, n_columns, np.hstack(variables), weights)

        n_cells = max(len(self._many.rows), n_paths) * max(n_columns * n_scores, len(owners))
        self.rows_at_once = int(np.clip(_CELLS_AT_ONCE // n_cells, 1, _MOST_ROWS_AT_ONCE))

    def shapley_values(self, features: np.ndarray, predictions: np.ndarray) -> np.ndarray:
        """Return values of shape (queries, columns, outputs) that lead to the `predictions`."""
        queries = self._describe(features)
        variances = self._step_variances(queries)
        score_values = queries.exact_values
        shares = _shares(variances.mean(axis=1))[..., None]
        totals = None
        if self._score.has_remainder:
            blocks, (totals, remainders) = self._follow(queries, variances)
            sampled = blocks.steps(remainders, variances).mean(axis=1)
            missing = queries.scores.remainder - self._mean_remainder - sampled.sum(axis=1)
            score_values = score_values + sampled + shares * missing[:, None]

        steps = self._additive_steps(queries, score_values, shares)
        values = steps.mean(axis=1)

        gaps = score_values[:, None] - self._start_values(self._few, shares)
        slopes, bends = self._slopes(gaps)
        if bends.any():
            if totals is None:
                blocks, (totals, _) = self._follow(queries, variances * bends[:, None, None])
            values[bends] += self._correction(blocks, totals, gaps, slopes)[bends]

        # The paths' rows are a sample of the background, so their mean prediction differs a
        # little from the base value. The columns share that by the sizes of their steps.
        sizes = np.abs(steps).mean(axis=1)
        score_sizes = np.abs(score_values).sum(axis=2, keepdims=True)
        sizes = np.where(sizes.any(axis=1, keepdims=True), sizes, score_sizes)  # All are clipped.
        missing = (predictions - self.base_values)[:, self._explained] - values.sum(axis=1)
        values += _shares(sizes) * missing[:, None]
        return np.concatenate([-values, values], axis=2) if self._is_binary else values

    def _describe(self, features: np.ndarray) -> _Queries:
        return _Queries(features, self._score(features), self._score.exact_values(features))

    def _step_variances(self, queries: _Queries) -> np.ndarray:
        """Guess the relative square of each step, in an array of shape (queries, paths, columns).

        A step is large if the column's exact values differ, or its coordinates in the kernel.
        """
        rows = self._few.rows
        gaps = queries.exact_values[:, None] - self._background.exact_values[rows]
        variances = np.square(gaps).sum(axis=3) / self._exact_variance
        if self._score.has_remainder:
            gaps = self._score.coordinates(queries.features)[:, None] - self._coordinates[rows]
            variances += self._sum_by_column(np.square(gaps)) / self._coordinate_variance
        differs = queries.features[:, None] != self._background.features[rows]
        return variances * (self._sum_by_column(differs) > 0)

    def _sum_by_column(self, by_feature: np.ndarray) -> np.ndarray:
        n_features = by_feature.shape[2]
        sums = by_feature.reshape(-1, n_features) @ self._column_of_feature[:n_features]
        return np.ascontiguousarray(sums).reshape(*by_feature.shape[:2], -1)

    def _follow(self, queries: _Queries, variances: np.ndarray) -> tuple[Blocks, list[np.ndarray]]:
        """Evaluate the model along the few paths. Return their blocks, with s and r on them."""
        rows = self._few.rows
        blocks = Blocks(self._few, np.sqrt(variances), self._n_blocks)
        starts = self._background.features[rows]
        between = self._score(blocks.mixed_rows(queries.features, starts, self._owners))
        parts = zip(self._background.scores, between, queries.scores, strict=True)
        return blocks, [blocks.along(first[rows], inner, last) for first, inner, last in parts]

    def _start_values(self, paths: Paths, shares: np.ndarray) -> np.ndarray:
        """Return Phi(b) for each path. The columns take `shares` of a background row's r."""
        exact = self._background.exact_values[paths.rows]
        if not self._score.has_remainder:
            return exact[None]
        remainders = self._background.scores.remainder[paths.rows] - self._mean_remainder
        return exact + shares[:, None] * remainders[:, None]

    def _additive_steps(
        self, queries: _Queries, score_values: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        """Return the steps of h(t), in an array of shape (queries, paths, columns, outputs)."""
        starts = self._start_values(self._many, shares)
        # Over the whole background these have a mean of 0. Giving the sample the same mean
        # removes its error wherever h is linear.
        gaps = score_values[:, None] - (starts - starts.mean(axis=1, keepdims=True))
        n_queries, n_paths, n_columns, n_scores = gaps.shape
        scores = np.zeros((n_queries, n_paths, n_columns + 1, n_scores))
        np.cumsum(self._many.in_order(gaps), axis=2, out=scores[:, :, 1:])
        scores += queries.scores.total[:, None, None] - scores[:, :, -1:]
        return self._many.by_column(np.diff(self._inverse_link(scores), axis=2))

    def _slopes(self, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return J, of shape (queries, scores, outputs), and whether h bends for each query."""
        paths = np.arange(_SLOPE_POINTS) % len(self._few.rows)
        fractions = (np.arange(_SLOPE_POINTS) + 0.5) / _SLOPE_POINTS
        changed = self._few.positions[paths] + 0.5 < gaps.shape[2] * fractions[:, None]
        starts = self._background.scores.total[self._few.rows[paths]]
        points = (starts + (gaps[:, paths] * changed[..., None]).sum(axis=2))[:, :, None]
        step = _SLOPE_STEP * np.eye(gaps.shape[3])
        slopes = self._inverse_link(points + step) - self._inverse_link(points - step)
        bends = np.ptp(slopes, axis=1) > 1e-6 * np.abs(slopes).max(axis=1)
        return slopes.mean(axis=1) / (2 * _SLOPE_STEP), bends.any(axis=(1, 2))

    def _correction(
        self, blocks: Blocks, scores: np.ndarray, gaps: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray:
        """Return the values of step 3, given s along the `blocks`."""
        additive = np.repeat(scores[:, :, :1], blocks.count + 1, axis=2)
        additive[:, :, 1:] += blocks.totals(gaps).cumsum(axis=2)
        errors = self._inverse_link(scores) - self._inverse_link(additive)
        errors -= (scores - additive) @ slopes[:, None]
        return _shrunken_mean(blocks.steps(errors, np.square(gaps).sum(axis=3)))

    def _inverse_link(self, scores: np.ndarray) -> np.ndarray:
        """Apply h along the last axis. Clipping barely moves a probability, so that is left out."""
        model = self._model
        flat = model.outputs.predict(scores.reshape(-1, scores.shape[-1]), model.training.width)
        if model.clipping.class_starts is None:
            flat.clip(model.clipping.low, model.clipping.high, out=flat)
        return flat[:, self._explained].reshape(*scores.shape[:-1], -1)


def _shrunken_mean(steps: np.ndarray) -> np.ndarray:
    """Average over the paths, and shrink toward zero as far as the paths disagree."""
    forward, backward = np.split(steps, 2, axis=1)
    pairs = (forward + backward) / 2
    means = pairs.mean(axis=1)
    pairs /= np.abs(pairs).max(axis=(1, 2, 3), keepdims=True).clip(1e-300)  # Lest squares overflow.
    signal = np.square(pairs.mean(axis=1)).sum(axis=(1, 2))
    noise = pairs.var(axis=1).sum(axis=(1, 2)) / pairs.shape[1]
    return means * (signal / (signal + noise + 1e-300))[:, None, None]


def _shares(sizes: np.ndarray) -> np.ndarray:
    """Scale to a sum of 1 over the columns, which are the second axis, unless all are zero."""
    totals = sizes.sum(axis=1, keepdims=True)
    return np.divide(sizes, totals, out=np.zeros(sizes.shape), where=totals > 0)


def _standardized(values: np.ndarray) -> np.ndarray:
    """Return a matrix with a row for each of `values`, whose variances add up to 1."""
    matrix = values.reshape(len(values), -1)
    matrix = matrix / (np.abs(matrix).max() or 1.0)  # So that no square overflows.
    return (matrix - matrix.mean(axis=0)) / (np.sqrt(matrix.var(axis=0).sum()) or 1.0)

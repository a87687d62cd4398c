"""Adjusting a comparable's target for how it differs from the query.

With F the model, and F_i its estimate when training row i is held out,

    adjusted_i = y_i + F(query) - F_i(x_i),    or under a log link    y_i * F(query) / F_i(x_i).

Neither estimate uses the exact-match lookup. A row that the model cannot tell from the query is not
adjusted, since the two estimates would then differ only by the rows that they learned from.

To divide the adjustment among the columns, the comparable is turned into the query one column at a
time, and each column is credited with the change in the estimate. The mean over one order of the
columns and its reverse is the Shapley value wherever columns interact at most in pairs. Row i is no
neighbor on that path, so its own noise is not credited to a column. But only the final base models
are kept, so the path does not quite run from F_i(x_i) to F(query). What is left over is shared
among the columns in proportion to the sizes of their parts.
"""

from dataclasses import replace

import numpy as np
from scipy.special import exprel

from kstarnn._auto.comparables.cells import Cells, TrainingCells
from kstarnn._auto.dataset import NO_FOLD
from kstarnn._auto.local.leave_out import LeaveOut
from kstarnn._auto.model import StackedModel
from kstarnn._auto.queries import Batch, EncodedRows
from kstarnn._auto.source import AutoSource
from kstarnn._runtime.threads import run_tasks

_ROWS_AT_ONCE = 1024  # Of the paths. More share the cost of the calls, and take more memory.


class Adjuster:
    """Keeps F_i(x_i). Unless `fit` left it, it is computed when row i is first a comparable."""

    def __init__(self, model: StackedModel, cells: TrainingCells) -> None:
        self._model = model
        self._cells = cells
        training = model.training
        self._held_out = np.zeros((len(training), training.width))
        self._is_known = np.zeros(len(training), bool)
        self._is_logged = np.array([family.has_log_link for family in model.outputs.families])
        if (scores := model.validation_scores) is not None:
            estimates = model.outputs.predict(scores.values, training.width)
            self._held_out[scores.rows] = self._link(model.clipping(estimates))
            self._is_known[scores.rows] = True
        # A table of one record, however often repeated, leaves nothing to predict it from.
        groups = training.holdout_groups
        self._can_hold_out = training.can_hold_out and (
            groups is None or np.ptp(groups[training.usable]) > 0
        )

    def shifts(
        self,
        source: AutoSource,
        encoded: EncodedRows,
        queries: Cells,
        owners: np.ndarray,
        rows: np.ndarray,
    ) -> np.ndarray:
        """Return each adjustment on the scale of the link. Row `rows[i]` is for `owners[i]`."""
        estimates = source.find(replace(encoded, keys=None)).predict(self._model.training.targets)
        shifts = self._link(estimates)[owners] - self._held_out_estimates(source, rows)
        shifts[self._cells.indistinguishable(queries, owners, rows)] = 0.0
        return shifts

    def adjusted(self, rows: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        targets = self._model.training.targets[rows]
        if not self._is_logged.any():
            return targets + shifts
        factors = np.exp(shifts * self._is_logged)
        return np.where(self._is_logged, targets * factors, targets + shifts)

    def parts(
        self,
        source: AutoSource,
        queries: Cells,
        owners: np.ndarray,
        rows: np.ndarray,
        shifts: np.ndarray,
    ) -> np.ndarray:
        """Return each column's part of adjusted minus target, as (pairs, columns, outputs)."""
        model = self._model
        n_columns = queries.codes.shape[1]
        parts = np.zeros((len(rows), n_columns, shifts.shape[1]))
        differs = np.column_stack(
            [self._cells.differ(column, queries, owners, rows) for column in range(n_columns)]
        )
        unequal = np.flatnonzero(differs.any(axis=1))
        step = max(1, _ROWS_AT_ONCE // n_columns)
        walker = _Walker(source, np.unique(rows) if self._can_hold_out else rows[:0])

        def divide(start: int) -> None:
            pairs = unequal[start : start + step]
            path = _Path(differs[pairs])
            features, pair_of_step = path.features(
                model.point_features[model.unique.of_row[rows[pairs]]],
                queries.features[owners[pairs]],
                model.feature_map.column_of_feature,
            )
            estimates = self._link(walker.predict(features, rows[pairs][pair_of_step]))
            parts[pairs] = _completed(path.changes(estimates), differs[pairs], shifts[pairs])

        run_tasks(divide, range(0, len(unequal), step), source.n_jobs)
        # Under a log link, y * (exp(s) - 1) = y * exprel(s) * s, and the parts add up to s.
        slopes = self._model.training.targets[rows] * exprel(shifts * self._is_logged)
        return parts * np.where(self._is_logged, slopes, 1.0)[:, None]

    def _held_out_estimates(self, source: AutoSource, rows: np.ndarray) -> np.ndarray:
        """Return F_i(x_i) on the scale of the link."""
        needed = np.unique(rows[~self._is_known[rows]])
        if len(needed):
            if self._can_hold_out:
                lookup = source.find_held_out(needed)
            else:
                lookup = source.find(self._cells.take(needed).features)
            self._held_out[needed] = self._link(lookup.predict(self._model.training.targets))
            self._is_known[needed] = True
        return self._held_out[rows]

    def _link(self, estimates: np.ndarray) -> np.ndarray:
        if not self._is_logged.any():
            return estimates
        return np.where(self._is_logged, np.log(estimates.clip(1e-100)), estimates)


class _Walker:
    """Predicts rows with the final models, each without one training row among its neighbors."""

    def __init__(self, source: AutoSource, rows: np.ndarray) -> None:
        self._unique = source.model.unique.without(rows)
        self._predictor = source.predictor_among(self._unique)
        # A model of format 1 has no coefficients, and predicts from its neighbors alone.
        has_neighbors = self._predictor.needs_neighbors or not source.model.coefficients
        self._hides_rows = has_neighbors and len(rows) > 0

    def predict(self, features: np.ndarray, without: np.ndarray) -> np.ndarray:
        leave_out = LeaveOut.nothing(self._unique)
        batch = Batch(np.arange(len(features)), EncodedRows(features), NO_FOLD, leave_out)
        if not self._hides_rows:
            return self._predictor.predict(batch)
        leave_out = leave_out._replace(positions=np.searchsorted(self._unique.held_out, without))
        search = self._predictor.search(batch._replace(leave_out=leave_out))
        return self._predictor.predict(batch, search)


class _Path:
    """For each pair with m unequal columns, a loop of 2m rows from the comparable to the query.

    The first m steps give those columns the query's values in order, and the next m give them back
    in the same order. Read backward, the second half is the path in the reverse order.
    """

    def __init__(self, differs: np.ndarray) -> None:
        self._differs = differs
        self._ranks = np.cumsum(differs, axis=1) - 1
        self._counts = differs.sum(axis=1)
        self._starts = np.cumsum(2 * self._counts) - 2 * self._counts

    def features(
        self, comparables: np.ndarray, queries: np.ndarray, column_of_feature: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the features of every row of the loops, and the pair that it belongs to."""
        pairs = np.repeat(np.arange(len(self._counts)), 2 * self._counts)
        steps = (np.arange(len(pairs)) - self._starts[pairs])[:, None]
        ranks = self._ranks[pairs]
        is_changed = (ranks < steps) & (steps <= ranks + self._counts[pairs, None])
        is_comparable = (self._differs[pairs] & ~is_changed)[:, column_of_feature]
        return np.where(is_comparable, comparables[pairs], queries[pairs]), pairs

    def changes(self, estimates: np.ndarray) -> np.ndarray:
        """Return the mean change that each column makes, as (pairs, columns, outputs)."""
        pairs, columns = np.nonzero(self._differs)
        ranks = self._ranks[pairs, columns]
        counts = self._counts[pairs]

        def after(steps: np.ndarray) -> np.ndarray:
            return estimates[self._starts[pairs] + steps % (2 * counts)]

        forward = after(ranks + 1) - after(ranks)
        backward = after(counts + ranks) - after(counts + ranks + 1)
        changes = np.zeros((*self._differs.shape, estimates.shape[1]))
        changes[pairs, columns] = (forward + backward) / 2
        return changes


def _completed(changes: np.ndarray, differs: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Make each pair's `changes` add up to its shift. If all are 0, unequal columns share it."""
    sizes = np.abs(changes)
    sizes = np.where(sizes.any(axis=1, keepdims=True), sizes, differs[:, :, None])
    totals = sizes.sum(axis=1, keepdims=True)
    shares = sizes / np.where(totals > 0, totals, 1.0)
    return changes + shares * (shifts - changes.sum(axis=1))[:, None]

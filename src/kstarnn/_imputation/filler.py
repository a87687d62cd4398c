"""Filling a table of floats, in which a category is the number of its level and a gap is NaN."""

import threading
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from kstarnn._imputation.axes import Axes, Category, Quantity
from kstarnn._imputation.donors import Donors, Panel, encode, margins
from kstarnn._imputation.gaussian import Gaussian
from kstarnn._imputation.learning import Lesson, learn
from kstarnn._runtime.threads import run_tasks, single_threaded_blas

Part = TypeVar("Part")

QUANTITY, LEVEL, NAME = "quantity", "level", "name"
"""A column's role. A name, such as an identifier or free text, tells nothing of other columns."""

# A table of more coordinates gives each column a Gaussian of its own, over the most correlated.
_MOST_SHARED, _MOST_INFORMING = 96, 40
_SAMPLE, _SAMPLE_PER_COLUMN = 3000, 200
_QUERIES_AT_ONCE = 1024
_CACHED_CELLS = 1 << 25  # Of panels and indexes, which spare later calls from building them.


class ColumnRule(NamedTuple):
    """All that was learned of one column."""

    columns: tuple[int, ...]  # Itself and those that inform it, in order.
    gaussian: Gaussian
    lesson: Lesson


class Filler:
    """Holds the training rows. Each column's rule is learned when it is first needed."""

    def __init__(self, values: np.ndarray, roles: Sequence[str]) -> None:
        self.values, self.roles = values, roles
        self.rules: dict[int, ColumnRule] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what can be rebuilt. An index suits only one kind of CPU."""
        return {"values": self.values, "roles": self.roles, "rules": self.rules}

    @cached_property
    def axes(self) -> list[Axes]:
        seen = (column[~np.isnan(column)] for column in self.values.T)
        pairs = zip(self.roles, seen, strict=True)
        return [Quantity(one) if role == QUANTITY else Category(one) for role, one in pairs]

    def learn(self, columns: Iterable[int], n_jobs: int | None) -> None:
        wanted = [at for at in columns if at not in self.rules and self.is_informed(at)]
        with single_threaded_blas():
            run_tasks(self._learn, wanted, n_jobs)

    def fill(self, values: np.ndarray, gaps: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """Return `values` with an estimate wherever `gaps` is true."""
        filled, columns = values.copy(), np.flatnonzero(gaps.any(axis=0)).tolist()
        self.learn(columns, n_jobs)

        def work(at: int) -> None:
            filled[gaps[:, at], at] = self._estimate(at, values[gaps[:, at]])

        with single_threaded_blas():
            run_tasks(work, columns, n_jobs)
        return filled

    def is_informed(self, at: int) -> bool:
        """Is there anything to learn of this column? If not, it gets its typical value."""
        return self.axes[at].varies and any(other != at for other in self._informing)

    def _estimate(self, at: int, values: np.ndarray) -> np.ndarray:
        axes = self.axes[at]
        estimates = np.full(len(values), axes.typical)
        if at not in self.rules:
            return estimates
        columns, gaussian, lesson = self.rules[at]
        values = values[:, columns]
        donors = self._cache.get(
            at, lambda: Donors(self._panel(columns, gaussian), columns.index(at), lesson.relevance)
        )
        informed = np.flatnonzero(~np.isnan(values).all(axis=1))
        for start in range(0, len(informed), _QUERIES_AT_ONCE):
            rows = informed[start : start + _QUERIES_AT_ONCE]
            shortlist = donors.shortlist(values[rows])
            weights = margins(shortlist.distances(donors.scales))
            weights /= weights.sum(axis=1, keepdims=True)
            correction = np.tensordot(lesson.shares, shortlist.corrections(weights), 1)
            offered = self.values[shortlist.rows, at]
            estimates[rows] = axes.decode(shortlist.guide + correction, offered, weights)
        return estimates

    def _learn(self, at: int) -> None:
        columns = tuple(sorted({at, *self._informers(at)}))
        panel = self._panel(columns)
        self.rules[at] = ColumnRule(columns, panel.gaussian, learn(panel, columns.index(at)))

    def _panel(self, columns: tuple[int, ...], gaussian: Gaussian | None = None) -> Panel:
        def build() -> Panel:
            axes, values = [self.axes[at] for at in columns], self.values[:, columns]
            fitted = gaussian or Gaussian.fit(encode(axes, values[_sample(~np.isnan(values))]))
            return Panel(axes, np.ascontiguousarray(values), fitted)

        return self._cache.get(columns, build)

    def _informers(self, at: int) -> list[int]:
        widths = np.array([self.axes[other].width for other in self._informing])
        if widths.sum() <= _MOST_SHARED:
            return self._informing
        rows = _sample(~np.isnan(self.values[:, [at]]))
        target = np.nan_to_num(self.axes[at].encode(self.values[rows, at])).astype(np.float32)
        links = np.abs(target.T @ self._coordinates[rows]).max(axis=0)
        order = np.argsort(-np.maximum.reduceat(links, np.cumsum(widths) - widths), kind="stable")
        chosen = order[np.cumsum(widths[order]) <= _MOST_INFORMING]
        return [self._informing[place] for place in chosen]

    @cached_property
    def _informing(self) -> list[int]:
        return [at for at, role in enumerate(self.roles) if role != NAME and self.axes[at].varies]

    @cached_property
    def _coordinates(self) -> np.ndarray:
        axes = [self.axes[at] for at in self._informing]
        return np.nan_to_num(encode(axes, self.values[:, self._informing])).astype(np.float32)

    @cached_property
    def _cache(self) -> "_Cache":
        width = min(sum(one.width for one in self.axes), _MOST_SHARED)
        return _Cache(max(2, _CACHED_CELLS // (len(self.values) * width)))


def _sample(seen: np.ndarray) -> np.ndarray:
    """Draw rows that have a value, among them enough that have each rarely filled column."""
    order = np.random.default_rng(0).permutation(np.flatnonzero(seen.any(axis=1)))
    chosen = (seen[order] & (seen[order].cumsum(axis=0) <= _SAMPLE_PER_COLUMN)).any(axis=1)
    chosen[:_SAMPLE] = True
    return np.sort(order[chosen])


class _Cache:
    """Keeps the first few things that it builds. Two threads never build the same one."""

    def __init__(self, room: int) -> None:
        self._room, self._parts = room, dict[Hashable, Any]()
        self._locks: dict[Hashable, threading.Lock] = {}

    def get(self, key: Hashable, build: Callable[[], Part]) -> Part:
        with self._locks.setdefault(key, threading.Lock()):
            if key in self._parts:
                return self._parts[key]
            part = build()
            if len(self._parts) < self._room:
                self._parts[key] = part
            return part

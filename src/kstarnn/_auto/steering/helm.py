"""Steering at work: an estimate from the guide and the neighbours, and weights that give it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kstarnn._auto.guides.link import ClassLink
from kstarnn._auto.inquiry import Inquiry
from kstarnn._auto.kriging.guard import guard
from kstarnn._auto.merging import merge
from kstarnn._auto.steering.rake import LEAST_WEIGHT, SiteClasses
from kstarnn._auto.steering.state import Steering
from kstarnn._auto.steering.tilt import tilt
from kstarnn._auto.steering.twins import TwinTable
from kstarnn._auto.view import View
from kstarnn._training_set.unique_points import UniquePoints
from kstarnn._uncertainty.residuals.limits import find_limits
from kstarnn._weights.blocks import Block, Targets

# Parts of the weight before the adjustment, where the learned views have 1. Similar rows are the
# best evidence, but at the extremes only rows of like score may lie beyond the estimate.
_RESIDUAL_PART, _SCORE_PART = 0.5, 0.125


class Consultation(NamedTuple):
    """What the guide and the views say of some queries."""

    features: np.ndarray | None  # Of new rows. A held-out row may not meet its twins.
    scores: np.ndarray
    near: Block  # From the learned views, or with none from the score view.
    lead: View  # It measures the distances that users see.
    points: np.ndarray  # The queries, in `lead`.
    residual: Block | None = None  # From the residual view.


@dataclass(frozen=True)
class Helm:
    """Steering among some sites, which have `features`."""

    steering: Steering
    unique: UniquePoints
    features: np.ndarray

    @property
    def needs_neighbors(self) -> bool:
        """Whether the estimate depends on them."""
        return any(self.steering.shares[1:]) or self.steering.guide is None or self._has_grown

    @property
    def is_exact(self) -> bool:
        """Whether the weights of new rows always give `probabilities`."""
        link = self.steering.link
        return isinstance(link, ClassLink) and len(link.sizes) == 1

    def signals(self, found: Consultation) -> list[np.ndarray]:
        """Return what each of the `Shares` multiplies."""
        link, near = self.steering.link, found.near
        local = link.scores(link.outcomes(near.average(self._tame_targets)))
        if self.steering.guide is None:
            return [np.zeros_like(local), local, np.zeros_like(local)]
        signals = [found.scores, local, near.average(self._errors)]
        if (residual := found.residual) is not None:
            # An error that is local, to a week or a street, says nothing of a query far away.
            nearest = np.minimum.reduceat(residual.distances, residual.indptr[:-1])
            signals.append(residual.average(self._errors) * np.exp(-(nearest**2))[:, None])
        return signals

    def estimate(
        self, features: np.ndarray | None, scores: np.ndarray, found: Consultation | None
    ) -> np.ndarray:
        """Return a value for each column of the targets."""
        shares, link, width = self.steering.shares, self.steering.link, self.unique.rows.width
        signals = self.signals(found) if found and self.needs_neighbors else [scores]
        wanted = link.targets(np.sum(list(map(np.multiply, shares, signals)), axis=0), width)
        if found and self._has_grown:
            local, novelty = found.near.average(self._tame_targets), self._novelty(found.near)
            if isinstance(link, ClassLink):  # Of a class that came later, the guide knows nothing.
                local = local.clip(0, 1)
                novelty = np.where(np.isin(np.arange(width), link.columns), novelty, 1.0)
            wanted += novelty * (local - wanted)
        if features is not None and self._twins is not None:
            matched, means = self._twins.match(features)
            wanted[matched] += self._twins.twins.share * (means - wanted[matched])
        return wanted

    def probabilities(self, wanted: np.ndarray) -> np.ndarray:
        """Return each class's total weight, without working out the weights."""
        return self._classes.reachable(wanted)

    def steer(self, found: Consultation, like: Block | None, inquiry: Inquiry) -> Block:
        """Adjust the weights, so that they give the estimate. `like` is from the score view."""
        wanted, parts = self.estimate(found.features, found.scores, found), [(found.near, 1.0)]
        for block, part in (found.residual, _RESIDUAL_PART), (like, _SCORE_PART):
            if block is not None and part:
                parts.append((found.lead.measure(found.points, block, self._places), part))
        factor = len(parts) / sum(part for _, part in parts)  # Merging takes the mean.
        blocks = [block._replace(weights=block.weights * (part * factor)) for block, part in parts]
        link = self.steering.link
        if isinstance(link, ClassLink):
            blocks = [one._replace(weights=np.maximum(one.weights, LEAST_WEIGHT)) for one in blocks]
            if (lacking := self._classes.lacking(blocks, inquiry)).rows.size:
                blocks.append(found.lead.measure(found.points, lacking, self._places))
            block = merge(blocks, len(self.unique.total_weights))
            return block._replace(weights=self._classes.rake(block, wanted))
        block = merge(blocks, len(self.unique.total_weights))
        weights = tilt(block, self._outcomes.take(block.rows, axis=0), link.outcomes(wanted))
        sizes = np.abs(block.weights)
        convex = sizes / np.repeat(block.sums(sizes), block.counts)
        safe = guard(block._replace(weights=weights), convex, self.unique, self._limits)
        return block._replace(weights=safe)

    def _novelty(self, near: Block) -> np.ndarray:
        """Return how far the neighbours overrule the guide: fully where all were added later."""
        sizes = np.abs(near.weights)
        return (near.sums(sizes * self._added[near.rows]) / near.sums(sizes))[:, None] ** 2

    @property
    def _has_grown(self) -> bool:
        return len(self.unique.rows) > self.steering.fitted_rows

    @cached_property
    def _places(self) -> np.ndarray:
        """The real site at which each site or remainder lies."""
        unique = self.unique
        return np.append(np.arange(unique.count), unique.of_row[unique.held_out]).astype(np.int32)

    @cached_property
    def _added(self) -> np.ndarray:
        later = np.arange(len(self.unique.rows)) >= self.steering.fitted_rows
        return self.unique.means(later[:, None].astype(np.float64))[:, 0]

    @cached_property
    def _tame_targets(self) -> Targets:
        return self.unique.means(self.unique.rows.winsorized.targets)

    @cached_property
    def _outcomes(self) -> np.ndarray:
        return self.steering.link.outcomes(self.unique.mean_targets)

    @cached_property
    def _limits(self) -> np.ndarray:
        rows = self.unique.rows
        return np.transpose([find_limits(values) for values in rows.targets[rows.usable].T])

    @cached_property
    def _errors(self) -> np.ndarray:
        link = self.steering.link
        expected = self.unique.means(link.expected(self.steering.scores))
        return link.error_scale * (link.outcomes(self._tame_targets) - expected)

    @cached_property
    def _classes(self) -> SiteClasses:
        return SiteClasses.of(self.unique)

    @cached_property
    def _twins(self) -> TwinTable | None:
        twins = self.steering.twins
        return None if twins is None else TwinTable.of(twins, self.features, self.unique)

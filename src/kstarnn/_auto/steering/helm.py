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
from kstarnn._training_set.sites import Sites
from kstarnn._weights.blocks import Block, Targets

# Before the adjustment, rows of like score have this part of the weight. Similar rows are the
# better evidence, but at the extremes none of them may lie beyond the estimate.
_SCORE_PART = 0.125


class Consultation(NamedTuple):
    """What the guide and the views say of some queries. All distances are those of `lead`."""

    features: np.ndarray | None  # Of new rows. A held-out row may not meet its twins.
    scores: np.ndarray
    near: Block  # From the learned views, or with none from the score view.
    lead: View
    points: np.ndarray  # The queries, in `lead`.
    like: Block | None = None  # From the score view.


@dataclass(frozen=True)
class Helm:
    """Steering among some sites, which have `features`."""

    steering: Steering
    sites: Sites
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
        return self._signals(found.scores, found.near)

    def probabilities(
        self, features: np.ndarray, scores: np.ndarray, near: Block | None
    ) -> np.ndarray:
        """Return each class's total weight, without working out the weights."""
        return self._classes.reachable(self._estimate(features, scores, near))

    def steer(self, found: Consultation, inquiry: Inquiry) -> Block:
        """Adjust the weights that were found, so that they give the estimate."""
        wanted, blocks = self._estimate(*found[:3]), [found.near]
        if found.like is not None:  # Merging takes the mean.
            pairs = (found.near, 2 - 2 * _SCORE_PART), (found.like, 2 * _SCORE_PART)
            blocks = [block._replace(weights=block.weights * part) for block, part in pairs]
        link = self.steering.link
        if isinstance(link, ClassLink):
            blocks = [one._replace(weights=np.maximum(one.weights, LEAST_WEIGHT)) for one in blocks]
            if (lacking := self._classes.lacking(blocks, inquiry)).rows.size:
                blocks.append(found.lead.measure(found.points, lacking, lacking.rows))
            block = merge(blocks, len(self.sites.masses))
            return block._replace(weights=self._classes.rake(block, wanted))
        block = merge(blocks, len(self.sites.masses))
        weights = tilt(block, self._outcomes.take(block.rows, axis=0), link.outcomes(wanted))
        sizes = np.abs(block.weights)
        convex = sizes / np.repeat(block.sums(sizes), block.counts)
        return block._replace(weights=guard(block._replace(weights=weights), convex, self.sites))

    def _signals(self, scores: np.ndarray, near: Block) -> list[np.ndarray]:
        link = self.steering.link
        local = link.scores(link.outcomes(near.average(self._tame_targets)))
        if self.steering.guide is None:
            return [np.zeros_like(local), local, np.zeros_like(local)]
        return [scores, local, near.average(self._errors)]

    def _estimate(
        self, features: np.ndarray | None, scores: np.ndarray, near: Block | None
    ) -> np.ndarray:
        """Return a value for each column of the targets."""
        shares, link, width = self.steering.shares, self.steering.link, self.sites.rows.width
        signals = self._signals(scores, near) if near and self.needs_neighbors else [scores]
        wanted = link.targets(np.sum(list(map(np.multiply, shares, signals)), axis=0), width)
        if near is not None and self._has_grown:
            local, novelty = near.average(self._tame_targets), self._novelty(near)
            if isinstance(link, ClassLink):  # Of a class that came later, the guide knows nothing.
                local = local.clip(0, 1)
                novelty = np.where(np.isin(np.arange(width), link.columns), novelty, 1.0)
            wanted += novelty * (local - wanted)
        if features is not None and self._twins is not None:
            matched, means = self._twins.match(features)
            wanted[matched] += self._twins.twins.share * (means - wanted[matched])
        return wanted

    def _novelty(self, near: Block) -> np.ndarray:
        """Return how far the neighbours overrule the guide: fully where all were added later."""
        sizes = np.abs(near.weights)
        return (near.sums(sizes * self._added[near.rows]) / near.sums(sizes))[:, None] ** 2

    @property
    def _has_grown(self) -> bool:
        return len(self.sites.rows) > self.steering.fitted_rows

    @cached_property
    def _added(self) -> np.ndarray:
        later = np.arange(len(self.sites.rows)) >= self.steering.fitted_rows
        return self.sites.means(later[:, None].astype(np.float64))[:, 0]

    @cached_property
    def _tame_targets(self) -> Targets:
        return self.sites.means(self.sites.rows.tamed.targets)

    @cached_property
    def _outcomes(self) -> np.ndarray:
        return self.steering.link.outcomes(self.sites.mean_targets)

    @cached_property
    def _errors(self) -> np.ndarray:
        link = self.steering.link
        expected = self.sites.means(link.expected(self.steering.scores))
        return link.error_scale * (link.outcomes(self._tame_targets) - expected)

    @cached_property
    def _classes(self) -> SiteClasses:
        return SiteClasses.of(self.sites)

    @cached_property
    def _twins(self) -> TwinTable | None:
        twins = self.steering.twins
        return None if twins is None else TwinTable.of(twins, self.features, self.sites)

"""Steering at work: an estimate from the guide and the views, and weights that give it."""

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
from kstarnn._auto.view import View
from kstarnn._training_set.sites import Sites
from kstarnn._weights.blocks import Block, Targets

# Before the adjustment, each view has its share of the estimate as its part of the weight. Yet
# similar rows are the better evidence, and rows of like score must be there for the extremes.
_LEAST_PLAIN_PART, _SCORE_PART = 0.5, 0.125


class Consultation(NamedTuple):
    """What the guide and each view say of some queries. All distances are those of `lead`."""

    scores: np.ndarray
    near: Block  # From the plain views, or with none from the score view.
    residual: Block | None
    like: Block | None  # From the score view.
    lead: View
    points: np.ndarray  # The queries, in `lead`.


@dataclass(frozen=True)
class Helm:
    """Steering among some sites."""

    steering: Steering
    sites: Sites

    def signals(self, found: Consultation) -> list[np.ndarray]:
        """Return what each of the `Shares` multiplies."""
        link, nothing = self.steering.link, np.zeros((len(found.scores), self.steering.link.width))
        local = link.scores(link.outcomes(found.near.average(self._tame_targets)))
        if self.steering.guide is None:
            return [nothing, local, nothing, nothing]
        errors = [nothing if one is None else one.average(self._errors) for one in found[1:3]]
        return [found.scores, local, *errors]

    def steer(self, found: Consultation, inquiry: Inquiry) -> Block:
        shares, link = self.steering.shares, self.steering.link
        scores = shares.guide * found.scores
        if any(shares[1:]) or self.steering.guide is None:
            scores = sum(map(np.multiply, shares, self.signals(found)))
        plain = max(shares.neighbors + shares.correction, _LEAST_PLAIN_PART)
        parts = [(found.near, plain), (found.residual, shares.residual), (found.like, _SCORE_PART)]
        used = [(block, part) for block, part in parts if block is not None]
        factor = len(used) / sum(part for _, part in used)  # Merging takes the mean.
        blocks = [block._replace(weights=block.weights * (part * factor)) for block, part in used]
        if isinstance(link, ClassLink):
            return self._for_classes(blocks, link.probabilities(scores), found, inquiry)
        block = merge(blocks, len(self.sites.masses))
        if self._has_grown:
            local = link.outcomes(found.near.average(self._tame_targets))
            scores = scores + self._novelty(found.near) * (local - scores)
        weights = tilt(block, self._outcomes.take(block.rows, axis=0), scores)
        sizes = np.abs(block.weights)
        convex = sizes / np.repeat(block.sums(sizes), block.counts)
        return block._replace(weights=guard(block._replace(weights=weights), convex, self.sites))

    def _for_classes(
        self, blocks: list[Block], outputs: list[np.ndarray], found: Consultation, inquiry: Inquiry
    ) -> Block:
        link, classes = self.steering.link, self._classes
        assert isinstance(link, ClassLink)
        wanted = np.zeros((len(found.scores), self.sites.rows.width))
        wanted[:, link.columns] = np.hstack(outputs)
        if self._has_grown:
            local = found.near.average(self.sites.mean_targets).clip(0, 1)
            mixed = wanted + self._novelty(found.near) * (local - wanted)
            wanted = local  # Of a class that came later, the guide can say nothing.
            wanted[:, link.columns] = mixed[:, link.columns]
        blocks = [one._replace(weights=np.maximum(one.weights, LEAST_WEIGHT)) for one in blocks]
        if (lacking := classes.lacking(blocks, inquiry)).rows.size:
            blocks.append(found.lead.measure(found.points, lacking, lacking.rows))
        block = merge(blocks, len(self.sites.masses))
        return block._replace(weights=classes.rake(block, wanted))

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

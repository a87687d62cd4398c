"""What steering has learned."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kstarnn._auto.guides.guide import Guide
from kstarnn._auto.guides.link import ClassLink, Link
from kstarnn._auto.metric.lens import Lens
from kstarnn._auto.steering.twins import Twins
from kstarnn._search.appending import append
from kstarnn._training_set.rows import TrainingSet


class Shares(NamedTuple):
    """How much each signal counts in the estimate, on the scale of the scores."""

    guide: float  # The guide's score for the query.
    neighbors: float = 0.0  # The weighted mean target of its neighbours.
    correction: float = 0.0  # The guide's weighted mean error on those neighbours.
    residual: float = 0.0  # The same in the residual view, fading as its neighbours lie far off.


@dataclass(frozen=True)
class Steering:
    """Plain data. A blend builds the views of its lenses."""

    link: Link
    guide: Guide | None
    scores: np.ndarray  # For each training row, from a guide that never saw it. No columns without.
    shares: Shares
    fitted_rows: int  # Later ones were added, and the guide knows nothing of them.
    score_lens: Lens | None = None  # Its features are the scores.
    twins: Twins | None = None
    residual_lens: Lens | None = None  # Learned on what the guide gets wrong.

    def scores_of(self, features: np.ndarray) -> np.ndarray:
        return features[:, :0] if self.guide is None else self.guide.scores(features)

    def grown(self, scores: np.ndarray, old: TrainingSet, new: TrainingSet) -> "Steering":
        """Take in the scores of more rows, whose new classes may have moved the old ones."""
        link = self.link
        if isinstance(link, ClassLink) and new.width != old.width:
            triples = zip(new.coding.starts, new.coding.classes, old.coding.classes, strict=False)
            moves = [start + np.searchsorted(now, before) for start, now, before in triples]
            link = ClassLink(np.concatenate(moves)[link.columns], link.sizes)
        more = append(self.scores, scores) if self.guide else np.empty((len(new), 0))
        return replace(self, link=link, scores=more)

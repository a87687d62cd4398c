"""Steering: the link, the shares, and the lenses of its two views, and twins."""

from typing import Any

import numpy as np

from kstarnn._auto.encoding.encoders import Encoding
from kstarnn._auto.guides.link import ClassLink, Link, NumberLink
from kstarnn._auto.guides.shares import LARGEST_SHARE
from kstarnn._auto.steering.state import Shares, Steering
from kstarnn._auto.steering.twins import Twins
from kstarnn._model_file.auto.guides import describe_guide, restore_guide
from kstarnn._model_file.auto.lenses import describe_lens, restore_lens
from kstarnn._model_file.fields import HUGE, Fields
from kstarnn._training_set.coding import ClassCoding
from kstarnn._training_set.rows import TrainingSet


def describe_steering(steering: Steering) -> dict[str, Any]:
    link = steering.link
    return {
        "link": {"classes": link.columns} if isinstance(link, ClassLink) else vars(link),
        "guide": steering.guide and describe_guide(steering.guide),
        "row_scores": steering.scores,
        "shares": steering.shares._asdict(),
        "fitted_rows": steering.fitted_rows,
        "score_view": steering.score_lens and describe_lens(steering.score_lens),
        "residual_view": steering.residual_lens and describe_lens(steering.residual_lens),
        "twins": steering.twins and steering.twins._asdict(),
    }


def restore_steering(record: Fields, rows: TrainingSet, encoding: Encoding) -> Steering:
    link = _restore_link(record.record("link"), rows)
    guide = by_score = residual = twins = None
    if record.has("guide"):
        guide = restore_guide(record.record("guide"), encoding, link.width)
        by_score = restore_lens(record.record("score_view"), link.width, link.width)
        if record.has("residual_view"):
            most = encoding.width + len(guide.additive.owners)
            residual = restore_lens(record.record("residual_view"), encoding.width, most)
    if record.has("twins"):
        features = record.record("twins").array(
            "features", np.int64, (None,), 0, encoding.width - 1
        )
        twins = Twins(features, record.record("twins").number("share", 0, 1))
    shape = (len(rows), link.width if guide else 0)
    scores = record.array("row_scores", np.float64, shape, -HUGE, HUGE)
    shares = (record.record("shares").number(name, 0, LARGEST_SHARE) for name in Shares._fields)
    fitted_rows = record.integer("fitted_rows", 1, len(rows))
    return Steering(link, guide, scores, Shares(*shares), fitted_rows, by_score, twins, residual)


def _restore_link(record: Fields, rows: TrainingSet) -> Link:
    if not isinstance(rows.coding, ClassCoding):
        center = record.array("center", np.float64, (rows.width,))
        return NumberLink(center, record.array("spread", np.float64, (rows.width,), 5e-324))
    columns = record.array("classes", np.int64, (None,), 0, rows.width - 1)
    link = ClassLink.of(columns, rows.coding)
    if (np.diff(columns) <= 0).any() or 0 in link.sizes or not link.width:
        record.refuse("classes", "does not list some classes of each output, in order")
    return link

"""Find training rows that may be mislabelled, because their neighbours contradict them."""

import numpy as np

from kstarnn._explanations.frames import Columns, row_columns
from kstarnn._uncertainty.conformal import Conformal


def suspects(conformal: Conformal) -> Columns:
    """Return the columns of `suspect_labels`, for every row."""
    training = conformal.training
    training.check_can_hold_out()
    batches = map(conformal.outlier_scores, conformal.held_out_parts(np.arange(len(training))))
    predictions, scores = (np.concatenate(column) for column in zip(*batches, strict=True))
    order = np.argsort(-scores, kind="stable")
    return {
        **row_columns(training, order),
        "target": training.coding.spell(training.coding.compact(training.targets)[order]),
        "prediction": predictions[order],
        "score": scores[order],
    }

"""Fitting the guides fold by fold, so that each example is scored by models that never saw it."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from kstarnn._auto.encoding.encoders import Categories, Encoder, Encoding
from kstarnn._auto.examples import Examples, Split
from kstarnn._auto.guides.additive import Additive, Term
from kstarnn._auto.guides.design import Design, learn_terms
from kstarnn._auto.guides.guide import Guide
from kstarnn._auto.guides.linear import LinearFits
from kstarnn._auto.guides.link import Link
from kstarnn._auto.guides.stacking import add_trees
from kstarnn._auto.guides.words import Words
from kstarnn._columns.column import Column
from kstarnn._runtime.threads import map_tasks

# Fewer rows cannot tell a guide's worth, and each score and each output costs a share of the fit.
FEWEST_ROWS, _MOST_SCORES, _MOST_OUTPUTS = 40, 128, 8
# Up to so many levels, a column's flags serve as well as an effect would.
_FEW_LEVELS = 4
_PROBES = 256
_MOST_CELLS = 4_000_000  # Of the table that the additive guide learns from. It bounds the memory.


class Guided(NamedTuple):
    """A guide, and what it says of each training row. For an example, that is out of fold."""

    guide: Guide
    features: np.ndarray  # With the effects.
    scores: np.ndarray
    width: int  # How many of the first features a metric may use.
    probes: np.ndarray  # (2, pairs) of training rows

    def strengths(self, encoding: Encoding) -> np.ndarray:
        """Return the mean squared change in score when a feature is taken from another row."""
        guide, (own, other) = self.guide, self.features[self.probes]
        before, strengths = guide.scores(own), np.empty(own.shape[1])
        for feature in range(len(strengths)):
            kept, own[:, feature] = own[:, feature].copy(), other[:, feature]
            strengths[feature] = np.mean((guide.scores(own) - before) ** 2)
            own[:, feature] = kept
        # A guide uses a column's effect in place of its codes.
        of_columns = np.bincount(np.append(encoding.owners, guide.additive.owners), strengths)
        coded = np.flatnonzero(encoding.is_code)
        strengths[coded] = of_columns[encoding.owners[coded]]
        return strengths[: self.width]


def fit_guide(
    columns: Sequence[Column],
    encoding: Encoding,
    features: np.ndarray,
    examples: Examples,
    link: Link,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> Guided | None:
    """Return None where there is too little to learn from, or too much to score."""
    too_wide = link.width > _MOST_SCORES or len(link.spans) > _MOST_OUTPUTS
    if too_wide or len(examples) < FEWEST_ROWS or not examples.varies:
        return None
    sample = examples.sample(max(_MOST_CELLS // features.shape[1], 10_000), rng)
    own = [column.take(sample.rows) for column in columns]
    terms = _terms(own, encoding, link.width)
    # A level's effect stands in for its codes. Trees can also use its flag, and curves need not.
    labeled = [at for at, one in enumerate(encoding.encoders) if isinstance(one, Categories)]
    uncoded = ~(encoding.is_code & np.isin(encoding.owners, labeled))
    numeric = np.flatnonzero(uncoded & ~np.isin(encoding.owners, list(terms)))
    design = Design(features[sample.rows], numeric, own, terms)
    if not design.kinds.size or len(sample.splits()) < len(examples.splits()):
        return None
    additive, folds = _fit_additive(LinearFits(design, link, sample), n_jobs)
    del design
    extended = additive.extend(features, columns)
    scores = additive.scores(extended)
    for fold, split in zip(folds, examples.splits(), strict=True):
        rows = examples.rows[split.test]
        held_out = fold.extend(features[rows], [column.take(rows) for column in columns])
        extended[rows], scores[rows] = held_out, fold.scores(held_out)
    inputs = np.append(np.flatnonzero(uncoded), np.arange(features.shape[1], extended.shape[1]))
    guide, scores = add_trees(additive, scores, extended, inputs, examples, link, rng, n_jobs)
    texts = sum(_is_text(own, encoding.encoders[at]) for at, own in terms.items())
    width = features.shape[1] + texts * link.width
    return Guided(guide, extended, scores, width, rng.choice(examples.rows, (2, _PROBES)))


def _terms(columns: Sequence[Column], encoding: Encoding, width: int) -> dict[int, list[Term]]:
    """Return the terms of each column that gets an effect. Free text comes first."""
    found = {
        at: learn_terms(column, width)
        for at, (column, encoder) in enumerate(zip(columns, encoding.encoders, strict=True))
        if isinstance(encoder, Categories) and np.count_nonzero(column.counts()) > _FEW_LEVELS
    }
    order = sorted(found, key=lambda at: not _is_text(found[at], encoding.encoders[at]))
    return {at: found[at] for at in order if found[at]}


def _is_text(terms: Sequence[Term], encoder: Encoder) -> bool:
    """Whether a metric needs the column's effect, having no code for it.

    Where values recur, an effect would mislead: it is equal within a fold, and so would lead
    held-out rows to the very rows that their guide has not seen.
    """
    return any(isinstance(term, Words) for term in terms) and not encoder.codes.size


def _fit_additive(fits: LinearFits, n_jobs: int | None) -> tuple[Additive, list[Additive]]:
    """Return the guide for new rows, and one for the test rows of each split."""
    splits, forward = fits.examples.splits(), fits.examples.forward
    everything = [Split.of_all(len(fits.examples))] if forward else []
    with warnings.catch_warnings():  # Stopping early is one more penalty, and is judged as one.
        warnings.simplefilter("ignore", ConvergenceWarning)
        scales = fits.choose_scales()
        found = map_tasks(lambda split: fits.fit(scales, split.train), splits + everything, n_jobs)
    serving = zip(*found[-1 if forward else 0 :], strict=True)
    mean = fits.design.model(*(np.mean(parts, axis=0) for parts in serving))
    return mean, [fits.design.model(*one) for one in found[: len(splits)]]

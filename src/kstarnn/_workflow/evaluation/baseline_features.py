"""Turn dates and free text into numeric features, so that the baselines can use them too."""

import polars as pl
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.utils.extmath import randomized_svd

from kstarnn._columns.kinds import TEXT
from kstarnn._workflow.training import TrainingTable

_N_COMPONENTS = 30
_MAX_VOCABULARY = 20_000


def baseline_features(
    training: TrainingTable, queries: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame, list[int]]:
    """Return the features of the training rows and of the queries, and their constraints.

    A constraint is 1 or -1 for a monotonic feature, and otherwise 0. Every transformation is
    fitted on the training rows alone.
    """
    n_train = training.design.size
    names = [column.name for column in training.columns]
    both = pl.concat([training.values[names].filter(training.labeled), queries[names]])
    parts: list[pl.Series] = []
    directions = {}
    for column in training.columns:
        values = both[column.name]
        if column.name in training.monotonic:
            directions[len(parts)] = training.monotonic[column.name]
            parts.append(values)
        elif column.kind == TEXT:
            parts += _text_features(values, n_train)
        elif values.dtype == pl.Datetime:
            parts += [values, *_calendar_features(values, n_train)]
        else:
            parts.append(values)
    frame = pl.DataFrame({str(at): part for at, part in enumerate(parts)})
    return (
        frame.head(n_train),
        frame.slice(n_train),
        [directions.get(at, 0) for at in range(len(parts))],
    )


def _calendar_features(dates: pl.Series, n_train: int) -> list[pl.Series]:
    """Return the day of the year, the weekday and the hour, where they vary in training."""
    parts = dates.dt.ordinal_day(), dates.dt.weekday(), dates.dt.hour()
    return [part for part in parts if part.head(n_train).drop_nulls().n_unique() > 1]


def _text_features(cells: pl.Series, n_train: int) -> list[pl.Series]:
    """Return the leading components of a truncated SVD of TF-IDF (latent semantic analysis)."""
    if not cells.head(n_train).str.contains(r"[\p{L}\d]{2}").any():
        return [cells]
    texts = cells.fill_null("").to_list()
    vectorizer = TfidfVectorizer(sublinear_tf=True, max_features=_MAX_VOCABULARY)
    tfidf = vectorizer.fit_transform(texts[:n_train])
    _, singular_values, components = randomized_svd(
        tfidf, min(_N_COMPONENTS, *tfidf.shape), random_state=0
    )
    # Drop components that are only rounding error, which standardising would magnify.
    components = components[singular_values > 1e-6 * singular_values[0]]
    return list(map(pl.Series, (vectorizer.transform(texts) @ components.T).T))

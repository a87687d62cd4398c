"""Dates and free text as the numbers that a careful user would make of them for the peers."""

import polars as pl
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.utils.extmath import randomized_svd

from kstarnn._columns.kinds import TEXT
from kstarnn._workflow.training import TrainingTable

_TOPICS = 30
_WORDS = 20_000


def peer_columns(
    training: TrainingTable, queries: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the training rows and the queries. Only the former are learned from."""
    size, names = training.design.size, [column.name for column in training.columns]
    both = pl.concat([training.values[names].filter(training.labeled), queries[names]])
    parts: list[pl.Series] = []
    for column in training.columns:
        values = both[column.name]
        if column.kind == TEXT:
            parts += _topics(values, size)
        elif values.dtype == pl.Datetime:
            parts += [values, *_calendar(values, size)]
        else:
            parts.append(values)
    frame = pl.DataFrame({str(at): part for at, part in enumerate(parts)})
    return frame.head(size), frame.slice(size)


def _calendar(dates: pl.Series, size: int) -> list[pl.Series]:
    parts = dates.dt.ordinal_day(), dates.dt.weekday(), dates.dt.hour()
    return [part for part in parts if part.head(size).drop_nulls().n_unique() > 1]


def _topics(cells: pl.Series, size: int) -> list[pl.Series]:
    """Return the leading singular directions of the words' TF-IDF."""
    if not cells.head(size).str.contains(r"[\p{L}\d]{2}").any():
        return [cells]
    texts = cells.fill_null("").to_list()
    words = TfidfVectorizer(sublinear_tf=True, max_features=_WORDS)
    known = words.fit_transform(texts[:size])
    _, sizes, topics = randomized_svd(known, min(_TOPICS, *known.shape), random_state=0)
    # A direction that is only rounding would be scaled up to count like the others.
    topics = topics[sizes > 1e-6 * sizes[0]]
    return list(map(pl.Series, (words.transform(texts) @ topics.T).T))

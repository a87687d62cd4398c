"""The data sets of the search benchmark."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer

from benchmarks.common.embeddings import film_titles


class Case(NamedTuple):
    """`make()` returns the training points and the queries. No ratio means the tuned one."""

    name: str
    make: Callable[[], tuple]
    ratio: float | None
    metric: str = "euclidean"


def gaussian(rows, columns, queries, dtype=np.float32):
    points = np.random.default_rng(0).standard_normal((rows + queries, columns), dtype=dtype)
    return points[:rows], points[rows:]


def clustered(rows, columns, queries):
    rng = np.random.default_rng(0)
    centers = 4 * rng.standard_normal((100, columns), dtype=np.float32)
    noise = rng.standard_normal((rows + queries, columns), dtype=np.float32)
    points = centers[rng.integers(100, size=rows + queries)] + noise
    return points[:rows], points[rows:]


def surface(rows, queries):
    """64 columns that are smooth functions of 4."""
    rng = np.random.default_rng(0)
    hidden = rng.standard_normal((rows + queries, 4))
    points = np.sin(hidden @ rng.standard_normal((4, 64)) / 2 + rng.uniform(0, 6, 64))
    return points[:rows].astype(np.float32), points[rows:].astype(np.float32)


def documents(rows, queries):
    """TF-IDF of 100 words a document, from 50,000 with Zipf's frequencies."""
    rng, total = np.random.default_rng(0), rows + queries
    frequency = 1 / np.arange(10, 50_010)
    words = rng.choice(50_000, 100 * total, p=frequency / frequency.sum()).astype(np.int32)
    owners = np.repeat(np.arange(total, dtype=np.int32), 100)
    counts = sparse.csr_matrix((np.ones(len(words)), (owners, words)), shape=(total, 50_000))
    points = TfidfTransformer().fit_transform(counts)
    return points[:rows], points[rows:]


def table(path):
    """Standardised columns; a fifth of the rows are the queries. The targets come third."""
    frame = pd.read_csv(path).sample(frac=1, random_state=0)
    points = frame.drop(columns="target").to_numpy(np.float64)
    points = np.ascontiguousarray((points - points.mean(0)) / np.maximum(points.std(0), 1e-12))
    rows = len(points) * 4 // 5
    return points[:rows], points[rows:], frame["target"].to_numpy()[:rows]


def cases(suite: Path) -> list[Case]:
    generated = [
        Case("1,000,000 x 3", lambda: gaussian(1_000_000, 3, 200_000), 12),
        Case("200,000 x 8", lambda: gaussian(200_000, 8, 20_000), 2),
        Case("100,000 x 32", lambda: gaussian(100_000, 32, 10_000), 0.7),
        Case("100,000 x 128", lambda: gaussian(100_000, 128, 10_000), 0.7),
        Case("50,000 x 768", lambda: gaussian(50_000, 768, 5_000), 0.7),
        Case("float64, 1,000,000 x 3", lambda: gaussian(1_000_000, 3, 200_000, np.float64), 12),
        Case("float64, 100,000 x 128", lambda: gaussian(100_000, 128, 10_000, np.float64), 0.7),
        Case("clustered, 100,000 x 32", lambda: clustered(100_000, 32, 10_000), 0.7),
        Case("clustered, 100,000 x 128", lambda: clustered(100_000, 128, 10_000), 0.7),
        Case("4-d surface, 100,000 x 64", lambda: surface(100_000, 10_000), 1),
        Case("cosine, 100,000 x 128", lambda: gaussian(100_000, 128, 10_000), 10, "cosine"),
        Case("Manhattan, 200,000 x 4", lambda: gaussian(200_000, 4, 20_000), 3, "manhattan"),
        Case("Manhattan, 50,000 x 32", lambda: gaussian(50_000, 32, 2_000), 0.15, "manhattan"),
        Case("sparse TF-IDF, 50,000 x 50,000", lambda: documents(50_000, 2_000), 20, "cosine"),
    ]
    paths = (suite / "regression" / f"{name}.csv.gz" for name in ("protein", "kin40k", "elevators"))
    real = [Case(p.name.split(".")[0], lambda p=p: table(p), None) for p in paths if p.exists()]
    titles = "film titles, 51,007 x 384"
    real += [Case(titles, film_titles, None), Case(f"{titles}, few neighbours", film_titles, 6)]
    return generated + real

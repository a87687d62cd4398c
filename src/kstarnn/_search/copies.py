"""Finding identical points. A search would return every copy, so many are better pooled."""

import numpy as np

_SAMPLE = 1024


def typical_copies(points: np.ndarray) -> float:
    """Estimate how many rows equal a row drawn at random."""
    size = min(len(points), _SAMPLE)
    sample = points[np.random.default_rng(0).choice(len(points), size, replace=False)]
    # Copies agree in any sum of columns, and a few rows that only seem to do no harm.
    with np.errstate(over="ignore", invalid="ignore"):
        keys = (sample * np.sqrt(np.arange(2.0, 2 + sample.shape[1]))).sum(axis=1)
    counts = np.unique(keys, return_counts=True)[1]
    return 1 + float(counts @ (counts - 1)) / max(size * (size - 1), 1) * (len(points) - 1)


def find_sites(points: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct (point, label) pairs. Return a row of each, and each row's number."""
    parts = (np.ascontiguousarray(points), labels.astype(np.int64)[:, None])
    records = np.hstack([part.view(np.uint8) for part in parts])
    keys = records.view(f"V{records.shape[1]}").ravel()
    _, firsts, sites = np.unique(keys, return_index=True, return_inverse=True)
    return firsts, sites

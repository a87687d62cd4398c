"""The approximate search against the exact scan, on clustered vectors of 128 dimensions.

python -m benchmarks.approximate [--rows 500000] [--queries 10000] [--graphs]

--graphs compares faiss's HNSW and USearch instead, by CPU time on one thread. It needs usearch.
"""

import argparse
import time
from functools import partial

import numpy as np
from scipy import sparse

from benchmarks.common.timing import in_turn, seconds
from kstarnn import KStarNeighborsClassifier

WIDTH = 128


def round_clusters(rng, rows, count):
    centers, cluster = rng.normal(size=(count, WIDTH)), rng.integers(count, size=rows)
    return np.float32(centers)[cluster] + 0.5 * rng.standard_normal((rows, WIDTH), "f4"), cluster


def overlapping(rng, rows):
    """Like learned embeddings, these vary along far fewer directions than they have columns."""
    centers, cluster = rng.normal(size=(200, 24)), rng.integers(200, size=rows)
    hidden = np.float32(centers)[cluster] + 0.6 * rng.standard_normal((rows, 24), "f4")
    points = hidden @ np.float32(rng.normal(size=(24, WIDTH)) / 24**0.5)
    return points + 0.05 * rng.standard_normal((rows, WIDTH), "f4"), cluster


DATA = {
    "1,000 round": partial(round_clusters, count=1000),
    "100 round": partial(round_clusters, count=100),
    "200 overlapping": overlapping,
}


def problem(name, rows, queries):
    """Return X, y and queries. A tenth of the labels are drawn at random."""
    rng = np.random.default_rng(0)
    points, cluster = DATA[name](rng, rows + queries)
    labels = np.where(rng.random(len(points)) < 0.1, rng.integers(10, size=len(points)), cluster)
    return points[:rows], labels[:rows] % 10, points[rows:]


def ratios(X, y):
    """Return the ratio that gives about 20 neighbours, and the one that tuning chooses."""
    model = KStarNeighborsClassifier(algorithm="approximate").fit(X, y)
    curve = model.tuning_curve_
    return curve["ratio"][np.abs(curve["mean_k"] - 20).argmin()], model.ratio_


def recovered(exact_weights, found):
    return exact_weights.multiply(found != 0).sum() / exact_weights.shape[0]


def compare(name, rows, queries):
    X, y, Q = problem(name, rows, queries)
    for ratio in ratios(X, y):
        models = {
            algorithm: KStarNeighborsClassifier(ratio, algorithm=algorithm)
            for algorithm in ("brute", "approximate")
        }
        build = {key: seconds(partial(model.fit, X, y)) for key, model in models.items()}
        exact, found = (model.neighborhoods(Q[:1000]) for model in models.values())
        spent = in_turn({key: partial(model.predict, Q) for key, model in models.items()}, 3)
        saved = (spent["brute"] - spent["approximate"]) / queries
        pays = (build["approximate"] - build["brute"]) / saved
        print(
            f"| {name} | {exact.k.mean():.0f} | {build['approximate']:.1f} s "
            f"| {1e6 * spent['approximate'] / queries:.0f} µs "
            f"| {spent['brute'] / spent['approximate']:.1f}x "
            f"| {recovered(exact.weights, found.weights):.4f} "
            f"| {f'{round(pays, -3):,.0f} queries' if saved > 0 else 'never'} |",
            flush=True,
        )


def cpu(run):
    start = time.process_time()
    result = run()
    return time.process_time() - start, result


def faiss_hnsw(X):
    import faiss

    faiss.omp_set_num_threads(1)
    index = faiss.IndexHNSWFlat(WIDTH, 16)
    index.add(X)

    def search(Q, count):
        index.hnsw.efSearch = count
        return index.search(Q, count)[1]

    return search


def usearch_hnsw(X):
    from usearch.index import Index

    index = Index(ndim=WIDTH, metric="l2sq", dtype="f32", connectivity=16, expansion_add=40)
    index.add(np.arange(len(X)), X, threads=1)

    def search(Q, count):
        index.expansion_search = count
        return index.search(Q, count, threads=1).keys.astype(np.int64)

    return search


def compare_graphs(name, rows):
    """Give each graph the fewest candidates that recover 0.99, and charge it for no re-ranking."""
    X, y, Q = problem(name, rows, 2000)
    ratio = ratios(X, y)[0]
    model = KStarNeighborsClassifier(ratio, algorithm="brute", n_jobs=1).fit(X, y)
    exact = model.neighborhoods(Q).weights
    scan = cpu(partial(model.predict, Q))[0]

    def report(label, build, spent, share):
        print(
            f"| {name} | {label} | {build:.0f} s | {scan / spent:.1f}x | {share:.4f} |", flush=True
        )

    build = cpu(partial(model.set_params(algorithm="approximate").fit, X, y))[0]
    share = recovered(exact, model.neighborhoods(Q).weights)
    report("cells", build, cpu(partial(model.predict, Q))[0], share)
    for label, make in (("faiss HNSW", faiss_hnsw), ("USearch", usearch_hnsw)):
        build, search = cpu(partial(make, X))
        for count in (32, 48, 64, 96, 128, 192, 256, 512):
            spent, keys = cpu(partial(search, Q, count))
            cells = (np.arange(len(Q)).repeat(count), keys.ravel().clip(0, rows - 1))
            share = recovered(exact, sparse.csr_array((np.ones(keys.size), cells), exact.shape))
            if share >= 0.99:
                break
        report(f"{label}, {count} candidates", build, spent, share)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=500_000)
    parser.add_argument("--queries", type=int, default=10_000)
    parser.add_argument("--graphs", action="store_true")
    options = parser.parse_args()
    if options.graphs:
        print("| clusters | index | build | speed against exact | weight recovered |")
        print("| --- " * 5 + "|")
        for name in ("1,000 round", "200 overlapping"):
            compare_graphs(name, options.rows)
        return
    print(
        "| clusters | mean k | build | query | speed against exact | weight recovered | pays from |"
    )
    print("| --- " * 7 + "|")
    for name in DATA:
        compare(name, options.rows, options.queries)


if __name__ == "__main__":
    main()

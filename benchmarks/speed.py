"""Fit plus predict beside scikit-learn, cKDTree, pykdtree and faiss, taken in turn.

python -m benchmarks.speed [--only TEXT] [--plot FILE]

The last column is the share of our time that the search's multiplications would take at the CPU's
peak rate. For each query, a dense scan multiplies every training value, as a byte. A sparse scan
multiplies the nonzero values in the query's nonzero columns, in float64. A tree multiplies the
values in the leaves that it reads, also in float64, and here each node that it reads counts as one
more leaf.
"""

import argparse
import platform
import warnings
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
from joblib import cpu_count
from scipy import sparse
from threadpoolctl import threadpool_info

from benchmarks.common.peak import peak_byte_rate, peak_float_rate
from benchmarks.common.speed_cases import cases
from benchmarks.common.speed_peers import peers_for
from benchmarks.common.timing import in_turn, seconds
from kstarnn import DataWarning, KStarNeighborsRegressor
from kstarnn._estimators.fitted_state import fitted_state
from kstarnn._search.tree.build import LEAF
from kstarnn._weights.rules import kstar_rule

PEERS = ("scikit-learn", "cKDTree", "pykdtree", "faiss")
# A peer that looks this much slower than another, and not quick, is timed on a few queries only.
HOPELESS, QUICK_SECONDS = 4, 5


def estimate(run, Q):
    """Extrapolate the time of `run(Q)` from one query and from a hundredth of them."""
    count = max(50, Q.shape[0] // 100)
    fixed, some = seconds(lambda: run(Q[:1])), seconds(lambda: run(Q[:count]))
    return fixed + max(some - fixed, 0) * Q.shape[0] / count


def count_products(model, X, Q):
    """Return the kind of number that the search multiplies, and how many products it takes."""
    if sparse.issparse(X):
        return "float64", X.getnnz(axis=0).astype(float) @ Q.getnnz(axis=0)
    if model.algorithm_ == "brute":
        return "byte", X.size * len(Q)
    reads = fitted_state(model).source.indexed.index.work(Q[:2000], kstar_rule(model.ratio_))
    return "float64", reads * LEAF * Q.size


def measure(case, repeats, threads):
    X, Q, *targets = case.make()
    y = targets[0] if targets else np.random.default_rng(0).normal(size=X.shape[0])
    ratio = case.ratio or KStarNeighborsRegressor().fit(X, y).ratio_

    def ours(algorithm, queries=Q):
        model = KStarNeighborsRegressor(ratio=ratio, metric=case.metric, algorithm=algorithm)
        model.fit(X, y).predict(queries)
        return model

    model = ours("auto")
    k = max(1, round(model.neighborhoods(Q[:2000]).k.mean()))
    peers = {
        name: partial(peer, X, y, k=k, metric=case.metric, threads=threads)
        for name, peer in peers_for(X, case.metric).items()
    }
    guesses = {name: estimate(peer, Q) for name, peer in peers.items()}
    # faiss changes method with the number of queries, so a few would misjudge it.
    sure = {"faiss"} if X.shape[0] * Q.shape[0] < 2e9 else set()
    limit = max(HOPELESS * min(guesses.values()), QUICK_SECONDS)
    timed = [name for name in peers if guesses[name] < limit or name in sure]
    runs = {"auto": partial(ours, "auto"), **{name: partial(peers[name], Q) for name in timed}}
    if not sparse.issparse(X):
        other = partial(ours, "brute" if model.algorithm_ == "tree" else "tree")
        other(Q[:50])
        guesses["other"] = estimate(other, Q)
        if guesses["other"] < max(HOPELESS * seconds(runs["auto"]), 1):
            runs["other"] = other
        runs["same"] = partial(ours, model.algorithm_)
    return k, model.algorithm_, in_turn(runs, repeats), guesses, count_products(model, X, Q)


def describe(threads):
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.split(": ")[1] for line in lines if line.startswith("model name")]
    print(f"{names[0] if names else platform.processor()}, {threads} threads")
    packages = ("numba", "scikit-learn", "scipy", "pykdtree", "faiss-cpu")
    print(", ".join(f"{name} {version(name)}" for name in packages))
    for pool in threadpool_info():
        if pool["user_api"] == "blas":
            owner = Path(pool["filepath"]).parent.name
            print(f"BLAS in {owner}: {pool['internal_api']}, kernel {pool.get('architecture')}")


def plot(speedups, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(7.5, 5.5), layout="constrained")
    bars = axes.barh(list(speedups), [ratio for ratio, _ in speedups.values()], color="#2b6cb0")
    labels = [f"{ratio:.1f}x {peer}" for ratio, peer in speedups.values()]
    axes.bar_label(bars, labels, padding=4, fontsize=9)
    axes.axvline(1, color="black", linewidth=1)
    axes.margins(x=0.25, y=0.01)
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_xlabel("Fit plus predict: times as fast as the fastest peer (the line)")
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", type=Path, default=Path("../shared/data/suite"))
    parser.add_argument("--only", default="", help="run the cases whose name has this text")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--plot", type=Path)
    args, threads, speedups = parser.parse_args(), cpu_count(), {}
    describe(threads)
    warnings.simplefilter("ignore", DataWarning)
    peaks = {"byte": peak_byte_rate(threads), "float64": peak_float_rate(threads)}
    for kind, peak in peaks.items():
        if peak:
            print(f"peak: {peak / 1e9:.0f} billion {kind} products a second")
    header = ["data", "k", "search", "kstarnn", *PEERS, "speed-up", "auto / best", "of the peak"]
    print("\n| " + " | ".join(header) + " |\n" + "| --- " * len(header) + "|")
    for case in (case for case in cases(args.suite) if args.only in case.name):
        k, algorithm, times, guesses, (kind, products) = measure(case, args.repeats, threads)
        shown = {name: f"~{value:.1f}" for name, value in guesses.items()}
        shown |= {name: f"{value:.3f}" for name, value in times.items()}
        fastest = min((name for name in PEERS if name in times), key=times.get)
        speedups[case.name] = (times[fastest] / times["auto"], fastest)
        best = min(times[name] for name in ("auto", "same", "other") if name in times)
        cells = [case.name, k, algorithm, *(shown.get(name, "") for name in ("auto", *PEERS))]
        cells += [f"**{speedups[case.name][0]:.1f}x**", f"{times['auto'] / best:.2f}"]
        cells.append(f"{products / peaks[kind] / times['auto']:.1%}" if peaks[kind] else "")
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    if args.plot:
        plot(speedups, args.plot)


if __name__ == "__main__":
    main()

"""Coverage of the 90% intervals under the Poisson and gamma losses, by exposure and by prediction.

python -m benchmarks.exposure [--preset fast]

The tables are simulated. Coverage is given over all queries, then in each fifth of the exposures,
and then in the lowest and highest fifth of the predictions. A count cannot be covered exactly 90%
of the time, so `ideal` gives the coverage between the true 5% and 95% quantiles. `score` is the
interval score of the counts or amounts, as a ratio to theirs.
"""

import argparse

import numpy as np
from scipy import stats

import kstarnn
from benchmarks.intervals import CONFIDENCE, header, line

ROWS = 4000
QUERIES = 5000

# Each gives the loss, and the distribution of the total for a rate m and an exposure w.
TARGETS = {
    "Poisson, mostly 0": ("poisson", lambda m, w: stats.poisson(0.1 * m * w)),
    "Poisson": ("poisson", lambda m, w: stats.poisson(5 * m * w)),
    "Poisson, large counts": ("poisson", lambda m, w: stats.poisson(200 * m * w)),
    "negative binomial": ("poisson", lambda m, w: stats.nbinom(2, 2 / (2 + 5 * m * w))),
    "gamma": ("gamma", lambda m, w: stats.gamma(2 * w, scale=500 * m)),
}


def coverage_by_fifth(is_covered, values):
    return [part.mean() for part in np.array_split(is_covered[np.argsort(values)], 5)]


def interval_score(lower, upper, totals):
    misses = np.maximum(np.maximum(lower - totals, totals - upper), 0)
    return np.mean(upper - lower + 2 / (1 - CONFIDENCE) * misses)


def measure(loss, law, preset):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (ROWS + QUERIES, 4))
    exposures = np.exp(rng.uniform(np.log(0.1), np.log(10), len(X)))
    distribution = law(np.exp(X[:, 0] + 0.5 * np.sin(3 * X[:, 1])), exposures)
    totals = distribution.rvs(random_state=rng)
    rates = totals / exposures
    model = kstarnn.AutoKStarRegressor(preset, loss=loss)
    model.fit(X[:ROWS], rates[:ROWS], exposures[:ROWS])

    X, exposures, totals, rates = (values[ROWS:] for values in (X, exposures, totals, rates))
    lower, upper = model.predict_interval(X, CONFIDENCE, sample_weight=exposures).T
    is_covered = (lower <= rates) & (rates <= upper)
    least, most = (end[ROWS:] for end in distribution.interval(CONFIDENCE))
    return [
        np.mean((least <= totals) & (totals <= most)),
        is_covered.mean(),
        *coverage_by_fifth(is_covered, exposures),
        *coverage_by_fifth(is_covered, model.predict(X))[::4],
        interval_score(lower * exposures, upper * exposures, totals)
        / interval_score(least, most, totals),
    ]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--preset", default="accurate")
    preset = parser.parse_args().preset
    fifths = ("least exposed", "2", "3", "4", "most exposed", "lowest rate", "highest rate")
    header("target", "ideal", "covers", *fifths, "score")
    for name, (loss, law) in TARGETS.items():
        line(name, *measure(loss, law, preset))


if __name__ == "__main__":
    main()

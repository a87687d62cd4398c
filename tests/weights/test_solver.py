"""The solver against a convex solver, the paper's theorems, and facts that follow from them."""

import decimal

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from kstarnn import kstar_weights
from tests import reference

# Eighths give ties and exact shifts; floats give everything else.
distance = st.one_of(st.integers(0, 40).map(lambda n: n / 8), st.floats(0, 5))
distance_lists = st.lists(distance, min_size=1, max_size=40).map(np.array)
ratios = st.floats(-3, 3).map(lambda power: 10**power)


@st.composite
def weighted(draw, weight=None):
    distances = draw(distance_lists)
    weight = st.floats(-3, 3).map(lambda power: 10**power) if weight is None else weight
    size = len(distances)
    return distances, np.array(draw(st.lists(weight, min_size=size, max_size=size)))


def solve(distances, ratio, weights=None):
    found = kstar_weights(distances, ratio, weights)
    return found.weights.toarray()[0], found.objective[0]


def convex_optimum(b, weights):
    alpha = cp.Variable(len(b), nonneg=True)
    objective = cp.norm(cp.multiply(alpha, weights**-0.5)) + b @ alpha
    value = cp.Problem(cp.Minimize(objective), [cp.sum(alpha) == 1]).solve(cp.CLARABEL)
    return alpha.value, value


@pytest.mark.parametrize("ratio", [0.01, 0.3, 2, 30])
@pytest.mark.parametrize("uneven", [False, True])
def test_matches_a_convex_solver(rng, ratio, uneven):
    distances, weights = rng.uniform(0, 3, 60), rng.uniform(0.2, 5, 60) if uneven else np.ones(60)
    alpha, objective = solve(distances, ratio, weights)
    expected, value = convex_optimum(ratio * distances, weights)
    assert_allclose(alpha, expected, atol=2e-4)
    assert objective == pytest.approx(value, rel=1e-6)


@given(weighted(), ratios)
def test_matches_algorithm_1(problem, ratio):
    distances, weights = problem
    alpha, objective = solve(distances, ratio, weights)
    expected, value = reference.solve(distances, ratio, weights)
    assert_allclose(alpha, expected, atol=1e-10)
    assert objective == pytest.approx(value, rel=1e-11)


@given(weighted(), ratios)
def test_kkt_conditions(problem, ratio):
    distances, weights = problem
    alpha, objective = solve(distances, ratio, weights)
    gradient = alpha / weights / np.sqrt(alpha @ (alpha / weights)) + ratio * distances
    assert alpha.min() >= 0
    assert alpha.sum() == pytest.approx(1, abs=1e-12)
    assert_allclose(gradient[alpha > 0], objective, rtol=1e-9)
    assert (gradient[alpha == 0] >= objective * (1 - 1e-9)).all()


@given(distance_lists, ratios)
def test_theorem_3_1_gives_the_weights_and_the_optimum(distances, ratio):
    alpha, objective = solve(distances, ratio)
    gaps = np.maximum(objective - ratio * distances, 0)
    assert_allclose(alpha, gaps / gaps.sum(), atol=1e-9)
    assert np.linalg.norm(alpha) + alpha @ (ratio * distances) == pytest.approx(objective)


@pytest.mark.parametrize("seed", range(3))
def test_lemma_3_4_each_step_is_the_optimum_over_the_nearest_k(seed):
    b = np.sort(np.random.default_rng(seed).uniform(0, 1.5, 12))
    for k in range(1, kstar_weights(b, 1).k[0] + 1):
        step = (b[:k].sum() + np.sqrt(k + b[:k].sum() ** 2 - k * (b[:k] @ b[:k]))) / k
        assert solve(b[:k], 1)[1] == pytest.approx(step)
        assert convex_optimum(b[:k], np.ones(k))[1] == pytest.approx(step, rel=1e-6)


@given(st.integers(1, 300), st.one_of(st.just(0.0), distance), ratios)
def test_equal_distances_give_the_mean_and_hoeffdings_bound(n, value, ratio):
    alpha, objective = solve(np.full(n, value), ratio)
    assert_allclose(alpha, 1 / n)
    assert objective == pytest.approx(ratio * value + n**-0.5)


@pytest.mark.parametrize("shift", [0, 1e9, 1e15])
def test_a_shift_moves_the_objective_and_leaves_the_weights(shift):
    distances = np.array([0, 0.125, 0.25, 0.5, 2])
    alpha, objective = solve(distances + shift, 1)
    assert_allclose(alpha, [0.36772, 0.30045, 0.23318, 0.09865, 0], atol=1e-5)
    assert objective == pytest.approx(shift + solve(distances, 1)[1])


@given(distance_lists, distance_lists, ratios)
def test_the_radius_only_shrinks_as_points_are_added(some, more, ratio):
    before = kstar_weights(some, ratio).radius[0]
    assert kstar_weights(np.append(some, more), ratio).radius[0] <= before * (1 + 1e-12)


@given(st.lists(distance_lists, min_size=2, max_size=4), ratios)
def test_shards_merge_exactly(shards, ratio):
    kept = np.concatenate([solve(shard, ratio)[0] > 0 for shard in shards])
    distances = np.concatenate(shards)
    merged = solve(np.where(kept, distances, np.inf), ratio)[0]
    assert_allclose(merged, solve(distances, ratio)[0], atol=1e-12)


@given(distance_lists, ratios, st.floats(1.001, 100))
def test_a_smaller_ratio_has_the_larger_neighborhood(distances, ratio, factor):
    wide, narrow = solve(distances, ratio)[0], solve(distances, ratio * factor)[0]
    assert (wide[narrow > 0] > 0).all()


@given(weighted(st.integers(0, 4)).filter(lambda problem: problem[1].any()), ratios)
def test_integer_weights_equal_repeated_rows(problem, ratio):
    distances, counts = problem
    owners = np.repeat(np.arange(len(counts)), counts)
    repeated = np.bincount(owners, solve(distances[owners], ratio)[0], len(counts))
    assert_allclose(solve(distances, ratio, counts)[0], repeated, atol=1e-11)


def test_a_matrix_gives_one_neighborhood_for_each_row():
    found = kstar_weights([[0, 0, 9], [5, 1, np.inf]], 2)
    assert_allclose(found.weights.toarray(), [[0.5, 0.5, 0], [0, 1, 0]])
    assert found.k.tolist() == [2, 1]
    assert found.distances.data.tolist() == [0, 0, 1]
    assert_allclose(found.objective, 2 * found.radius)


def exact_weights(b, weights):
    """Algorithm 1 in 700 digits."""
    with decimal.localcontext(prec=700):
        b, weights = (np.array([decimal.Decimal(x) for x in row]) for row in (b, weights))
        order = np.argsort(b)
        for k in range(1, len(b) + 1):
            near, mass = b[order[:k]], weights[order[:k]]
            mean = mass @ near / mass.sum()
            level = mean + ((1 - mass @ (near - mean) ** 2) / mass.sum()).sqrt()
            if k == len(b) or level <= b[order[k]]:
                break
        alpha = weights * np.maximum(level - b, 0)
        return (alpha / alpha.sum()).astype(float)


@pytest.mark.parametrize("powers", [(-60, 0), (-20, 20), (0, 60), (-300, 100)])
@pytest.mark.parametrize("ratio", [0.01, 1, 100])
def test_row_weights_of_very_different_sizes(rng, powers, ratio):
    distances, weights = rng.random((30, 12)), 10 ** rng.uniform(*powers, 12)
    expected = [exact_weights(ratio * row, weights) for row in distances]
    assert_allclose(kstar_weights(distances, ratio, weights).weights.toarray(), expected, atol=1e-8)


@pytest.mark.parametrize("ratio", [1e-300, 1e-30, 1e30, 1e300])
def test_extreme_ratios_give_the_mean_or_the_nearest(ratio):
    assert_allclose(solve([1, 2, 4], ratio)[0], [1, 0, 0] if ratio > 1 else 1 / 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, -1], 1), "Negative.*column 1"),
        (([1, np.nan], 1), "NaN.*column 1"),
        (([np.inf], 1), "infinite"),
        (([], 1), "shape"),
        (([1], 0), "ratio must be"),
        (([1], np.nan), "ratio must be"),
        (([1, 2], 1, [1]), "one weight for each row"),
        (([1, 2], 1, [1, -1]), "row 1"),
        (([1, 2], 1, [0, 0]), "zero"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        kstar_weights(*arguments)

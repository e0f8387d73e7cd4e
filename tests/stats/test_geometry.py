"""The test of one geometry up to scale."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bids_mva.stats.flips import Flips
from bids_mva.stats.geometry import flip_residuals, rank_one_residuals, residual_products

SHAPE = np.linspace(1, 3, 10)


def p_of_groups(first, second, seed=0):
    residuals = np.vstack(rank_one_residuals(first, second))
    flips = Flips.of_participants(len(residuals), 199, np.random.default_rng(seed))
    return flip_residuals(residual_products(residuals)[None], flips, "groups").p.item()


def test_the_statistic_is_the_smaller_eigenvalue_of_the_weighted_means():
    rng = np.random.default_rng(0)
    sides, weighted = [SHAPE + rng.normal(size=(8, 10)), rng.normal(2, 3, (13, 10))], []
    for side in sides:
        mean = side.mean(axis=0)
        across = np.eye(10) - np.outer(mean, mean) / (mean @ mean)
        weighted.append(mean / np.sqrt(np.trace(across @ np.cov(side.T)) / len(side)))
    total = np.vstack(rank_one_residuals(*sides)).sum(axis=0)
    assert_allclose(total @ total, np.linalg.eigvalsh(np.inner(weighted, weighted))[0])


@pytest.mark.parametrize("seed", range(5))
def test_neither_the_order_of_the_sides_nor_their_units_matter(seed):
    first, second = SHAPE + np.random.default_rng(seed).normal(size=(2, 9, 10))
    a, b = rank_one_residuals(first, second)
    d, c = rank_one_residuals(1e-5 * second, 300 * first)
    assert_allclose(*(residual_products(np.vstack(pair)) for pair in ((a, b), (c, d))), atol=1e-10)


def test_another_shape_is_found_and_a_copy_is_not():
    noise = np.random.default_rng(0).normal(size=(2, 12, 10))
    assert p_of_groups(SHAPE + noise[0], SHAPE[::-1] + noise[1]) <= 0.05
    exact = np.outer(np.arange(1, 7), SHAPE)
    assert p_of_groups(exact, 3 * exact) == 1


@pytest.mark.parametrize(("strength", "noise"), [(1, 3), (0.3, 1), (0, 1)])
def test_the_level_holds_where_one_side_is_noisier_weaker_or_empty(strength, noise):
    rng = np.random.default_rng(0)
    p = [
        p_of_groups(SHAPE + errors[0], strength * SHAPE + noise * errors[1], seed)
        for seed, errors in enumerate(rng.normal(size=(400, 2, 15, 10)))
    ]
    assert 0.02 < np.mean(np.array(p) <= 0.05) < 0.085

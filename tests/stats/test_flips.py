"""Sign flips, against SciPy and against flipping by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bids_mva.stats.flips import Flips, are_too_few, flip_products, flip_sums, flip_t
from bids_mva.stats.outcome import intersection_union

RNG = np.random.default_rng(0)


def everybody(n):
    return Flips.of_participants(n, 1000, RNG)


def test_flipped_sums_equal_scipy_and_a_step_down_by_hand():
    values, flips = np.random.default_rng(0).normal(0.5, 1, (4, 7)), everybody(7)
    outcome = flip_sums(values, flips, "the mean")
    expected = stats.permutation_test(
        (values,), np.mean, permutation_type="samples", alternative="greater", axis=1
    )
    sums, remaining, p = flips.signs @ values.T, [0, 1, 2, 3], 0
    for test in np.argsort(-sums[0]):
        p = max(p, np.mean(sums[:, remaining].max(axis=1) >= sums[0, test]))
        assert outcome.p_fwe[test] == pytest.approx(p)
        remaining.remove(test)
    assert_allclose(outcome.p, expected.pvalue)
    assert outcome.smallest_p == 1 / 128


def test_flipped_t_equals_scipy_and_is_corrected_by_the_largest_t():
    values = np.random.default_rng(0).normal(0.6, 1, (3, 9)) * [[1], [-100], [0]]
    flips = everybody(9)
    outcome = flip_t(values, flips, "the mean")
    expected = stats.permutation_test((values,), np.mean, permutation_type="samples", axis=1)
    assert_allclose(outcome.p, expected.pvalue)
    t = np.abs(stats.ttest_1samp(flips.signs[:, None] * values[:2], 0, axis=2).statistic)
    assert outcome.p_fwe.min() == np.mean(t.max(axis=1) >= t[0].max() - 1e-9)


def test_flipped_products_equal_flipping_the_vectors():
    vectors, flips = np.random.default_rng(0).normal(0.2, 1, (6, 10)), everybody(6)
    lengths = np.linalg.norm(flips.signs @ vectors, axis=1)
    products = (vectors @ vectors.T)[np.triu_indices(6, 1)]
    outcome = flip_products(np.array([products, 0 * products]), flips, "the length")
    assert outcome.p.tolist() == [np.mean(lengths >= lengths[0] - 1e-12), 1]


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("n", range(2, 8))
def test_too_few_units_are_those_whose_best_data_are_not_significant(n, two_sided):
    outcome = flip_t(1 + RNG.random((1, n)), everybody(n), "the mean", two_sided)
    assert outcome.p == outcome.smallest_p
    assert are_too_few(n, two_sided) == (outcome.p > 0.05)


def test_the_sentence_names_the_statistics_the_units_and_the_larger_p():
    values, flips = RNG.normal(0.5, 1, (2, 3, 7)), Flips.of_runs([3, 4], 1000, RNG)
    halves = flip_sums(values[0], flips, "the gain"), flip_t(values[1], flips, "the loss")
    both = intersection_union(*halves)
    assert_allclose(both.p, np.maximum(halves[0].p, halves[1].p))
    record = both.record("ROIs")
    assert record["Population"] == "new runs of these participants"
    for words in ("the gain; the loss", "over runs (127 draws", "Student's t", "the larger p"):
        assert words in record["Methods"]

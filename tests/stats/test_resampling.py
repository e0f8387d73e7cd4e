import math
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bids_mva.stats import resampling as rs


def test_sign_flips_give_scipys_exact_p():
    values = np.array([0.3, 1.2, -0.4, 0.9, 0.7, 0.1])
    flips = rs.sign_flips(6, 1000, rs.generator(0))
    exact = stats.permutation_test(
        (values,), np.sum, permutation_type="samples", alternative="greater"
    )
    assert flips.exhaustive
    assert rs.p_value(flips.rows @ values) == pytest.approx(exact.pvalue)


@given(st.lists(st.integers(0, 2), min_size=1, max_size=6))
def test_few_arrangements_are_each_listed_once_with_the_identity_first(labels):
    draws = rs.label_permutations(np.array(labels), 1000, rs.generator(0))
    assert draws.exhaustive and draws.rows[0].tolist() == labels
    assert sorted(map(tuple, draws.rows)) == sorted(set(permutations(labels)))


@pytest.mark.parametrize("n_draws", [20, 10_000])
def test_labels_stay_within_their_stratum(n_draws):
    strata = np.array([0, 1, 0, 1, 0, 1, 1])
    draws = rs.label_permutations(np.arange(7), n_draws, rs.generator(0), strata)
    assert (strata[draws.rows] == strata).all()
    assert len(draws.rows) == min(n_draws + 1, math.factorial(3) * math.factorial(4))


def test_bootstraps_keep_the_size_of_each_stratum():
    strata = np.array([0, 0, 1, 1, 1])
    counts = rs.bootstrap_counts(5, 4000, rs.generator(0), strata)
    assert (counts[:, :2].sum(axis=1) == 2).all() and (counts[:, 2:].sum(axis=1) == 3).all()
    np.testing.assert_allclose(counts.mean(axis=0), 1, atol=0.06)


def test_p_counts_ties_and_is_never_zero_or_nan():
    assert rs.p_value(np.array([0.1 + 0.2, 0.3, 0.0, 0.0])) == 0.5
    assert rs.p_value(np.array([9.0, 0.0, 0.0, 0.0])) == 0.25
    assert rs.p_value(np.array([np.nan, 0.0, 1.0])) == 1


def test_streams_differ_by_key_and_repeat_by_seed():
    assert rs.generator(1, "a", 2).random() == rs.generator(1, "a", 2).random()
    assert rs.generator(1, "a", 2).random() != rs.generator(1, "a", 3).random()


def test_a_test_that_cannot_reach_alpha_says_so():
    assert "0.0625" in rs.resolution_warning("the test", 1 / 16)[0]
    assert rs.resolution_warning("the test", 1 / 32) == []


def test_many_units_counted_by_numpy_are_drawn_not_enumerated():
    for n_units in np.array([62, 63, 64, 200]):
        draws = rs.sign_flips(n_units, 99, rs.generator(0))
        assert draws.rows.shape == (100, n_units) and not draws.exhaustive

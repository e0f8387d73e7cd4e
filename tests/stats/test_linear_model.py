"""The linear model: against statsmodels and a slow bootstrap, on an effect and on noise."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from bids_mva.stats.flips import Flips
from bids_mva.stats.linear_model import Term, wild_bootstrap

GROUPS = np.array([1.0, -1.0, 0.0])


def design(sizes, rng):
    return np.column_stack([np.repeat(np.eye(2), sizes, axis=0), rng.normal(size=sum(sizes))])


def fitted(values, matrix, contrast=GROUPS, n_draws=199, seed=0):
    flips = Flips.of_participants(len(values), n_draws, np.random.default_rng(seed))
    term = Term(values.reshape(*values.shape[:2], -1), matrix, contrast)
    return *wild_bootstrap([term], flips, "the value"), flips


def peer(values, matrix, contrast=GROUPS):
    return sm.OLS(values, matrix, missing="drop").fit(cov_type="HC2").t_test(contrast)


@pytest.mark.parametrize("contrast", [GROUPS, np.array([0.0, 0.0, 1.0])])
def test_estimates_and_standard_errors_equal_statsmodels_with_missing_values(contrast):
    rng = np.random.default_rng(0)
    matrix, values = design((7, 12), rng), rng.gamma(2, size=(19, 4))
    values[[0, 9], 1] = values[3, 2] = np.nan
    estimates = fitted(values, matrix, contrast)[0]
    expected = [peer(column, matrix, contrast) for column in values.T]
    assert_allclose(estimates.estimate, [test.effect.item() for test in expected])
    assert_allclose(estimates.standard_error, [test.sd.item() for test in expected])


def test_two_groups_give_welchs_t_and_nearly_its_p_and_interval():
    values = np.random.default_rng(0).normal(size=(40, 6)) + np.repeat([0.5, 0], 20)[:, None]
    matrix = np.repeat(np.eye(2), 20, axis=0)
    estimates, outcome, _ = fitted(values, matrix, GROUPS[:2], n_draws=9999)
    welch = stats.ttest_ind(values[:20], values[20:], equal_var=False)
    assert_allclose(estimates.t, welch.statistic)
    assert_allclose(outcome.p, welch.pvalue, atol=0.02)
    assert_allclose(estimates.interval, welch.confidence_interval(), atol=0.01)


def test_the_draws_equal_refitting_with_statsmodels():
    rng = np.random.default_rng(0)
    matrix, values = design((5, 8), rng), rng.normal(size=(13, 2))
    estimates, outcome, flips = fitted(values, matrix, n_draws=99)
    null = np.column_stack([np.ones(13), matrix[:, 2]])
    hat = null @ np.linalg.pinv(null)
    residuals = (values - hat @ values) / np.sqrt(1 - np.diag(hat))[:, None]
    drawn = [
        [peer(column, matrix).tvalue.item() for column in (hat @ values + s[:, None] * residuals).T]
        for s in flips.signs[1:]
    ]
    t = np.abs([estimates.t, *drawn])
    assert_allclose(outcome.p, (t >= t[0]).mean(axis=0))
    assert outcome.p_fwe.min() == np.mean(t.max(axis=1) >= t[0].max())


@pytest.mark.parametrize("seed", range(5))
def test_no_unit_offset_or_rotation_changes_a_p_value(seed):
    rng = np.random.default_rng(seed)
    matrix, values = design((6, 9), rng), rng.normal(size=(15, 3, 4))
    changed = (values + 100) @ stats.ortho_group.rvs(4, random_state=rng) * [[1e-4], [1], [50]]
    assert_allclose(fitted(changed, matrix)[1].p_fwe, fitted(values, matrix)[1].p_fwe)


def test_a_planted_difference_is_found_and_a_constant_has_none():
    rng = np.random.default_rng(0)
    matrix, values = design((12, 12), rng), rng.normal(size=(24, 3))
    values[:12, 0] += 2.5
    values[:, 2] = 7
    estimates, outcome, _ = fitted(values, matrix)
    assert (outcome.p_fwe <= 0.05).tolist() == [True, False, False]
    assert (estimates.t[2], outcome.p[2]) == (0, 1)


def test_the_level_holds_where_the_smaller_group_is_noisier():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(30, 4000)) * np.repeat([4, 1], [10, 20])[:, None]
    estimates, outcome, _ = fitted(values, design((10, 20), rng))
    low, high = estimates.interval
    assert 0.035 < np.mean(outcome.p <= 0.05) < 0.07
    assert np.mean((low < 0) & (high > 0)) > 0.92

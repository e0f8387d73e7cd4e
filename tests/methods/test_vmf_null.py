"""Relabelled betas, matching, and the p values of consistency scores."""

from itertools import permutations

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

from bids_mva.methods.patterns import BlockStatistics
from bids_mva.methods.vmf.consistency import correlate, find_systems, match
from bids_mva.methods.vmf.mixture import MixtureFit, Search
from bids_mva.methods.vmf.relabel import VoxelSelection, stack_runs
from bids_mva.methods.vmf.significance import BetaNull, empirical_p, fit_beta
from bids_mva.stats.corrections import familywise_over_families, familywise_p

CONDITIONS = ("c", "a", "b")
# The second run lacks a condition, and x and y are not analysed.
RUNS = [np.array(list(names)) for names in ("abxcabcx", "yacxca", "cbaabc")]


@pytest.fixture(scope="module")
def series():
    """For each run: overlapping block regressors, nuisance regressors, and the data."""
    rng = np.random.default_rng(0)
    runs = []
    for names in RUNS:
        blocks, nuisance = rng.gamma(1, size=(60, len(names))), rng.normal(size=(60, 3))
        data = blocks.sum(axis=1, keepdims=True) * rng.normal(0, 0.15, 200)
        data += nuisance @ rng.normal(size=(3, 200)) + rng.normal(size=(60, 200))
        runs.append((blocks, nuisance, data))
    return runs


def stacked(series, n_parts=1, unit=1.0):
    runs = []
    for names, (blocks, nuisance, data) in zip(RUNS, series, strict=True):
        clean = np.eye(60) - nuisance @ np.linalg.pinv(nuisance)
        z, x = clean @ blocks, clean @ data * unit
        runs.append(BlockStatistics(names, z.T @ z, z.T @ x, np.sum(x**2, axis=0), 57))
    return stack_runs(runs, CONDITIONS, n_parts)


def refit(series, labels):
    """One OLS fit of all time series: the betas, and the p values of their t and F tests."""
    dimension, remaining = labels.max() + 1, iter(labels)
    designs, others = [], []
    for names, (blocks, nuisance, _) in zip(RUNS, series, strict=True):
        design = np.zeros((60, dimension))
        for block in np.flatnonzero(np.isin(names, CONDITIONS)):
            design[:, next(remaining)] += blocks[:, block]
        designs.append(design)
        left_out = [blocks[:, names == name].sum(axis=1) for name in "xy" if name in names]
        others.append(np.column_stack([nuisance, *left_out]))
    reduced = linalg.block_diag(*others)
    full, data = np.hstack([np.vstack(designs), reduced]), np.vstack([run[2] for run in series])
    betas, residual, rank, _ = np.linalg.lstsq(full, data)
    dof = len(data) - rank
    t = betas / np.sqrt(np.diag(np.linalg.inv(full.T @ full))[:, None] * residual / dof)
    f = (np.linalg.lstsq(reduced, data)[1] - residual) / dimension / (residual / dof)
    p_values = {"t": stats.t.sf(t[:dimension], dof).min(0), "f": stats.f.sf(f, dimension, dof)}
    return betas[:dimension], p_values


@given(st.integers(0, 10**6), st.sampled_from([1, 2]), st.sampled_from(["t", "f"]))
def test_shuffled_profiles_and_selection_equal_a_full_refit(series, seed, n_parts, test):
    blocks = stacked(series, n_parts)
    labels = blocks.shuffled_labels(np.random.default_rng(seed))
    for run in blocks.runs:
        assert sorted(labels[run]) == sorted(blocks.labels[run])
    betas, p_values = refit(series, labels)
    profiles = blocks.profiles(labels, VoxelSelection(test, 0.01, 1))
    np.testing.assert_array_equal(profiles.columns, np.flatnonzero(p_values[test] < 0.01))
    assert 10 < profiles.n_responsive < 190
    expected = (betas / np.linalg.norm(betas, axis=0))[:, profiles.columns]
    np.testing.assert_allclose(profiles.values, expected, atol=1e-5)


def test_labels_follow_names_and_parts_alternate(series):
    assert stacked(series).labels[:6].tolist() == [1, 2, 0, 1, 2, 0]
    assert stacked(series, 2).labels[:10].tolist() == [2, 4, 0, 3, 5, 1, 2, 0, 1, 3]


@given(st.integers(0, 10**6))
def test_shuffled_parts_alternate_in_time_as_the_true_ones_do(series, seed):
    labels = stacked(series, 2).shuffled_labels(np.random.default_rng(seed))
    for condition in range(3):
        parts = labels[labels // 2 == condition] % 2
        assert parts.tolist() == [turn % 2 for turn in range(len(parts))]


def test_too_few_responsive_voxels_are_topped_up_with_the_best(series):
    blocks = stacked(series)
    profiles = blocks.profiles(blocks.labels, VoxelSelection("t", 1e-30, 25))
    best = np.argsort(refit(series, blocks.labels)[1]["t"])[:25]
    assert profiles.n_responsive == 0
    assert profiles.columns.tolist() == sorted(best)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_the_unit_of_the_data_does_not_matter(series, unit):
    np.testing.assert_allclose(stacked(series, unit=unit).products, stacked(series).products, 1e-6)


@given(st.integers(0, 10**6))
def test_matching_equals_trying_every_pairing(seed):
    first, second = np.random.default_rng(seed).normal(size=(2, 5, 6))
    table = np.corrcoef(first, second)[:5, 5:]
    best = max(permutations(range(5)), key=lambda order: table[range(5), order].sum())
    _, partners, correlations = match(first, second)
    assert tuple(partners) == best
    np.testing.assert_allclose(correlations, table[range(5), best])


def test_a_flat_profile_correlates_with_nothing():
    assert correlate(np.full((1, 4), 0.5), np.eye(4)).tolist() == [[0, 0, 0, 0]]


def test_the_beta_fit_recovers_its_shapes_and_shows_a_misfit():
    rng = np.random.default_rng(0)
    values = rng.beta(40, 12, 20_000)
    fit = fit_beta(2 * values - 1)
    np.testing.assert_allclose([fit.a, fit.b], [40, 12], rtol=0.03)
    assert fit.ks < 0.01 and fit.tail_share == pytest.approx(0.01, abs=0.003)
    values[:1000] = rng.beta(400, 10, 1000)
    assert fit_beta(2 * values - 1).tail_share > 0.03
    assert fit_beta(np.full(50, 0.3)) is None


@pytest.mark.parametrize("score", [0.2, 0.9, 0.999, 0.9999999])
def test_the_beta_tail_equals_mpmath_beyond_underflow(score):
    expected = mpmath.log(mpmath.betainc(150, 300, 0, (1 - score) / 2, regularized=True))
    (found,) = BetaNull(300, 150, 0, 0).log_p(np.array([score]))
    assert found == pytest.approx(float(expected), rel=1e-7)


def test_empirical_p_counts_ties_and_is_never_zero():
    scores = np.array([[0.9, 0.5], [0.5, 0.1], [0.6, 0.2]])
    np.testing.assert_allclose(empirical_p(scores), [1 / 5, 3 / 5])


@given(st.integers(0, 10**6))
def test_with_one_k_the_correction_is_the_largest_score(seed):
    scores = np.random.default_rng(seed).uniform(size=(30, 4)).round(1)
    np.testing.assert_allclose(familywise_over_families([scores])[0], familywise_p(scores))


@given(st.integers(0, 10**6))
def test_the_correction_over_several_k_is_exact(seed):
    """Whichever draw is taken as the real one, at most 5% of the draws are significant."""
    rng = np.random.default_rng(seed)
    tables = [rng.normal(k, 1, (100, k)) for k in (2, 5, 9)]
    smallest = [
        np.concatenate(familywise_over_families([np.roll(t, -real, axis=0) for t in tables])).min()
        for real in range(100)
    ]
    assert 3 <= np.sum(np.array(smallest) <= 0.05) <= 5


def unit(rows):
    return np.array(rows) / np.linalg.norm(rows, axis=1, keepdims=True)


def partners_of(pooled, own, own_weights, **options):
    """A participant's partner for each of the ``pooled`` profiles, which fall in weight."""
    rng = np.random.default_rng(0)
    voxels = np.repeat(pooled, 40 * np.arange(len(pooled), 0, -1), axis=0)
    voxels = unit(voxels + rng.normal(0, 0.01, voxels.shape)).T
    fit = MixtureFit(np.array(own_weights), unit(own), 100.0, 0.0, 1, True)
    found = find_systems([voxels], len(pooled), Search(3, 1e-4), rng, [fit], **options)
    return found.partners[0].tolist()


def test_a_nearly_flat_system_does_not_take_a_selective_ones_partner():
    pooled, own = [[2, 1, 1, 1], [1.1, 1.1, 1, 1]], [[2, 1.6, 1, 1], [1.1, 0.9, 1, 1]]
    assert partners_of(pooled, own, [0.5, 0.5]) == [0, 1]
    assert partners_of(pooled, own, [0.5, 0.5], by_cosine=False) == [1, 0]


def test_a_system_of_a_few_stray_voxels_is_matched_last():
    pooled, own = [[2, 1, 1, 1], [1, 1, 1, 1]], [[2, 1, 1, 1], [1, -1, -1, 0]]
    assert partners_of(pooled, own, [0.99, 0.01]) == [0, 1]
    assert partners_of(pooled, own, [0.5, 0.5]) == [1, 0]


@pytest.mark.parametrize("seed", range(4))
def test_flipped_runs_equal_a_fit_to_mirrored_series(seed):
    """The mirror is the mean beta, less its regression over voxels on the differences."""
    rng, coins, real, mirrored = np.random.default_rng(9), np.random.default_rng(seed), [], []
    for names in map(np.array, (list("abcabc"), list("aacc"), list("cbaaab"))):
        blocks = rng.gamma(1, size=(60, len(names)))
        data = np.outer(blocks.sum(axis=1), rng.normal(1, 0.2, 50)) + rng.normal(size=(60, 50))
        design = blocks @ (names[:, None] == np.unique(names))
        betas = np.linalg.lstsq(design, data, rcond=None)[0]
        differences, mean = (betas[1:] - betas[0]).T, betas.mean(axis=0)
        slopes = np.linalg.lstsq(np.c_[differences, np.ones(50)], mean, rcond=None)[0][:-1]
        change = 2 * design @ (mean - differences @ slopes - betas) * coins.integers(2)
        for runs, x in ((real, data), (mirrored, data + change)):
            runs.append(BlockStatistics(names, blocks.T @ blocks, blocks.T @ x, (x**2).sum(0), 60))
    flipped = stack_runs(real, CONDITIONS).flipped(np.random.default_rng(seed))
    np.testing.assert_allclose(flipped.products, stack_runs(mirrored, CONDITIONS).products, 1e-3)

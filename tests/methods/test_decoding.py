"""The arrays of decoding: each fast path against an obvious one, and the tests on noise."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import balanced_accuracy_score

from bids_mva.methods.decoding import barycenter
from bids_mva.methods.decoding.agreement import agreement_and_unevenness
from bids_mva.methods.decoding.cells import Cells, RowProducts
from bids_mva.methods.decoding.classifiers import refitted
from bids_mva.methods.decoding.cross import Crossing, RowSet, transfer_test
from bids_mva.methods.decoding.inference import (
    DecodingDraws,
    group_picks,
    prevalence_bound,
    prevalence_p,
)
from bids_mva.methods.decoding.participant import decode
from bids_mva.stats.flips import Flips
from bids_mva.stats.resampling import p_value
from tests.oracles.decoding import held_out_predictions, less_group_means


def ragged(rng, n_classes, n_runs, most_rows=3):
    """Shuffled rows; a class has two conditions, and runs after the second lack some."""
    counts = rng.integers(0, most_rows + 1, (n_runs, 2 * n_classes))
    counts[:2, :n_classes] += 1
    counts[:, :2] += 1
    cells = rng.permutation(np.repeat(np.arange(counts.size), counts.ravel()))
    runs, conditions = np.divmod(cells, 2 * n_classes)
    return Cells.of(runs, conditions, conditions % n_classes)


def even(n_classes, n_runs):
    labels = np.tile(np.arange(n_classes), n_runs)
    return Cells.of(np.repeat(np.arange(n_runs), n_classes), labels, labels)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(2, 4), st.integers(2, 4))
def test_products_give_the_accuracies_of_refitting(seed, n_classes, n_runs):
    rng = np.random.default_rng(seed)
    cells = ragged(rng, n_classes, n_runs)
    rois = [rng.normal(3, 1, (len(cells.of_row), width)) for width in (1, 30)]
    products, labels = RowProducts.of(rois, cells), cells.permutations(5, rng)
    fast, classes = barycenter.accuracies(products, cells, labels)
    for roi, values in enumerate(rois):
        slow, predicted = refitted("barycenter", values, cells, labels)
        np.testing.assert_allclose(fast[:, roi], slow, atol=1e-12)
        np.testing.assert_array_equal(classes[:, roi], predicted)


@pytest.mark.parametrize("width", [1, 6, 90])
@pytest.mark.parametrize("classifier", ["barycenter", "lda", "svm"])
def test_permuted_accuracies_equal_scikit_learns(classifier, width):
    rng = np.random.default_rng(width)
    cells = ragged(rng, 3, 4)
    values = rng.normal(size=(len(cells.of_row), width)) @ rng.normal(size=(width, width))
    values += rng.normal(size=(3, width))[cells.row_labels]
    if width > 1:
        values[:, 0] = 0
    labels = cells.permutations(2, rng)
    draws, predicted = decode([values], cells, labels, classifier)
    for draw, actual in enumerate(labels[:, cells.of_row]):
        expected = held_out_predictions(classifier, values, actual, cells.row_runs)
        assert draws.accuracy[draw, 0] == pytest.approx(balanced_accuracy_score(actual, expected))
        assert draw or (predicted[:, 0] == expected).all()


def test_agreement_follows_its_formula():
    rng = np.random.default_rng(0)
    cells = ragged(rng, 3, 4)
    values, labels = rng.normal(size=(len(cells.of_row), 9)), cells.permutations(4, rng)
    found, _ = agreement_and_unevenness(RowProducts.of([values], cells), cells, labels)
    means = [values[cells.of_row == cell].mean(axis=0) for cell in range(len(cells.runs))]
    means = less_group_means(means, cells.runs)
    for own, agreement in zip(labels, found[:, 0], strict=True):
        sums = [np.eye(3)[own[cells.runs == r]].T @ means[cells.runs == r] for r in range(4)]
        pairs = [(a, b) for a in sums for b in sums if a is not b]
        inertia = sum(np.trace(a @ b.T) for a, b in pairs)
        variance = sum(np.trace(a @ a.T @ b @ b.T) for a, b in pairs)
        assert agreement == pytest.approx(inertia / np.sqrt(variance))


@pytest.mark.parametrize("classifier", ["barycenter", "lda", "svm"])
def test_an_roi_of_zeros_is_at_chance(classifier):
    cells = even(3, 4)
    labels = cells.permutations(5, np.random.default_rng(0))
    draws, _ = decode([np.zeros((12, 4))], cells, labels, classifier)
    np.testing.assert_allclose(draws.accuracy, 1 / 3)
    assert draws.family().p_fwe == [1]


def group_of_noise(mixing, n_rois=300, n_people=8, n_draws=59):
    """Each ROI is a study of its own. ``mixing`` gives each run's errors one structure."""
    rng, cells = np.random.default_rng(0), even(len(mixing), 4)
    total, rois = DecodingDraws.zeros(n_draws, n_rois), np.arange(n_rois)
    for _ in range(n_people):
        noise = mixing @ rng.normal(size=(n_rois, 4, len(mixing), 30))
        values = (noise - noise.mean(axis=2, keepdims=True)).reshape(n_rois, -1, 30)
        draws, _ = decode(values, cells, cells.permutations(n_draws, rng), "barycenter")
        total.add(draws, np.arange(1 + n_draws), rois)
    return total


def test_even_errors_keep_the_plain_test():
    total = group_of_noise(np.eye(4))
    assert 0.12 < total.uneven.mean() < 0.28
    assert (total.p() == p_value(total.accuracy))[~total.uneven].all()
    assert np.mean(total.p() <= 0.05) < 0.08


def test_uneven_errors_mislead_the_plain_test_and_not_ours():
    total = group_of_noise(np.diag([0.4, 1, 1, 1]))
    assert np.mean(p_value(total.accuracy) <= 0.05) > 0.1
    assert np.mean(total.p() <= 0.05) < 0.07


def test_mirrored_rows_hold_the_level_where_some_classes_are_stronger_in_both_codes():
    rng, cells, rows = np.random.default_rng(0), even(4, 1), np.arange(4)
    crossing = Crossing(RowSet(rows, 0 * rows, cells), RowSet(rows + 4, 0 * rows + 1, cells), 4)
    codes = rng.normal(size=(150, 20, 8, 10)) * np.tile([0.2, 0.2, 1, 1], 2)[:, None]
    found = np.array([[crossing.accuracies(own, "barycenter")[0] for own in s] for s in codes])
    flips = Flips.of_participants(20, 99, rng)
    above_chance, above_mirrored = found[..., 0] - 1 / 4, found[..., 0] - found[..., 1]
    assert np.mean(p_value(flips.signs @ above_chance.T) <= 0.05) > 0.15
    assert np.mean(transfer_test(above_chance, above_mirrored, flips).p <= 0.05) < 0.09


def test_few_combinations_are_all_listed():
    picks = group_picks([2, 3], 99, np.random.default_rng(0))
    assert picks.T.tolist() == [[a, b] for a in range(2) for b in range(3)]
    picks = group_picks([4, 100], 99, np.random.default_rng(0))
    assert (picks[0, 0], set(picks[0]), picks[1].tolist()) == (0, {0, 1, 2, 3}, [*range(100)])


@pytest.mark.parametrize("n", [2, 7, 30])
def test_the_bound_of_prevalence_is_clopper_and_pearsons(n):
    k = np.arange(n + 1)
    tests = [stats.binomtest(own, n, 0.05, alternative="greater") for own in k]
    shares = np.array([test.proportion_ci(0.99).low for test in tests])
    bounds = prevalence_bound(k, np.full(n + 1, n), 0.01)
    np.testing.assert_allclose(bounds, np.maximum(0, (shares - 0.05) / 0.95), atol=1e-9)
    np.testing.assert_allclose(prevalence_p(k, n), [test.pvalue for test in tests])
    for truth in (0, 0.3, 0.7):
        assert stats.binom.pmf(k, n, truth + 0.05 * (1 - truth))[bounds > truth].sum() <= 0.01

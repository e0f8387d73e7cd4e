from itertools import permutations, product

import numpy as np
import pytest

from bids_mva.methods.distatis import compromise, rv_test
from bids_mva.methods.distatis.agreement import outliers
from bids_mva.methods.distatis.confidence import confidence_ellipses
from bids_mva.methods.distatis.recolouring import Recolouring
from bids_mva.methods.regions import hotelling_ellipse
from bids_mva.methods.workers import Workers


def products_of(points):
    centred = points - points.mean(axis=-2, keepdims=True)
    return centred @ centred.swapaxes(-1, -2)


def shapes_of(products):
    return compromise.unit_rows(compromise.as_rows(products))


def permuted(products, n_draws, workers=None):
    n, k, _ = products.shape
    parts = rv_test.rv_parts(shapes_of(products), k, np.arange(n))
    strata = np.zeros((n, k), int)
    return parts, rv_test.permute_categories([parts], strata, n_draws, 0, workers or Workers())


def test_rv_tests_equal_an_enumeration():
    products = products_of(np.random.default_rng(0).normal(size=(3, 4, 5)))
    parts, found = permuted(products, 24**3)
    orders = list(permutations(range(4)))
    shapes = np.array([[shapes_of(own[np.ix_(o, o)]) for o in orders] for own in products])
    rv = np.einsum("aic,bjc->abij", shapes, shapes)
    means = [
        (rv[0, 1, i, j] + rv[0, 2, i, k] + rv[1, 2, j, k]) / 3
        for i, j, k in product(range(24), repeat=3)
    ]
    with_others = rv[0, 1, :, 0] + rv[0, 2, :, 0]

    assert found.exhaustive
    assert parts.null_means[0, 1] == pytest.approx(rv[0, 1].mean())
    assert found.pairs.p[0] == pytest.approx(np.mean(rv[0, 1] >= rv[0, 1, 0, 0] - 1e-12))
    assert found.participants.p[0] == pytest.approx(np.mean(with_others >= with_others[0]))
    assert found.rois.p[0] == pytest.approx(np.mean(np.array(means) >= means[0] - 1e-12))
    np.testing.assert_allclose(np.sort(found.null_mean_rv[:, 0]), np.sort(means))


def test_with_equal_errors_recolouring_is_plain_relabelling():
    products = products_of(np.random.default_rng(0).normal(size=(4, 5, 6)))
    equal = np.tile(3 * (np.eye(5) - 1 / 5), (4, 1, 1))
    parts = rv_test.rv_parts(shapes_of(products), 5, np.arange(4), equal)
    found = rv_test.permute_categories([parts], np.zeros((4, 5), int), 99, 0, Workers())
    np.testing.assert_allclose(found.null_mean_rv, permuted(products, 99)[1].null_mean_rv)


def test_whitening_makes_errors_spherical_and_colouring_undoes_it():
    rng, centring = np.random.default_rng(0), np.eye(4) - 1 / 4
    colour = centring @ np.diag([3, 1, 1, 0.5])
    noise = rng.normal(size=(5000, 4, 4))
    rows = compromise.as_rows(colour @ (noise + noise.swapaxes(1, 2)) @ colour.T + 7 * centring)
    recolouring = Recolouring(rows, np.tile(colour @ colour.T, (5000, 1, 1)))
    moments = np.linalg.eigvalsh(recolouring.white.T @ recolouring.white)[::-1]
    np.testing.assert_allclose(moments / moments[:5].mean(), [1] * 5 + [0] * 5, atol=0.1)
    np.testing.assert_allclose(recolouring.coloured(recolouring.white[None])[0], rows, atol=1e-9)


def test_rv_tasks_add_up_to_the_draws_asked_for(monkeypatch):
    monkeypatch.setattr(rv_test, "_CELLS_IN_A_TASK", 10_000)
    rng = np.random.default_rng(0)
    _, found = permuted(products_of(rng.normal(size=(12, 3)) + rng.normal(0, 0.1, (4, 12, 3))), 99)
    assert found.null_mean_rv.shape == (100, 1)
    assert found.pairs.p_fwe.tolist() == [0.01] * 6


def test_a_high_rv_on_noise_is_not_significant():
    rng = np.random.default_rng(0)
    studies = [permuted(products_of(rng.normal(size=(5, 6, 100))), 99)[1] for _ in range(300)]
    assert studies[0].null_mean_rv[0, 0] > 0.9
    for family in ("pairs", "participants", "rois"):
        fired = [getattr(study, family).p_fwe.min() <= 0.05 for study in studies]
        assert 0.015 < np.mean(fired) < 0.09


@pytest.mark.parametrize("n", [6, 20])
@pytest.mark.parametrize(("k", "signal"), [(8, 1.0), (16, 0.05)])
def test_regions_cover_where_hotelling_alone_may_not(n, k, signal):
    rng = np.random.default_rng(0)
    structure = np.pad(signal * rng.normal(size=(k, 2)), [(0, 0), (0, 38)])
    population = products_of(structure) + 40 * 0.15**2 * (np.eye(k) - 1 / k)
    covered, plainly = [], []
    for _ in range(150):
        products = products_of(structure + rng.normal(0, 0.15, (n, k, 40)))
        weights = compromise.rv_weights(compromise.as_rows(products))
        fitted = compromise.factor_map(np.tensordot(weights, products, 1))
        truth, partial = fitted.project(population)[:, :2], fitted.project(products)[..., :2]
        for category, region in enumerate(confidence_ellipses(products, fitted, 0.95)):
            covered.append(region.contains(truth[category]))
            plainly.append(hotelling_ellipse(partial[:, category], 0.95).contains(truth[category]))
    assert 0.92 <= np.mean(covered) <= 0.98
    if signal < 1 and n == 20:
        assert np.mean(plainly) < 0.92


def test_only_a_far_low_value_is_an_outlier():
    assert outliers(np.array([0.5, 0.51, 0.49, 0.45, 0.5, 0.1, 0.9])).nonzero()[0].tolist() == [5]
    assert not outliers(np.array([0.5, 0.5, 0.5, 0.1])).any()

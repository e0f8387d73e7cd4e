from itertools import permutations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import roc_auc_score, roc_curve
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bids_mva import LLDA
from bids_mva.methods.llda import inference, roc
from bids_mva.methods.llda.elimination import best_step, eliminate
from bids_mva.methods.llda.scatter import draw_features, scatter_of
from bids_mva.methods.llda.solvers import solve_closed
from bids_mva.stats.corrections import familywise_p
from bids_mva.stats.resampling import p_value
from tests.oracles.llda import dense_direction, dense_scatter


def make_clusters(n_clusters=4, n_classes=2, n_features=5, seed=0, equal=False):
    rng = np.random.default_rng(seed)
    common = rng.normal(size=(n_classes, n_features))
    clusters = []
    for _ in range(n_clusters):
        mixing = np.eye(n_features) + rng.normal(0, 0.2, (n_features, n_features))
        means = common + rng.normal(0, 0.5, common.shape) + rng.normal(0, 5, n_features)
        sizes = [30] * n_classes if equal else rng.integers(15, 40, n_classes)
        noise = [rng.normal(size=(size, n_features)) @ mixing for size in sizes]
        clusters.append([mean + rows for mean, rows in zip(means, noise, strict=True)])
    return clusters


def as_arguments(clusters):
    cells = [(rows, c, k) for k, own in enumerate(clusters) for c, rows in enumerate(own)]
    rows, classes, owners = zip(*cells, strict=True)
    sizes = [len(cell) for cell in rows]
    return np.vstack(rows), np.repeat(classes, sizes), np.repeat(owners, sizes)


def dense_objective(clusters, directions):
    between, within = dense_scatter(clusters)
    u = directions.ravel()
    return np.log(u @ between @ u / (u @ within @ u))


def unit(vector):
    return vector / np.linalg.norm(vector)


@given(st.integers(1, 6), st.integers(2, 6), st.integers(0, 1000))
def test_closed_form_equals_the_dense_eigenproblem(n_clusters, n_features, seed):
    clusters = make_clusters(n_clusters, 2, n_features, seed)
    model = LLDA().fit(*as_arguments(clusters))
    expected = dense_direction(*dense_scatter(clusters)).reshape(n_clusters, -1)
    expected /= np.linalg.norm(expected, axis=1).sum()
    found = model.cluster_weights_[:, None] * model.components_[:, :, 0]
    expected *= np.sign(np.vdot(found, expected))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)
    np.testing.assert_allclose(model.weights_, expected.sum(axis=0), rtol=0, atol=1e-9)
    assert model.objective_[0] == pytest.approx(dense_objective(clusters, expected), abs=1e-9)


@given(st.integers(1, 4), st.integers(2, 4), st.integers(1, 4), st.integers(0, 1000))
def test_general_bases_are_orthonormal_and_never_below_their_start(k, n_classes, n_bases, seed):
    clusters = make_clusters(k, n_classes, 4, seed)
    model = LLDA(n_bases, solver="general").fit(*as_arguments(clusters))
    gram = model.components_.transpose(0, 2, 1) @ model.components_
    np.testing.assert_allclose(gram, np.broadcast_to(np.eye(n_bases), gram.shape), atol=1e-9)
    assert (model.objective_ >= model.initial_objective_).all()
    between, within = (m.reshape(k, 4, k, 4).sum(axis=(0, 2)) for m in dense_scatter(clusters))
    start = np.tile(dense_direction(between, within), (k, 1))
    assert model.initial_objective_[0] == pytest.approx(dense_objective(clusters, start))
    assert model.objective_[0] == pytest.approx(
        dense_objective(clusters, model.components_[..., 0])
    )


def test_general_solver_reaches_a_maximum_and_aligns_rotated_clusters():
    rng = np.random.default_rng(0)
    means = np.pad([[-6.0, 1], [0, -2], [6, 1]], [(0, 0), (0, 2)])
    turns = stats.special_ortho_group.rvs(4, size=3, random_state=rng)
    clusters = [[(mean + rng.normal(size=(100, 4))) @ turn for mean in means] for turn in turns]
    rows, classes, owners = as_arguments(clusters)
    model = LLDA()
    scores = model.fit_transform(rows, classes, owners)
    assert LinearDiscriminantAnalysis().fit(scores, classes).score(scores, classes) > 0.98
    for step in rng.normal(0, 0.01, (20, 3, 4)):
        near = np.array([unit(u) for u in model.components_[..., 0] + step])
        assert dense_objective(clusters, near) < model.objective_[0]


@pytest.mark.parametrize("n_classes", [2, 3])
def test_one_cluster_is_scikit_learn_lda(n_classes):
    rows, classes, _ = as_arguments(make_clusters(1, n_classes))
    expected = unit(LinearDiscriminantAnalysis().fit(rows, classes).scalings_[:, 0])
    assert abs(LLDA().fit(rows, classes).weights_ @ expected) == pytest.approx(1, abs=1e-9)
    scores = make_pipeline(StandardScaler(), LLDA()).fit(rows, classes).transform(rows)
    assert scores[classes == 0, 0].mean() > 0


@pytest.mark.parametrize("solver", ["closed", "general"])
def test_a_constant_feature_gets_nothing_and_copies_share(solver):
    rows, classes, owners = as_arguments(make_clusters())
    wider = np.column_stack([rows, rows[:, 0], np.full(len(rows), 0.1)])
    with pytest.warns(UserWarning, match="depend linearly"):
        bases = LLDA(solver=solver).fit(wider, classes, owners).components_[..., 0]
    np.testing.assert_allclose(bases[:, 6], 0, atol=1e-9)
    np.testing.assert_allclose(bases[:, 0], bases[:, 5], atol=1e-7)


@pytest.mark.parametrize(
    ("parameters", "change", "message"),
    [
        ({}, lambda x, y, k: (x[:, :1], y, k), "minimum of 2"),
        ({}, lambda x, y, k: (x, 0 * y, k), "at least 2 classes"),
        ({}, lambda x, y, k: (x, y, y), "must hold every class"),
        ({}, lambda x, y, k: (x, y, k[1:]), "clusters must have shape"),
        ({}, lambda x, y, k: (0 * x, y, k), "same mean"),
        ({"n_components": 6}, lambda *a: a, "from 1 to 5"),
        ({"n_components": 2, "solver": "closed"}, lambda *a: a, "closed form"),
        ({"solver": "svd"}, lambda *a: a, "solver must be"),
    ],
)
def test_bad_input_is_refused(parameters, change, message):
    with pytest.raises(ValueError, match=message):
        LLDA(**parameters).fit(*change(*as_arguments(make_clusters())))


def test_transform_needs_fitted_clusters_and_a_cut_short_fit_warns():
    rows, classes, owners = as_arguments(make_clusters(n_classes=3))
    with pytest.warns(ConvergenceWarning):
        model = LLDA(max_iter=1).fit(rows, classes, owners)
    with pytest.raises(ValueError, match="several clusters"):
        model.transform(rows)
    with pytest.raises(ValueError, match=r"\[4\] were not fitted"):
        model.transform(rows, owners + 1)


def test_features_keep_the_variance_and_scale_the_mean():
    t_map = np.random.default_rng(0).normal(2, 3, 50)
    features = draw_features(np.array([t_map, t_map + 1]), 20_000, 30, np.random.default_rng(1))
    assert features[0].mean() == pytest.approx(np.sqrt(30) * t_map.mean(), rel=0.01)
    assert features[0].std() == pytest.approx(t_map.std(), rel=0.03)
    np.testing.assert_allclose(features[1] - features[0], np.sqrt(30))


@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_null_equals_refitting_each_relabelling(n_classes):
    clusters, owners = make_clusters(3, n_classes, equal=True), np.array([0, 0, 1])
    parts = inference.contributions(scatter_of(clusters), owners)
    null = inference.relabelled(parts, 1000, np.random.default_rng(0))
    expected = []
    for orders in product(permutations(range(n_classes)), repeat=2):
        moved = [
            [own[c] for c in orders[owner]] for own, owner in zip(clusters, owners, strict=True)
        ]
        expected.append(
            inference.roi_statistics(inference.contributions(scatter_of(moved), owners))
        )
    np.testing.assert_allclose(np.sort(null.statistics, axis=0), np.sort(expected, axis=0))
    np.testing.assert_allclose(null.statistics[0], expected[0])
    assert null.smallest_p == np.mean(np.isclose(null.overall, null.overall.max()))


def test_on_noise_sign_flips_hold_their_level_and_the_published_test_does_not():
    rng, owners, p_values = np.random.default_rng(0), np.arange(10), []
    for _ in range(400):
        scatter = scatter_of(rng.normal(size=(10, 2, 50, 8)) + rng.normal(size=(10, 2, 1, 8)))
        null = inference.relabelled(inference.contributions(scatter, owners), 199, rng)
        separations = inference.separations(scatter, solve_closed(scatter).weights)
        p_values.append(
            [
                p_value(null.overall),
                familywise_p(null.statistics).min(),
                inference.t_test(separations),
            ]
        )
    overall, any_roi, as_published = np.mean(np.array(p_values) <= 0.05, axis=0)
    assert 0.02 < overall < 0.08
    assert 0.02 < any_roi < 0.08
    assert as_published > 0.4


def test_separations_and_t_test_equal_scipy():
    weights = np.arange(5.0)
    for n_classes, test in (
        (2, lambda *x: stats.ttest_ind(*x, equal_var=False)),
        (3, stats.f_oneway),
    ):
        clusters = make_clusters(4, n_classes)
        expected = [test(*(rows @ weights for rows in own)).statistic for own in clusters]
        np.testing.assert_allclose(inference.separations(scatter_of(clusters), weights), expected)
    assert inference.t_test(weights) == pytest.approx(stats.ttest_1samp(weights, 0).pvalue)


def test_resampled_weights_equal_refits():
    clusters, owners = make_clusters(equal=True), np.arange(4)
    resample = [clusters[0], clusters[0], clusters[2], clusters[3]]
    null = [clusters[0], clusters[0][::-1], clusters[2][::-1], clusters[3]]
    counts = np.array([[[2.0, 0, 1, 1]], [[0.0, 0, -1, 1]]])
    local = roc.llda_weights(scatter_of(clusters), owners, counts)
    plain = roc.lda_weights(scatter_of(clusters), owners, counts)
    for number, drawn in enumerate([resample, null]):
        alone = [LinearDiscriminantAnalysis().fit(*as_arguments([own])[:2]) for own in drawn]
        mean = -np.mean([unit(lda.coef_[0]) for lda in alone], axis=0)
        np.testing.assert_allclose(local[number, 0], solve_closed(scatter_of(drawn)).weights)
        np.testing.assert_allclose(plain[number, 0], mean, atol=1e-7)
    tested = roc.bootstrap_null(scatter_of(clusters), owners, counts).statistics
    refits = [solve_closed(scatter_of(drawn)).weights for drawn in (clusters, null)]
    np.testing.assert_allclose(tested, np.abs(refits))


def test_roc_equals_scikit_learn():
    weights = np.random.default_rng(0).normal([[[1.0]], [[0.0]]], 1, (2, 200, 1)).round(1)
    curves = roc.roc_curves(weights)
    truth, sizes = np.repeat([1, 0], 200), np.abs(weights).ravel()
    false, true, _ = roc_curve(truth, sizes, drop_intermediate=False)
    expected = [true[false <= rate + 1e-12].max() for rate in roc.FALSE_POSITIVE_RATES]
    assert curves.areas[0] == pytest.approx(roc_auc_score(truth, sizes))
    np.testing.assert_allclose(curves.hit_rates[0], expected)


def test_elimination_keeps_the_smallest_set_with_the_most_significant():
    strengths = np.array([5.0, 1, 4, 2, 3])
    steps = eliminate(5, lambda kept: (strengths[kept], strengths[kept] > 2.5))
    assert [step.weakest for step in steps] == [1, 3, 4, 2]
    assert best_step(steps).rois.tolist() == [0, 2, 4]
    assert best_step(eliminate(5, lambda kept: (strengths[kept], strengths[kept] > 9))) is None


def test_sign_flips_of_three_classes_equal_refitting_mirrored_classes():
    maps = np.random.default_rng(0).normal(size=(3, 3, 40, 4))
    mirrored = 2 * maps.mean(axis=1, keepdims=True) - maps

    def parts(signs):
        clusters = np.where(np.reshape(signs, (3, 1, 1, 1)) > 0, maps, mirrored)
        return inference.contributions(scatter_of(list(map(list, clusters))), np.arange(3))

    expected = [inference.roi_statistics(parts(signs)) for signs in product([1, -1], repeat=3)]
    null = inference.flipped(parts([1, 1, 1]), 100, np.random.default_rng(0))
    np.testing.assert_allclose(np.sort(null.statistics, axis=0), np.sort(expected, axis=0))

"""Everything that is computed from products, against direct refits of the columns."""

from dataclasses import asdict, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from bids_mva import BADA
from bids_mva.methods.bada import null, products, subtables, table_norm
from bids_mva.methods.bada.analysis import BadaPlan, analyse
from bids_mva.methods.bada.bootstrap import Bootstrap
from bids_mva.methods.bada.classifiers import CLASSIFIERS
from bids_mva.methods.bada.exchange import draw_slots, split_residual_product
from bids_mva.methods.bada.fit import fit, prepare
from bids_mva.methods.bada.folds import Extras
from bids_mva.methods.bada.partial import project_description
from bids_mva.methods.bada.recipe import Recipe, Rows, codes
from bids_mva.stats.resampling import generator
from tests.oracles.bada import direct_fit, direct_predictions

RECIPES = [
    Recipe(),
    Recipe(row_scaling="unit", column_scaling="zscore"),
    Recipe(row_scaling="sum", table_norm="mfa", unit_rows=True),
    Recipe(table_norm="statis"),
    Recipe(table_norm="mfa-statis", table_norm_on="barycenters", unit_rows=True),
    Recipe(table_norm="mfa", category_masses="equal"),
    Recipe(variant="correspondence", table_norm="mfa"),
    Recipe(variant="hellinger"),
    Recipe(variant="lda", shrinkage=0.3, table_norm="mfa"),
]
TABLES = np.repeat([0, 1, 2], [60, 4, 9])


def block_design(seed=0):
    """Four runs of three blocks, of 1 to 3 rows each, with unequal masses."""
    rng = np.random.default_rng(seed)
    units = np.repeat(np.arange(12), rng.integers(1, 4, 12))
    labels, runs, masses = units % 3, units // 3, rng.uniform(1, 2, len(units))
    X = rng.gamma(4, size=(len(units), len(TABLES))) + rng.random((3, len(TABLES)))[labels]
    return X, Rows(labels, masses / masses.sum(), units, runs, runs)


def people(n_covariates=0, seed=0):
    """Three unequal groups of people, with one or two sessions each."""
    rng = np.random.default_rng(seed)
    units = np.repeat(np.arange(15), rng.integers(1, 3, 15))
    labels = np.repeat([0, 1, 2], [7, 5, 3])[units]
    X = rng.normal(size=(len(units), len(TABLES))) + 0.3 * rng.normal(size=(3, len(TABLES)))[labels]
    covariates = rng.normal(size=(15, n_covariates))[units] + labels[:, None]
    masses = 1 / np.bincount(units)[units] / 15
    return X, Rows(labels, masses, units, 0 * units, units, covariates if n_covariates else None)


def split(X, recipe):
    parts = [X[:, table == TABLES] for table in range(3)]
    return subtables.Subtables(lambda: parts, np.bincount(TABLES), len(X), recipe)


def slots_of(rows, n_draws):
    strata, rng = rows.strata[rows.first_of_unit], generator(0, "bada", "labels")
    return draw_slots(rows.unit_labels, strata, n_draws, rng, rows.covariates is not None).rows


@pytest.mark.parametrize("recipe", RECIPES)
def test_estimator_equals_a_direct_svd(recipe):
    X, rows = block_design()
    order = np.random.default_rng(1).permutation(len(TABLES))
    X, tables, y = X[:, order], TABLES[order], rows.labels
    model = BADA(**asdict(recipe)).fit(X[:-1], y[:-1], tables=tables, masses=rows.masses[:-1])
    direct = direct_fit(X, y, tables, recipe, np.append(rows.masses[:-1], 0))
    flip = np.sign((model.scores_ * direct.category_scores).sum(axis=0))
    assert_allclose(model.eigenvalues_, direct.eigenvalues, rtol=1e-9)
    assert_allclose(model.r_squared_, direct.r_squared, rtol=1e-9)
    assert_allclose(model.transform(X) * flip, direct.row_scores, rtol=1e-7)
    loadings = direct.axes * np.sqrt(direct.eigenvalues)
    assert_allclose(model.loadings_ * flip, loadings, rtol=1e-7)
    axes = direct.metric @ direct.axes
    for k, table in enumerate(model.tables_):
        part = tables == table
        scores = 3 * direct.barycenters[:, part] @ axes[part]
        assert_allclose(model.partial_scores_[k] * flip, scores, rtol=1e-7)
        new_scores = 3 * direct.rows[:, part] @ axes[part]
        assert_allclose(model.partial_transform(X)[k] * flip, new_scores, rtol=1e-7)
        inertia = (loadings * (direct.metric @ loadings))[part].sum(axis=0)
        assert_allclose(model.partial_inertia_[k], inertia, rtol=1e-7)


def assert_draws_equal_refits(X, rows, recipe, n_draws=6):
    tests = analyse(split(X, recipe), rows, BadaPlan(n_draws, 0)).permutations
    for draw, slots in enumerate(slots_of(rows, n_draws)):
        taken = rows.first_of_unit[slots][rows.units]
        y = rows.labels[taken]
        covariates = None if rows.covariates is None else rows.covariates[taken]
        direct = direct_fit(X, y, TABLES, recipe, rows.masses, covariates)
        assert_allclose(tests.r_squared[draw], direct.r_squared, rtol=1e-9)
        right = direct_predictions(X, y, TABLES, recipe, rows.masses, rows.folds, covariates) == y
        assert tests.accuracy[draw] == pytest.approx(right.mean())
        recalls = [right[y == label].mean() for label in range(3)]
        assert tests.balanced_accuracy[draw] == pytest.approx(np.mean(recalls))


@pytest.mark.parametrize("recipe", RECIPES)
def test_permutations_of_blocks_equal_refits(recipe):
    assert_draws_equal_refits(*block_design(), recipe)


def test_permutations_with_folds_inside_blocks_equal_refits():
    X, rows = block_design()
    assert_draws_equal_refits(X, replace(rows, folds=np.arange(len(X))), RECIPES[0], 3)


@pytest.mark.parametrize("table_norm", ["none", "mfa"])
def test_permutations_of_people_equal_refits(table_norm):
    assert_draws_equal_refits(*people(), Recipe(table_norm=table_norm))


def test_permutations_with_covariates_equal_refits_of_the_permuted_product(monkeypatch):
    X, rows = people(n_covariates=2)
    monkeypatch.setattr(null, "_exchangeable", lambda *_: X @ X.T / X.shape[1])
    assert_draws_equal_refits(X, rows, Recipe())


@pytest.mark.parametrize("recipe", [Recipe(), Recipe(column_scaling="zscore", table_norm="mfa")])
@pytest.mark.parametrize("n_sites", [1, 2])
def test_covariates_are_removed_inside_each_fold(recipe, n_sites):
    X, rows = people(n_covariates=2)
    if n_sites > 1:  # the site is a stratum and a covariate
        sites = rows.units % n_sites
        rows = replace(rows, strata=sites, covariates=np.column_stack([rows.covariates, sites]))
    analysis = analyse(split(X, recipe), rows, BadaPlan(5, 0))
    for person in range(15):
        test = rows.units == person
        direct = direct_fit(X, rows.labels, TABLES, recipe, rows.masses * ~test, rows.covariates)
        assert_allclose(analysis.held_out.squared_distances[test], direct.distances[test], 1e-8)
    tests = analysis.permutations
    assert tests.accuracy[0] == pytest.approx(np.mean(analysis.held_out.predicted == rows.labels))
    assert tests.r_squared[0] == pytest.approx(analysis.fit.r_squared, rel=1e-9)


def test_residual_product_gets_its_lost_variance_back():
    rng = np.random.default_rng(0)
    true_variances, nuisance = rng.uniform(1, 3, 30), rng.normal(size=(30, 3))
    variances, rest = split_residual_product(np.diag(true_variances), nuisance)
    assert_allclose(variances, true_variances, atol=1e-3)
    assert_allclose(rest, 0, atol=1e-3)


def test_held_out_rows_are_placed_on_the_full_map():
    X, rows = block_design()
    parts = [np.array([0]), np.array([1, 2])]
    analysis = analyse(split(X, Recipe()), rows, BadaPlan(0, 0), Extras(parts))
    full = direct_fit(X, rows.labels, TABLES, Recipe(), rows.masses)
    flip = np.sign((analysis.fit.category_scores * full.category_scores).sum(axis=0))
    for run in range(4):
        test = rows.folds == run
        fold = direct_fit(X, rows.labels, TABLES, Recipe(), rows.masses * ~test)
        placed = fold.row_scores[test] @ fold.axes.T @ full.metric @ full.axes
        assert_allclose(analysis.held_out.scores[test] * flip, placed, rtol=1e-8)
    for number, part in enumerate(parts):
        own = np.isin(TABLES, part)
        tables = codes(TABLES[own])
        alone = direct_predictions(
            X[:, own], rows.labels, tables, Recipe(), rows.masses, rows.folds
        )
        assert (analysis.held_out.by_part[:, number] == alone).all()


def test_large_studies_take_other_paths_to_the_same_fit(monkeypatch):
    X, rows = block_design()
    recipe = Recipe(column_scaling="zscore", table_norm="mfa-statis")
    monkeypatch.setattr(subtables, "_MOST_BYTES_KEPT", 0)
    monkeypatch.setattr(table_norm, "_MOST_CELLS_STACKED", 0)
    monkeypatch.setattr(products, "_LARGEST_DENSE_EIGENPROBLEM", 3)
    monkeypatch.setattr(products, "_COLUMNS_PER_MULTIPLICATION", 1)
    assert_draws_equal_refits(X, rows, recipe, 2)
    narrow = np.arange(len(TABLES)) % 10
    model = BADA(table_norm="statis").fit(X, rows.labels, tables=narrow, masses=rows.masses)
    direct = direct_fit(X, rows.labels, narrow, Recipe(table_norm="statis"), rows.masses)
    assert_allclose(model.eigenvalues_, direct.eigenvalues, rtol=1e-8)


def test_bootstrap_equals_resampled_barycentres():
    X, rows = people()
    full = fit(split(X, Recipe()), Recipe(), rows)
    bootstrap = Bootstrap(full, rows, 20_000, 0)
    centred = X - rows.masses @ X
    unit_means = rows.unit_means() @ centred
    members = np.eye(3)[rows.unit_labels].T
    barycenters = (members * bootstrap.weights[:, None]) @ unit_means
    loadings = barycenters.mT @ (full.category_masses[:, None] * full.category_scores)
    ratios = loadings.mean(axis=0) / loadings.std(axis=0, ddof=1)
    # The fast path leaves out the covariance between categories, which is sampling error.
    assert_allclose(bootstrap.ratios(centred), ratios, rtol=0.02)
    axes = centred.T @ full.duals / X.shape[1]
    assert_allclose(bootstrap.barycenters(), barycenters @ axes, atol=1e-12)
    assert_allclose(
        bootstrap.barycenters_over_tables(np.zeros(3, int)), barycenters @ axes, atol=1e-12
    )
    over_tables = bootstrap.barycenters_over_tables(np.arange(3))
    assert_allclose(over_tables.mean(axis=0), full.category_scores, atol=0.01)
    assert (over_tables.var(axis=0) > bootstrap.barycenters().var(axis=0)).all()


def test_a_description_that_is_the_barycentres_lands_on_them():
    X, rows = block_design()
    full = fit(split(X, Recipe()), Recipe(), rows)
    barycenters = direct_fit(X, rows.labels, TABLES, Recipe(), rows.masses).barycenters
    assert_allclose(project_description(full, 7 * barycenters + 3), full.category_scores)


def test_comparison_classifiers_equal_scikit_learn():
    rng = np.random.default_rng(0)
    y, test, train = np.arange(240) % 3, np.arange(40, 240), np.arange(40)
    X = rng.normal(size=(240, len(TABLES))) + 0.2 * rng.normal(size=(3, len(TABLES)))[y]
    rows = Rows(y, np.ones(240), np.arange(240), 0 * y).without(np.arange(240) >= 40)
    prepared = prepare(split(X, Recipe()), Recipe(), rows)
    X = X - X[train].mean(axis=0)
    X /= np.sqrt((X[train] ** 2).sum(axis=1).mean())
    lda = make_pipeline(PCA(18), LinearDiscriminantAnalysis(priors=np.ones(3) / 3))
    pls = PLSRegression(2, scale=False, tol=1e-16, max_iter=5000).fit(X[train], np.eye(3)[y[train]])
    svm = SVC(kernel="linear", class_weight="balanced")
    expected = {
        "svm": svm.fit(X[train], y[train]).predict(X[test]),
        "pca-lda": lda.fit(X[train], y[train]).predict(X[test]),
        "pls-da": pls.predict(X[test]).argmax(axis=1),
    }
    for name, classify in CLASSIFIERS.items():
        assert (classify(prepared, y, test) == expected[name]).all(), name

"""The estimator on planted effects, on noise, under symmetries, and on bad input."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from bids_mva import BADA
from bids_mva.methods.bada import folds
from bids_mva.methods.bada.analysis import BadaPlan, analyse
from bids_mva.methods.bada.exchange import draw_block_slots, draw_slots
from bids_mva.methods.bada.inertia import dimension_tests
from bids_mva.methods.bada.recipe import Recipe, Rows
from bids_mva.methods.bada.subtables import Subtables
from bids_mva.methods.workers import Workers
from bids_mva.stats.resampling import p_value

BLOCKS = np.arange(96) // 3
LABELS, RUNS = BLOCKS % 4, BLOCKS // 4


def block_noise(seed, n_columns=80):
    """Rows share their block's and their run's noise."""
    rng = np.random.default_rng(seed)
    rows, blocks, runs = rng.normal(size=(3, 96, n_columns))
    return rows + blocks[BLOCKS] + runs[RUNS]


def fit_blocks(X, n_permutations=99, **options):
    model = BADA(leave_out="group", n_permutations=n_permutations, random_state=0, **options)
    return model.fit(X, LABELS, groups=RUNS, blocks=BLOCKS)


def assert_holds_its_level(p_values):
    fired = (np.array(p_values) <= 0.05).sum(axis=0)
    assert (fired <= stats.binom.ppf(0.999, len(p_values), 0.05)).all(), fired


def test_finds_a_planted_effect_and_nothing_else():
    X = block_noise(0)
    X[LABELS == 0, :20] += 3
    model = fit_blocks(X, 999, n_bootstraps=200)
    assert max(model.r_squared_p_, model.cv_accuracy_p_, model.dimension_p_[0]) < 0.05
    assert (model.pair_p_fwe_[0, 1:] < 0.05).all() and (model.pair_p_fwe_[1:, 1:] > 0.05).all()
    assert set(np.argsort(-model.bootstrap_ratios_[:, 0])[:20]) == set(range(20))
    assert model.r_squared_interval_[0] < model.r_squared_ < model.r_squared_interval_[1]
    assert model.bootstrap_scores_.shape == (200, 4, 3)
    assert len(model.r_squared_null_) == len(model.cv_accuracy_null_) == 999


def test_block_noise_is_at_chance():
    models = [fit_blocks(block_noise(seed)) for seed in range(100)]
    assert_holds_its_level(
        [(m.r_squared_p_, m.cv_accuracy_p_, m.dimension_p_[0], m.pair_p_fwe_.min()) for m in models]
    )
    assert np.mean([model.cv_accuracy_ for model in models]) == pytest.approx(0.25, abs=0.025)


@pytest.mark.parametrize("size", [0.3, 3.0])
@pytest.mark.parametrize("groups", [RUNS, BLOCKS], ids=["runs", "people"])
def test_later_dimensions_and_other_pairs_hold_beside_an_effect(size, groups):
    p_values = []
    for seed in range(60):
        X = np.random.default_rng(seed).normal(size=(96, 400)) + size * (LABELS == 0)[:, None]
        model = BADA(n_permutations=199, random_state=seed).fit(
            X, LABELS, groups=groups, blocks=BLOCKS
        )
        assert model.dimension_p_[0] <= 0.05
        p_values.append((model.dimension_p_[1], model.pair_p_fwe_[1:, 1:].min()))
    assert_holds_its_level(p_values)


def test_confounded_covariates_give_no_false_positives_in_many_columns():
    labels, people, p_values = np.repeat([0, 1, 2], [12, 10, 8]), np.arange(30), []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        ages = rng.normal(size=(30, 2)) + 0.5 * labels[:, None]
        X = rng.normal(size=(30, 3000)) + ages @ rng.normal(size=(2, 3000))
        rows = Rows(labels, np.ones(30), people, 0 * people, people, ages)
        tests = analyse(
            Subtables(lambda X=X: [X], [3000], 30, Recipe()), rows, BadaPlan(99, seed)
        ).permutations
        p_values.append(
            (
                p_value(tests.r_squared),
                p_value(tests.accuracy),
                tests.means.dimension_p[0],
                tests.means.pairs.p_fwe.min(),
            )
        )
    assert_holds_its_level(p_values)


def test_permuting_within_sites_that_differ_in_a_covariate_gives_uniform_p():
    labels, people, p_values = np.repeat([0, 1, 2], 10), np.arange(30), []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        sites = (rng.random(30) < 0.25 + 0.25 * labels).astype(int)
        ages = (rng.normal(size=30) + 2 * sites)[:, None]
        X = rng.normal(size=(30, 300)) + np.column_stack([ages, sites]) @ rng.normal(0, 2, (2, 300))
        rows = Rows(labels, np.ones(30), people, sites, None, ages)
        subtables = Subtables(lambda X=X: [X], [300], 30, Recipe())
        p_values.append(
            p_value(analyse(subtables, rows, BadaPlan(99, seed)).permutations.r_squared)
        )
    assert stats.kstest(p_values, "uniform").pvalue > 0.001


def test_few_arrangements_are_all_listed():
    with pytest.warns(UserWarning, match="is 0.1, so it cannot reach 0.05"):
        model = BADA(n_permutations=1000).fit(np.arange(6.0)[:, None], [0, 0, 0, 1, 1, 1])
    assert len(model.r_squared_null_) == 19
    assert model.r_squared_p_ == model.pair_p_fwe_[0, 1] == pytest.approx(2 / 20)


def test_result_does_not_depend_on_the_workers(monkeypatch):
    monkeypatch.setattr(folds, "_WORTH_SHARING", 0)
    X = block_noise(0)
    subtables = Subtables(lambda: [X], [80], 96, Recipe(variant="lda", shrinkage=0.5))
    rows = Rows(LABELS, np.ones(96), BLOCKS, RUNS, RUNS)
    one, two = (analyse(subtables, rows, BadaPlan(9, 0), workers=Workers(n)) for n in (1, 2))
    assert (one.held_out.hits == two.held_out.hits).all()
    assert (one.held_out.scores == two.held_out.scores).all()


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 2)), min_size=2, max_size=20))
def test_slots_permute_within_strata(units):
    labels, strata = np.array(units).T
    slots = draw_slots(labels, strata, 20, np.random.default_rng(0)).rows
    assert (slots[0] == np.arange(len(labels))).all() and (np.sort(slots) == slots[0]).all()
    assert (strata[slots] == strata).all()


@given(st.lists(st.lists(st.integers(1, 4), min_size=3, max_size=3), min_size=1, max_size=4))
def test_blocks_keep_their_run_and_their_number(counts):
    blocks = [(r, c, k) for (r, c), count in np.ndenumerate(counts) for k in range(count)]
    runs, labels, numbers = np.array(blocks).T
    slots = draw_block_slots(labels, runs, numbers, 20, np.random.default_rng(0)).rows
    assert (slots[0] == np.arange(len(labels))).all() and (np.sort(slots) == slots[0]).all()
    assert (runs[slots] == runs).all() and (numbers[slots] == numbers).all()
    shared = np.flatnonzero(numbers < np.min(counts, axis=1)[runs])
    assert (labels[slots[:, shared]] == labels[slots[:, shared - numbers[shared]]]).all()


@given(st.integers(0, 1000), st.integers(-6, 6), st.sampled_from(["mfa", "mfa-statis"]))
def test_mfa_ignores_units_baselines_and_order(seed, power, norm):
    rng = np.random.default_rng(seed)
    X, y, tables = rng.normal(size=(12, 30)), np.arange(12) % 3, np.arange(30) // 14
    model, order = BADA(table_norm=norm).fit(X, y, tables=tables), rng.permutation(12)
    changed = (X + 1e4) * np.where(tables == 1, 10.0**power, 1)
    other = BADA(table_norm=norm).fit(changed[order], y[order], tables=tables)
    assert_allclose(other.scores_, model.scores_, atol=1e-8)
    assert_allclose(model.partial_scores_.mean(axis=0), model.scores_, atol=1e-12)
    assert_allclose(model.partial_inertia_.sum(axis=0), model.eigenvalues_)
    assert_allclose(model.transform(X)[y == 1].mean(axis=0), model.scores_[1], atol=1e-12)


@pytest.mark.parametrize("scaling", ["center", "zscore"])
def test_constant_columns_and_subtables_add_nothing(scaling):
    X = block_noise(0, 6)
    padded = np.hstack([X, np.full((96, 2), 0.1)])
    options = {"column_scaling": scaling, "table_norm": "mfa", "n_bootstraps": 20}
    model = BADA(**options).fit(padded, LABELS, tables=[0] * 7 + [1])
    assert_allclose(model.eigenvalues_ * 8, BADA(**options).fit(X, LABELS).eigenvalues_ * 6)
    assert not model.loadings_[6:].any() and not model.bootstrap_ratios_[6:].any()


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"variant": "lda"}, {}, "singular.*shrinkage"),
        ({"variant": "hellinger"}, {}, "Negative values"),
        ({"variant": "correspondence", "column_scaling": "zscore"}, {}, "cannot be combined"),
        ({"shrinkage": 0.5}, {}, "belongs to the lda variant"),
        ({"row_scaling": "sum"}, {}, "not positive"),
        ({"table_norm": "MFA"}, {}, "table_norm must be one of"),
        ({"leave_out": "group"}, {}, "needs fit"),
        ({"leave_out": "group"}, {"groups": LABELS}, "has one group"),
        ({}, {"blocks": RUNS}, "several categories"),
        ({}, {"tables": [0, 1]}, r"shape \(200,\)"),
        ({}, {"groups": np.where(RUNS, RUNS, np.nan)}, "missing values"),
        ({}, {"masses": RUNS}, "above 0"),
    ],
)
def test_bad_input_is_explained(options, arguments, message):
    with pytest.raises(ValueError, match=message):
        BADA(**options).fit(block_noise(0, 200), LABELS, **arguments)


def test_categories_with_one_mean_are_refused():
    X = np.tile(np.random.default_rng(0).normal(size=(7, 50)), (2, 1))
    with pytest.raises(ValueError, match="same mean"):
        BADA().fit(X, np.repeat([0, 1], 7))


@pytest.mark.parametrize(
    ("baseline", "sizes", "spreads", "sessions"),
    [
        (5, [14, 14], [1, 2], [1, 1]),
        (0, [14, 14], [1, 2], [1, 1]),
        (100, [20, 8], [2, 1], [1, 1]),
        (100, [20, 8], [1, 1], [3, 1]),
    ],
    ids=["perfusion", "contrast maps", "a noisy majority", "more sessions"],
)
def test_unlike_groups_with_one_mean_are_not_told_apart(baseline, sizes, spreads, sessions):
    groups = np.repeat([0, 1], sizes)
    people = np.repeat(np.arange(28), np.take(sessions, groups))
    labels, p_values = groups[people], []
    rows = Rows(labels, 1 / np.bincount(people)[people], people, 0 * people, people)
    recipe = Recipe(row_scaling="unit")
    for seed in range(20):
        rng = np.random.default_rng(seed)
        noise = rng.normal(size=(28, 600)) * rng.lognormal(0, 0.2, (28, 1))
        X = baseline + rng.normal(size=600) + (noise * np.take(spreads, groups)[:, None])[people]
        subtables = Subtables(lambda X=X: [X], [600], len(X), recipe)
        tests = analyse(subtables, rows, BadaPlan(99, seed)).permutations
        accuracy_p = map(tests.accuracy_p, (tests.accuracy, tests.balanced_accuracy))
        p_values.append((tests.r_squared_p, *tests.means.pairs.p, *accuracy_p))
    assert_holds_its_level(p_values)


@pytest.mark.parametrize("baseline", [0, 20])
def test_rows_of_length_1_keep_a_real_difference(baseline):
    labels, rng = np.repeat([0, 1], [12, 8]), np.random.default_rng(0)
    X = baseline + rng.normal(size=(20, 300)) + np.outer(labels, rng.normal(0, 0.5, 300))
    model = BADA(row_scaling="unit", leave_out="row", n_permutations=199, random_state=0)
    model.fit(X * rng.lognormal(0, 0.2, (20, 1)), labels)
    assert model.r_squared_p_ == model.dimension_p_[0] == 1 / 200


def test_a_small_noisy_group_holds_the_level_of_the_inertia():
    labels, people = np.repeat([0, 1], [20, 4]), np.arange(24)
    rows, rng = Rows(labels, np.ones(24), people, 0 * people), np.random.default_rng(0)
    slots = draw_slots(labels, 0 * labels, 199, rng).rows
    products = stats.wishart.rvs(5000, np.diag(1.0 + 8 * labels), 500, rng)
    assert_holds_its_level([dimension_tests(own, rows, slots, 1, False) for own in products])

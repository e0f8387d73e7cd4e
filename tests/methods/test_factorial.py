"""Effects of factors, and their strengths, against the formulas on paper."""

from itertools import permutations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg

from bids_mva.methods.bada.effects import effect_inertia
from bids_mva.methods.effect_strength import (
    RunStack,
    cross_run_product,
    feature_strengths,
    run_pair_strengths,
    strength_weights,
)
from bids_mva.methods.factorial import factorial_effects
from bids_mva.methods.patterns import Patterns
from bids_mva.stats.flips import Flips, flip_products

RNG = np.random.default_rng(0)
CROSSED = {"hand": "LLLRRR", "finger": "123123"}
EFFECTS = factorial_effects(CROSSED).effects


def projector(contrasts):
    return contrasts.T @ contrasts


def stack_of(values, present):
    runs, labels = np.nonzero(present)
    names = np.array(list("abcdef"))
    return RunStack.of(Patterns(values[present], runs, names[labels], labels, 0 * runs), names)


@given(st.lists(st.integers(2, 3), min_size=1, max_size=3), st.integers(1, 2))
def test_crossed_factors_have_kronecker_contrasts(sizes, n_exemplars):
    cells = list(product(*map(range, [*sizes, n_exemplars])))
    design = factorial_effects({"abc"[n]: [str(c[n]) for c in cells] for n in range(len(sizes))})
    assert len(design.effects) == 2 ** len(sizes) - 1 and design.is_orthogonal
    for effect in design.effects:
        expected = np.ones((1, 1))
        for name, size in zip("abc"[: len(sizes)] + "x", [*sizes, n_exemplars], strict=True):
            expected = np.kron(
                expected,
                linalg.helmert(size) if name in effect.name else np.full((1, size), size**-0.5),
            )
        assert_allclose(projector(effect.contrasts), projector(expected), atol=1e-12)


@pytest.mark.parametrize(
    ("factors", "dfs", "aliases", "hidden"),
    [
        ({"kind": "aabbb", "item": "12345"}, {"kind": 1, "item": 3}, {}, []),
        ({"a": "LLR", "b": "121"}, {"a": 1, "b": 1}, {}, ["a:b"]),
        ({"a": "LLRR-", "b": "1212-"}, {"a": 1, "b": 1, "a:b": 1}, {}, []),
        ({"a": "LLRR", "same": "xxyy"}, {"a": 1}, {"same": "a"}, []),
        (
            {"name": "wxyz", "a": "LLRR", "b": "1212"},
            {"a": 1, "b": 1, "a:b": 1},
            {"name": "a:b"},
            [],
        ),
        (
            {"a": "LLRR", "b": "1212", "c": "xyyx"},
            dict.fromkeys("abc", 1),
            {},
            ["a:b", "a:c", "b:c"],
        ),
    ],
    ids=["nested", "missing cell", "baseline", "repeated", "names of cells", "half fraction"],
)
def test_tables_that_are_not_crossed(factors, dfs, aliases, hidden):
    design = factorial_effects(factors)
    assert {effect.name: effect.df for effect in design.effects} == dfs
    assert (design.aliases, design.hidden) == (aliases, hidden)


@pytest.mark.parametrize("rows", [[0, 1, 2, 3, 4], [0, 0, 0, 1, 2, 3, 4, 5, 5]])
def test_a_main_effect_leaks_into_no_other_of_an_unbalanced_table(rows):
    factors = {name: [levels[row] for row in rows] for name, levels in CROSSED.items()}
    design = factorial_effects(factors)
    assert not design.is_orthogonal
    for name, levels in factors.items():
        means = np.array([ord(level) for level in levels])
        found = [e.name for e in design.effects if np.abs(e.contrasts @ means).max() > 1e-9]
        assert found == [name]


def test_the_inertia_of_an_interaction_is_what_an_additive_model_leaves():
    masses, scores = RNG.uniform(1, 3, 6), RNG.normal(size=(6, 2))
    additive = np.hstack([np.eye(2)[np.arange(6) // 3], np.eye(3)[np.arange(6) % 3, 1:]])
    roots = np.sqrt(masses)[:, None]
    left = np.linalg.lstsq(roots * additive, roots * scores)[1]
    assert_allclose(effect_inertia(EFFECTS[2], scores, masses), left)


@pytest.mark.parametrize("effect", EFFECTS, ids=lambda effect: effect.name)
def test_every_path_gives_the_mean_over_pairs_of_runs(effect):
    values, c = RNG.normal(size=(4, 6, 9)), effect.contrasts
    expected = np.mean([np.trace(c @ a @ b.T @ c.T) / 9 for a, b in permutations(values, 2)])
    stack = stack_of(values, np.ones((4, 6), bool))
    weights = strength_weights(c, stack.present)
    assert_allclose(feature_strengths(stack.values, weights).mean(), expected)
    assert_allclose(run_pair_strengths(stack.values, weights).sum(), expected)
    assert_allclose(np.vdot(cross_run_product(stack.values), weights), expected)


@pytest.mark.parametrize(
    ("present", "estimable"),
    [
        (np.eye(6)[:4] == 0, ["hand", "finger", "hand:finger"]),
        (np.arange(4)[:, None] % 2 == np.arange(6) // 3, ["finger", "hand:finger"]),
        (np.ones((1, 6), bool), []),
    ],
    ids=["gaps", "one hand in each run", "one run"],
)
def test_incomplete_runs_give_the_true_strength_or_none(present, estimable):
    true = RNG.normal(size=(6, 9))
    stack = stack_of(true + RNG.normal(size=(len(present), 1, 9)), present)
    for effect in EFFECTS:
        weights = strength_weights(effect.contrasts, stack.present)
        assert (weights is not None) == (effect.name in estimable)
        if weights is not None:
            expected = ((effect.contrasts @ true) ** 2).sum(axis=0)
            assert_allclose(feature_strengths(stack.values, weights), expected)


def test_flipping_products_equals_flipping_runs():
    people, weights = [RNG.normal(size=(n, 6, 5)) for n in (3, 4)], projector(EFFECTS[1].contrasts)
    sums = [
        sum(
            feature_strengths(values * signs[:, None, None], weights).mean()
            for values, signs in zip(people, np.split(np.array(flips), [3]), strict=True)
        )
        for flips in product([1, -1], repeat=7)
    ]
    terms = np.concatenate([run_pair_strengths(values, weights) for values in people])
    outcome = flip_products(terms[None], Flips.of_runs([3, 4], 999, RNG, keep_first=True), "it")
    assert outcome.p == np.mean(np.array(sums) >= sums[0] - 1e-9)

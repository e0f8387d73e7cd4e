"""Findings that are true to the letter and would mislead. Each must come with its limit."""

import numpy as np
import pandas as pd
import pytest

import bids_mva as mva
from tests.precision_studies import (
    CATEGORIES,
    NOTHING,
    People,
    Roi,
    analyse,
    model,
    names,
    simulate,
)

FACTORS = pd.DataFrame({"condition": names(6), "item": [*"xyzxyz"], "set": [*"uuuvvv"]})
TWO_BY_TWO = pd.DataFrame({"condition": names(4), "a": [*"xyxy"], "b": [*"uuvv"]})
GAINS = np.array([[1.0, 2, 3, 1, 2, 3]]).T


def caveat_of_a_yes(result, question):
    asked = result.findings[result.findings.question.str.contains(question)]
    yes = asked[asked.p_fwe <= 0.05]
    assert len(yes), asked
    return yes.caveat.fillna("").iloc[0]


def of_layout(layout, n=12):
    return simulate({"a": Roi(100, layout)}, People(n)).study


def test_unrelated_items_give_an_effect_of_any_split_into_categories():
    result = analyse(of_layout(0.5 * np.eye(6)), "bada", condition_table=FACTORS, n_bootstraps=10)
    assert "these conditions alone" in caveat_of_a_yes(result, "effect 'set'")


@pytest.mark.parametrize("question", ["any pair", "'split' fit"])
def test_an_effect_in_a_quarter_of_people_gives_a_yes(question):
    rois = {"a": Roi(100, NOTHING, in_patients=0.6 * CATEGORIES)}
    study = simulate(rois, People(24), People(8)).study
    result = analyse(study, "distatis", models={"split": model(CATEGORIES)})
    assert "not that most do" in caveat_of_a_yes(result, question)


def test_one_pattern_with_several_gains_carries_over_and_fits_a_model():
    study = of_layout(0.5 * GAINS)
    result = analyse(study, "decoding", condition_table=FACTORS, across="set")
    assert "gain of one pattern" in caveat_of_a_yes(result, "carry over")
    result = analyse(study, "distatis", condition_table=FACTORS)
    assert "gain of one pattern" in caveat_of_a_yes(result, "'item' fit")


def test_effects_that_add_up_and_saturate_give_an_interaction():
    study = of_layout(2 * np.tanh([[0.0], [1.5], [1.5], [3.0]]))
    result = analyse(study, "bada", condition_table=TWO_BY_TWO, n_bootstraps=10)
    assert "saturates" in caveat_of_a_yes(result, "effect 'a:b'")


def test_one_cloud_of_profiles_is_cut_into_systems_that_recur():
    rng = np.random.default_rng(0)
    clouds = 4 + np.array([[1.5, 1, 0.5, -0.5, -1, -1.5]]).T * rng.normal(size=(8, 1, 1, 200))
    patterns = list((clouds + rng.normal(0, 0.5, (8, 4, 6, 200))).reshape(8, 24, 200))
    study = mva.Study.from_arrays(patterns, names(6) * 4, np.repeat(range(4), 6))
    result = analyse(study, "vmf", systems=3, starts=1, n_permutations=39)
    assert "one cloud" in caveat_of_a_yes(result, "recur")


def test_groups_that_differ_in_an_undeclared_age_are_flagged():
    rng = np.random.default_rng(0)
    age = np.repeat([30, 70], 12) + rng.normal(0, 8, 24)
    scans = 50 + np.outer(age, rng.normal(0, 0.03, 60)) + rng.normal(size=(24, 60))
    attributes = {"age": age.tolist(), "height": rng.normal(170, 9, 24).tolist()}
    study = mva.Study.from_scans(scans, ["a"] * 12 + ["b"] * 12, attributes=attributes)
    caveat = caveat_of_a_yes(analyse(study, "mubada", n_bootstraps=10), "told apart")
    assert "differ in 'age' (" in caveat and "--covariates" in caveat
    declared = analyse(study, "mubada", n_bootstraps=10, covariates="age")
    assert not declared.findings.caveat.fillna("").str.contains("also differ").any()


def test_the_number_of_questions_is_given():
    result = analyse(of_layout(NOTHING), "distatis", condition_table=FACTORS)
    count = result.findings.dropna(subset="p").question.nunique()
    assert f"{count} questions were tested" in repr(result)

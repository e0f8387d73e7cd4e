"""An effect that is the same on both sides must not differ because its precision does.

A valid test says yes in 3 or more of 6 studies about once in 450 tries.
"""

from dataclasses import replace

import numpy as np
import pytest

from bids_mva.derivatives.participant import Run
from bids_mva.group.study import StudyData
from tests.commands import analysed
from tests.precision_studies import (
    CATEGORIES,
    GRADED,
    NOTHING,
    THREE_PAIRS,
    People,
    Roi,
    analyse,
    model,
    names,
    simulate,
)

SEEDS = range(6)
PAIRED = 0.25 * THREE_PAIRS
LESS_PRECISE = {"more noise": People(20, noise=1.5), "fewer runs": People(20, n_runs=3)}


def n_yes(question, method, rois, *cohorts, **flags):
    count = 0
    for seed in SEEDS:
        findings = analyse(
            simulate(rois, *cohorts, seed=seed).study, method, seed, **flags
        ).findings
        asked = findings[findings.question.str.contains(question)]
        assert asked.p_fwe.notna().any()
        count += (asked.p_fwe <= 0.05).any()
    return count


@pytest.mark.parametrize("other", [Roi(50, PAIRED), Roi(50, NOTHING)], ids=["smaller", "noise"])
def test_rois_do_not_differ_in_geometry_by_their_size_or_by_being_empty(other):
    assert n_yes("two ROIs", "distatis", {"a": Roi(400, PAIRED), "b": other}, People(20)) < 3


@pytest.mark.parametrize("patients", LESS_PRECISE.values(), ids=LESS_PRECISE)
def test_groups_do_not_differ_in_geometry_by_their_precision(patients):
    rois, flags = {"a": Roi(100, PAIRED)}, {"group_column": "group"}
    assert n_yes("the groups", "distatis", rois, People(20), patients, **flags) < 3


def test_groups_do_not_differ_in_llda_by_their_runs():
    rois = {"a": Roi(100, NOTHING, contrast=0.5), "b": Roi(100, NOTHING)}
    flags = {"group_column": "group", "llda_conditions": names(2), "n_bootstraps": 10}
    assert n_yes("'patient' differ", "llda", rois, *[People(20), People(20, n_runs=3)], **flags) < 3


@pytest.mark.parametrize("flags", [{}, {"correlation": "rho-a"}], ids=["default", "rho-a"])
def test_the_true_model_beats_a_categorical_rival(flags):
    layout = GRADED * [1, 0.6]
    models = {"true": model(layout), "rival": model(CATEGORIES)}
    for seed in SEEDS:
        study = simulate({"a": Roi(200, 0.25 * layout)}, People(20), seed=seed).study
        (pair,) = (
            analyse(study, "distatis", models=models, **flags).tables["modelpairs"].itertuples()
        )
        assert (pair.difference > 0) == (pair.model_a == "true") and pair.p_fwe <= 0.05


def test_a_strong_effect_does_not_put_the_true_model_below_the_ceiling():
    """A voxel's root mean square shrinks the first dimension most, and so reorders the pairs."""
    layout = np.array([[-3, -3, 0, 1.2, 3, 4.3], [0, 1, 0, 0, 0.1, 0]]).T
    flags = {"models": {"true": model(layout)}}
    assert n_yes("ceiling", "distatis", {"a": Roi(400, layout)}, People(20), **flags) < 3


def test_conditions_do_not_come_closer_in_a_visit_because_others_moved_apart():
    rng = np.random.default_rng(0)
    visits = tuple(Run(f"run-{run}", "pre" if run < 6 else "post") for run in range(12))
    simulated = simulate({"a": Roi(300, 0.5 * np.eye(4))}, People(12, n_runs=12))
    for rois in simulated.patterns:
        rois["a"][6:, :2] += np.outer([1, -1], rng.normal(size=300))
    people = [replace(person, runs=visits) for person in simulated.study._data.participants]
    before, after = (
        analysed(StudyData(tuple(people)), "distatis", session_label=visit, n_permutations=19)
        .tables["pairs"]
        .distance.to_numpy()
        for visit in ("pre", "post")
    )
    assert after[0] > 3 * before[0]
    assert after[-1] / before[-1] == pytest.approx(1, abs=0.06)


def test_one_noisy_condition_does_not_make_a_model_fit_equidistant_conditions():
    amid = (2 - model(np.eye(6)[:, :1])) * (1 - np.eye(6))
    study = {"a": Roi(200, np.eye(6))}, People(20, noise=(2.5, *[1] * 5))
    assert n_yes("'amid' fit", "distatis", *study, models={"amid": amid}) < 3
    assert n_yes("share a geometry", "distatis", *study, noise_scaling="none") < 3
    shared = analyse(simulate(*study).study, "distatis").findings.iloc[0]
    assert "--noise-scaling none" in shared.caveat

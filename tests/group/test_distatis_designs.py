"""DISTATIS on designs whose conditions are not measured alike."""

from dataclasses import replace

import numpy as np
import pytest

import bids_mva as mva
from tests.distance_studies import imported_participant, noise_study
from tests.group.test_distatis import analyse, matrices, model_file, supplied

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NAMES = [f"c{number}" for number in range(6)]
COMPLETE, ONE_RARE = np.ones((4, 6), bool), [4, 1, 1, 1, 1, 1]
IN_TWO_OF_THREE = np.arange(6) // 2 != np.arange(3)[:, None]


@pytest.fixture
def first_apart(tmp_path):
    is_first = np.arange(6) == 0
    return {"models": (model_file(tmp_path / "m.tsv", 1 * (is_first[:, None] != is_first), NAMES),)}


def with_second_roi(person):
    halves = {
        "roi_names": np.array(["IT", "V1"]),
        "roi/0": np.arange(20),
        "roi/1": np.arange(20, 30),
    }
    return replace(person, rois=("IT", "V1"), arrays=person.arrays | halves)


@pytest.mark.parametrize("distance", ["correlation", "euclidean", "dprime"])
def test_distances_with_the_designs_bias_are_described_and_not_tested(first_apart, distance):
    people = [with_second_roi(p) for p in noise_study(8, COMPLETE, ONE_RARE, 0).participants]
    flags = {"groups": "aaaabbbb", "group_column": "group", "distance": distance}
    tables, summary, warnings = analyse(people, first_apart, **flags)
    published = analyse(people, first_apart, **flags, inference="published")[0]
    tests_models = distance == "dprime"
    assert tables["models"].p.notna().all() == bool(summary["ModelTest"]) == tests_models
    for name in ("roipairs", "groups"):
        assert tables[name].p.notna().all() == published[name].p.notna().all() == tests_models
    for name in ("rv", "reliability", "rois", *["models"] * (not tests_models)):
        assert tables[name][["p", "p_fwe"]].isna().all(axis=None)
        assert tables[name].columns.equals(published[name].columns.drop("tested", errors="ignore"))
        assert published[name].p_fwe.notna().all()
    assert (summary["RvTest"], summary["Permutations"]) == (None, 0)
    assert summary["Regions"] == "descriptive"
    assert "noise ceilings and outliers carry the same bias" in warnings


def test_dprime_that_noise_raises_does_not_make_a_pair_differ():
    people = noise_study(30, np.ones((12, 3), bool), [5, 1, 1], 0).participants
    pairs = analyse(people, distance="dprime")[0]["pairs"]
    assert pairs.distance[:2].min() > 0.2
    assert pairs.p_fwe.min() > 0.05


def test_a_rare_condition_does_not_make_participants_agree():
    studies = [noise_study(8, COMPLETE, ONE_RARE, seed).participants for seed in range(30)]
    found = [analyse(people, n_permutations=99)[0]["rv"].p_fwe.min() for people in studies]
    assert np.mean(np.array(found) <= 0.05) <= 4 / 30


def test_one_participants_model_is_found_only_where_it_holds(first_apart):
    def p(truth, seed):
        noise = np.random.default_rng(seed).normal(size=(8, 6, 30))
        person = imported_participant("sub-0", truth + noise)
        return analyse([person], first_apart, noise_scaling="none")[0]["models"].p.item()

    assert p(np.outer(np.arange(6) == 0, np.ones(30)), 0) < 0.01
    equidistant = np.array([p(6 * np.eye(6, 30), seed) for seed in range(40)])
    assert np.mean(equidistant <= 0.05) <= 5 / 40


def test_items_in_two_of_three_runs_are_analysed(first_apart):
    rng, truth = np.random.default_rng(0), np.outer(np.arange(6) == 0, np.full(30, 3))
    people = [
        imported_participant(f"sub-{n}", truth + rng.normal(size=(3, 6, 30)), IN_TWO_OF_THREE)
        for n in range(7)
    ]
    tables, _, _ = analyse(people, first_apart)
    assert (tables["pairs"].p_fwe <= 0.05).tolist() == [True] * 5 + [False] * 10
    assert tables["models"].p.item() == 1 / 128
    tables, _, warnings = analyse(people[:1], first_apart)
    assert tables["pairs"].distance.notna().all()
    assert tables["pairs"].p.notna().sum() == 3
    assert "no two runs hold together" in warnings


@pytest.mark.parametrize("distance", ["crossnobis", "euclidean"])
def test_the_methods_paragraph_names_the_tests_that_were_made(first_apart, distance):
    patterns = list(np.random.default_rng(0).normal(size=(5, 18, 20)))
    study = mva.Study.from_arrays(patterns, NAMES * 3, np.repeat([1, 2, 3], 6))
    flags = {"distance": distance, "n_permutations": 19, "nprocs": 1, **first_apart}
    text = mva.analyze(study, "distatis", **flags).methods_text
    for words in ("pair's crossnobis distance", "where the design put them", "model's covariance"):
        assert (words in text) == (distance == "crossnobis")
    assert "largest statistic" not in text


def test_own_matrices_are_tested_on_a_stated_assumption():
    tables, _, warnings = analyse(supplied(IT=matrices(6)))
    assert tables["rois"].p.item() < 0.01
    assert "assume that noise treats all pairs of conditions alike" in warnings


def test_each_kind_of_problem_is_told_once():
    people = [with_second_roi(p) for p in noise_study(8, COMPLETE, np.ones(6), 0).participants]
    warnings = analyse(people)[2]
    assert warnings.count("eigenvalues") == warnings.count("weights") == 1
    assert "No test finds a geometry in 'IT', 'V1'" in warnings

"""What has names is matched by them, and a column is only used for what it can mean."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.spatial.distance import squareform

import bids_mva as mva
from bids_mva.errors import DataError, UsageError

RNG = np.random.default_rng(0)
IDS, GROUPS = [101, 102, 103, 104], ["patient", "patient", "control", "control"]
PEOPLE = pd.DataFrame({"participant_id": IDS, "group": GROUPS})
CONDITIONS, RUNS = ["a", "b", "c"] * 3, np.repeat([1, 2, 3], 3)
PATTERNS = list(RNG.normal(size=(4, 9, 20)))
QUICK = {"n_permutations": 9, "n_bootstraps": 10, "nprocs": 1}


def groups_of(study):
    return [study._data.attributes[name]["group"] for name in study.participants]


@pytest.mark.parametrize(
    "attributes",
    [
        PEOPLE[::-1],
        PEOPLE[::-1].set_index("participant_id"),
        PEOPLE[::-1].rename(columns={"participant_id": "Participant_ID"}).reset_index(drop=True),
        PEOPLE[::-1].to_dict("list"),
        {"group": pd.Series(GROUPS, IDS)[::-1]},
    ],
    ids=["a column", "the index", "another case", "a dictionary", "a series"],
)
@pytest.mark.parametrize("form", ["{}", "sub-{}"])
def test_whole_numbers_name_participants(attributes, form):
    patterns = {form.format(n): values for n, values in zip(IDS, PATTERNS, strict=True)}
    study = mva.Study.from_arrays(patterns, CONDITIONS, RUNS, attributes=attributes)
    assert groups_of(study) == GROUPS


def test_the_groups_of_scans_are_matched_by_number_too():
    scans = dict(zip(IDS, RNG.normal(size=(4, 20)), strict=True))
    assert groups_of(mva.Study.from_scans(scans, pd.Series(GROUPS, IDS)[::-1])) == GROUPS
    with pytest.raises(UsageError, match="no entry for '104'"):
        mva.Study.from_scans(scans, GROUPS, attributes=PEOPLE.replace(104, 105))


def test_a_list_is_matched_by_its_numbers_or_in_order_with_a_warning(caplog):
    def study_with(attributes):
        return mva.Study.from_arrays(PATTERNS, CONDITIONS, RUNS, attributes=attributes)

    numbered = PEOPLE.assign(participant_id=[1, 2, 3, 4])[::-1]
    assert groups_of(study_with(numbered)) == GROUPS
    assert groups_of(study_with(PEOPLE[["group"]][::-1])) == GROUPS[::-1] and not caplog.text
    assert groups_of(study_with(PEOPLE)) == GROUPS and "in order" in caplog.text
    with pytest.raises(UsageError, match="Call the index participant_id"):
        study_with({"group": pd.Series(GROUPS, [1, 2, 3, 4])[::-1]})


def scores(study, method):
    return mva.analyze(study, method, **QUICK).tables["scores"]


def test_each_runs_matrix_is_matched_by_its_names():
    names = [*"abcd"]
    frames = [pd.DataFrame(squareform(row), names, names) for row in RNG.random((4, 6))]
    shuffled = [frame.loc[[*"cadb"], [*"dbca"]] for frame in frames]
    studies = (mva.Study.from_distances([m[:2], m[2:]], names) for m in (frames, shuffled))
    assert_frame_equal(*(scores(study, "distatis") for study in studies))
    with pytest.raises(DataError, match="Spell them alike"):
        mva.Study.from_distances([shuffled[0].rename(columns={"a": "A"})] * 2, names)
    with pytest.raises(ValueError, match="different orders"):
        mva.DISTATIS().fit([frames[0], frames[1].iloc[::-1, ::-1]])


def test_named_trials_are_matched_between_rois_and_labels():
    trials = [f"trial{number}" for number in range(9)]
    conditions, runs = (pd.Series(labels, trials) for labels in (CONDITIONS, RUNS))
    frames = [pd.DataFrame(values, trials) for values in PATTERNS]

    def study(order):
        rois = [{"x": frame.iloc[:, :9], "y": frame.iloc[order, 9:]} for frame in frames]
        return mva.Study.from_arrays(rois, conditions.iloc[order], runs.iloc[order])

    assert_frame_equal(
        scores(study(np.arange(9)), "bada"), scores(study(RNG.permutation(9)), "bada")
    )


def test_named_features_of_scans_are_matched_between_participants():
    scans = [pd.Series(row, [f"f{n}" for n in range(20)]) for row in RNG.normal(9, 1, (8, 20))]
    mixed = [scan[::-1] if number % 2 else scan for number, scan in enumerate(scans)]
    studies = (mva.Study.from_scans(given, GROUPS * 2) for given in (scans, mixed))
    assert_frame_equal(*(scores(study, "mubada") for study in studies))


@pytest.mark.parametrize("method", ["bada", "distatis", "llda"])
def test_a_measurement_is_no_grouping(method):
    attributes = {"age": [63, 63.9, 63, 70], "site": [1, 1, 2, 2]}
    study = mva.Study.from_arrays(PATTERNS, CONDITIONS, RUNS, attributes=attributes)
    with pytest.raises(UsageError, match="--covariates age"):
        mva.analyze(study, method, group_column="age", **QUICK)
    assert len(mva.analyze(study, "bada", group_column="site", **QUICK).tables["comparisons"])


def test_a_target_with_a_level_for_each_condition_is_refused():
    study = mva.Study.from_arrays(PATTERNS, CONDITIONS, RUNS)
    table = pd.DataFrame({"condition": [*"abc"], "size": [0.2, 1.5, 4]})
    with pytest.raises(UsageError, match="--methods distatis"):
        mva.analyze(study, "decoding", condition_table=table, target="size")
    assert "size" in set(
        mva.analyze(study, "distatis", condition_table=table, **QUICK).tables["models"].model
    )


def test_each_method_gets_its_own_value_from_a_config_file(tmp_path):
    study, path = mva.Study.from_arrays(PATTERNS, CONDITIONS, RUNS), tmp_path / "config.toml"
    path.write_text(
        "n_permutations = 5\nn_bootstraps = 10\nnprocs = 1\n"
        "[bada]\nn_permutations = 7\ninference = 'published'\n[distatis]\nn_permutations = 9\n"
    )

    def used(method, **flags):
        summary = mva.analyze(study, method, config_file=path, **flags).summary
        return summary["Settings"]["n_permutations"], summary["Inference"]

    assert [used(method) for method in ("bada", "distatis", "decoding")] == [
        (7, "published"),
        (9, "calibrated"),
        (5, "calibrated"),
    ]
    assert used("bada", n_permutations=3) == (3, "published")
    path.write_text("[bada]\nconditions = ['a', 'b']\n[vmf]\nconditions = ['b', 'c']\n")
    with pytest.raises(UsageError, match="sets conditions twice"):
        used("bada")

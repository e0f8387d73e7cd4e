"""Decoding as a group method: from arrays, from files, and on real data."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import balanced_accuracy_score, confusion_matrix

import bids_mva as mva
from bids_mva.errors import AppError
from tests.commands import run, summary, table
from tests.oracles.decoding import estimator, held_out_predictions, less_group_means, scaled

DESCRIBED = pd.DataFrame(
    [(f"{hand}{finger}", hand, finger) for hand in "LR" for finger in (1, 2, 3)],
    columns=["condition", "hand", "finger"],
)
CONDITIONS, RUNS = np.tile(DESCRIBED["condition"].to_numpy(str), 5), np.repeat(np.arange(5), 6)
HANDS, FINGERS = (np.array([name[at] for name in CONDITIONS]) for at in (0, 1))


def analyse(patterns, conditions=CONDITIONS, runs=RUNS, **flags):
    study = mva.Study.from_arrays(patterns, conditions, runs)
    return mva.analyze(study, "decoding", **{"nprocs": 1, "n_permutations": 199, **flags})


@pytest.fixture(scope="module")
def hands():
    """Both hands have one code of the fingers in 'shared', and each has its own in 'own'."""
    rng = np.random.default_rng(0)

    def roi(n_patterns, size):
        code = np.tile(rng.normal(0, size, (n_patterns, 25)), (30 // n_patterns, 1))
        return (code + rng.normal(size=(30, 25)) + rng.normal(size=(5, 25))[RUNS]).astype("f4")

    return {
        f"sub-{n}": {"shared": roi(3, 0.6), "own": roi(6, 0.9), "noise": roi(6, 0)}
        for n in range(8)
    }


@pytest.fixture(scope="module")
def crossed(hands):
    return analyse(hands, condition_table=DESCRIBED, across="hand")


def test_a_planted_code_is_found_in_its_rois_and_participants(hands):
    result = analyse(hands)
    rois = result.tables["rois"].set_index("roi")
    assert (rois["p_fwe"] <= 0.05).to_dict() == {"shared": True, "own": True, "noise": False}
    assert rois.loc["own", "n_significant"] == 8
    assert rois.loc["own", "prevalence_lower"] == pytest.approx(
        ((0.05 / 3) ** (1 / 8) - 0.05) / 0.95
    )
    assert rois.loc["noise", "prevalence_lower"] == 0
    np.testing.assert_allclose(rois["null_mean"], 1 / 6, atol=0.01)
    assert set(result.findings["population"]) == {
        "new runs of these participants",
        "new participants",
    }
    assert result.summary["Warnings"] == []


@pytest.mark.parametrize("classifier", ["barycenter", "lda", "svm"])
def test_accuracies_and_confusions_equal_scikit_learns(hands, classifier):
    flags = {"condition_table": DESCRIBED, "target": "finger", "across": "hand"}
    values = hands["sub-0"]["own"]
    tables = analyse([values], classifier=classifier, n_permutations=1, **flags).tables
    values = scaled(values, RUNS)
    predicted = held_out_predictions(classifier, values, FINGERS, RUNS)
    assert tables["participants"]["accuracy"][0] == pytest.approx(np.mean(predicted == FINGERS))
    counts = tables["confusion"].pivot_table("count", "actual", "predicted", fill_value=0)
    np.testing.assert_array_equal(counts, confusion_matrix(FINGERS, predicted))

    values = less_group_means(values, 2 * RUNS + (HANDS == "L"))
    assert len(tables["cross"]) == 2
    for row in tables["cross"].itertuples():
        hits = []
        for held_out in range(5):
            train = (row.train == HANDS) & (held_out != RUNS)
            test = (row.test == HANDS) & (held_out == RUNS)
            model = estimator(classifier, 3).fit(values[train], FINGERS[train])
            hits.append(model.score(values[test], FINGERS[test]))
        assert row.accuracy == pytest.approx(np.mean(hits))


def test_only_a_shared_code_carries_over(crossed):
    cross = crossed.tables["cross"]
    found = cross.loc[cross["p_fwe"] <= 0.05, ["roi", "train", "test"]]
    assert found.to_numpy().tolist() == [["shared", "L", "R"], ["shared", "R", "L"]]
    assert (crossed.summary["Target"], crossed.summary["Classes"]) == ("finger", ["1", "2", "3"])
    assert crossed.findings["question"].str.contains("from hand 'L' to 'R'").sum() == 3
    assert "only cross-decoding" in crossed.findings["caveat"][0]


def test_the_result_is_saved_and_reported(crossed, tmp_path):
    crossed.save(tmp_path)
    opened = mva.load_results(tmp_path)["decoding"]
    assert list(opened.figures) == ["accuracy", "prevalence", "cross", "confusion"]
    assert opened.methods_text == crossed.methods_text
    page = mva.write_report(tmp_path)[-1].read_text(encoding="utf-8")
    assert "The code carries over across hand in shared from" in page


def test_errors_that_a_run_shares_do_not_carry_over():
    errors = np.random.default_rng(0).normal(size=(8, 5, 1, 3, 40))
    patterns = list(np.repeat(errors, 2, axis=2).reshape(8, 30, 40))
    cross = analyse(patterns, condition_table=DESCRIBED, across="hand").tables["cross"]
    assert (cross["accuracy"] < 0.45).all()


@pytest.mark.parametrize(("across", "key"), [("session", "ses"), ("task", "task")])
def test_across_sessions_and_tasks(hands, across, key):
    runs = {name: [f"{key}-{'aaabb'[r]}_run-{r}" for r in RUNS] for name in hands}
    runs["sub-7"] = [f"{key}-a_run-{r}" for r in RUNS]
    result = analyse(hands, runs=runs, across=across, roi=["own"])
    cross = result.tables["cross"]
    assert cross[["train", "test", "n_participants"]].to_numpy().tolist() == [
        ["a", "b", 7],
        ["b", "a", 7],
    ]
    assert (cross["p_fwe"] <= 0.05).all()
    assert set(result.tables["excluded"]["participant_id"]) == {"sub-7"}
    assert len(result.summary["Participants"]) == 8


def test_unequal_classes_of_trials_do_not_shift_chance():
    rng = np.random.default_rng(0)
    conditions, runs = np.tile(np.repeat(list("abc"), [12, 3, 3]), 5), np.repeat(range(5), 18)
    patterns = [{str(roi): rng.normal(size=(90, 6)) for roi in range(40)} for _ in range(4)]
    for own in patterns:
        own["0"] += 2 * rng.normal(size=(3, 6))[np.searchsorted(list("abc"), conditions)]
    tables = analyse(patterns, conditions, runs, observations="trials", n_permutations=99).tables
    assert tables["rois"]["accuracy"][1:].mean() == pytest.approx(1 / 3, abs=0.015)
    np.testing.assert_allclose(tables["rois"]["null_mean"], 1 / 3, atol=0.03)
    predicted = held_out_predictions("barycenter", scaled(patterns[0]["0"], runs), conditions, runs)
    expected = balanced_accuracy_score(conditions, predicted)
    assert tables["participants"]["accuracy"][0] == pytest.approx(expected)


def test_two_conditions_in_two_runs_are_all_or_nothing():
    patterns = list(np.random.default_rng(0).normal(size=(12, 4, 20)))
    result = analyse(patterns, list("abab"), [1, 1, 2, 2])
    assert set(result.tables["participants"]["accuracy"]) == {0, 1}
    assert "all or nothing" in result.findings["caveat"][0]
    assert "the smallest p is 0.5" in result.findings["caveat"][1]


def test_who_and_what_is_left_out(hands):
    rows = dict.fromkeys(hands, (CONDITIONS != "R3") | (RUNS == 0))
    rows["sub-1"] = RUNS == 0
    rows["sub-2"] = CONDITIONS != "L1"
    rows["sub-3"] = rows["sub-3"] & ((RUNS < 4) | (CONDITIONS == "L1"))
    patterns = {name: {roi: v[rows[name]] for roi, v in own.items()} for name, own in hands.items()}
    del patterns["sub-0"]["shared"]
    conditions, runs = ({n: own[rows[n]] for n in rows} for own in (CONDITIONS, RUNS))
    result = analyse(patterns, conditions, runs)
    assert list(result.summary["Excluded"]) == ["sub-1", "sub-2"]
    assert result.summary["ChanceAccuracy"] == 1 / 5
    counts = result.tables["rois"].set_index("roi")["n_participants"]
    assert counts.to_dict() == {"own": 6, "noise": 6, "shared": 5}
    means = result.tables["participants"].groupby("roi")["accuracy"].mean()
    np.testing.assert_allclose(result.tables["rois"]["accuracy"], means[counts.index])
    warnings = " ".join(result.summary["Warnings"])
    assert "Left out 'R3'" in warnings
    assert "single class are left out, in 'sub-3'" in warnings


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"target": "hand"}, "Give that table with --condition-table"),
        ({"across": "hand"}, "takes task, session or a column"),
        ({"across": "session"}, "needs two or more levels"),
        ({"observations": "scans"}, "Use --observations blocks"),
        ({"observations": "trials"}, "no saved trials"),
        ({"conditions": ["L1"]}, "needs two classes"),
        ({"condition_table": DESCRIBED, "target": "fingr"}, "finger"),
        ({"condition_table": DESCRIBED, "across": "sesion"}, "session"),
        ({"condition_table": DESCRIBED, "target": "hand", "across": "hand"}, "are crossed"),
        ({"condition_table": DESCRIBED.assign(x=1), "across": "hand"}, "needs --decoding-target"),
        ({"condition_table": DESCRIBED, "target": "hand", "conditions": ["L1", "L2"]}, "levels"),
    ],
)
def test_what_cannot_be_decoded_is_refused(hands, flags, message):
    study = mva.Study.from_arrays(hands, CONDITIONS, RUNS)
    with pytest.raises(AppError, match=message):
        mva.analyze(study, "decoding", **flags)


def test_blocks_of_bold_and_their_maps(study):
    study.fit("--roi", "VT", "MC", subjects=("01",))
    study.group("--methods", "decoding", "--observations", "blocks", "--participant-label", "01")
    person = mva.load_study(study.output)._data.participants[0]
    patterns, found = person.patterns("blocks"), table(study.output, "decoding", "participants")
    values = less_group_means(patterns.values, patterns.runs) / person.noise_sd()
    (path,) = study.output.glob("sub-01/func/*contrast-decoding_stat-abovechance_statmap.nii.gz")
    painted = nib.load(path).get_fdata().ravel(order="F")[person.positions()]
    for row in found.itertuples():
        columns = person.roi_features(row.roi)
        predicted = held_out_predictions(
            "barycenter", values[:, columns], patterns.conditions, patterns.runs
        )
        assert row.accuracy == pytest.approx(np.mean(predicted == patterns.conditions))
        np.testing.assert_allclose(
            painted[columns] + 1 / len(person.conditions), row.accuracy, 1e-6
        )


@pytest.mark.usefixtures("without_pages")
def test_fingers_are_decoded_in_every_participant(shared, tmp_path):
    run(shared / "data" / "ejaz-fingers", tmp_path, "participant", "--roi", "M1")
    run(shared / "data" / "ejaz-fingers", tmp_path, "group", "--methods", "decoding")
    participants = table(tmp_path, "decoding", "participants")
    assert len(participants) == 7
    assert (participants["p"] < 0.01).all()
    assert participants["accuracy"].min() > 2 * summary(tmp_path, "decoding")["ChanceAccuracy"]
    assert table(tmp_path, "decoding", "rois")["prevalence_lower"][0] > 0.6

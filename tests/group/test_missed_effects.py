"""Effects that the plain test finds in nearly every study. Ours must find them in most."""

import pandas as pd
import pytest

import bids_mva as mva
from tests.commands import run
from tests.precision_studies import (
    GRADED,
    NOTHING,
    OTHER_PAIRS,
    THREE_PAIRS,
    People,
    Roi,
    analyse,
    model,
    names,
    simulate,
)

SEEDS = range(5)


def found_in_a(question, method, rois, *cohorts, **flags):
    """The findings of ROI a, from the studies in which the answer was yes."""
    found = []
    for seed in SEEDS:
        findings = analyse(
            simulate(rois, *cohorts, seed=seed).study, method, seed, **flags
        ).findings
        asked = findings[findings.question.str.contains(question) & (findings.roi == "a")]
        found.append(asked[asked.p_fwe <= 0.05].head(1))
    return pd.concat(found)


def test_small_empty_rois_do_not_hide_a_large_one():
    rois = {"a": Roi(500, 0.1 * THREE_PAIRS), "b": Roi(120, NOTHING), "c": Roi(15, NOTHING)}
    assert len(found_in_a("any pair", "distatis", rois, People(20))) >= 4


def test_weaker_patterns_differ_in_strength_and_not_in_shape():
    study = {"a": Roi(200, 0.25 * THREE_PAIRS)}, People(), People(strength=0.75)
    flags = {"group_column": "group", "n_bootstraps": 10}
    assert len(found_in_a("in the strength", "bada", *study, **flags)) >= 4
    assert len(found_in_a("in the shape", "bada", *study, **flags)) < 3


def test_an_roi_whose_response_varies_much_gets_its_own_test():
    rois = {"a": Roi(60, NOTHING, 0.6, 0.4), **dict.fromkeys("bcd", Roi(60, NOTHING, 0, 0.2))}
    flags = {"llda_conditions": names(2), "n_bootstraps": 10}
    assert len(found_in_a("ROI", "llda", rois, People(20), **flags)) >= 4
    assert len(found_in_a("mean response", "llda", rois, People(20), **flags)) >= 4


@pytest.mark.parametrize("n", [2, 4])
@pytest.mark.parametrize("question", ["any pair", "Does the model 'true' fit"])
def test_few_participants_are_tested_over_their_runs(n, question):
    flags = {"models": {"true": model(GRADED)}}
    found = found_in_a(question, "distatis", {"a": Roi(100, 0.3 * GRADED)}, People(n), **flags)
    assert len(found) >= 4 and set(found.population) == {"new runs of these participants"}


def test_few_participants_are_cross_decoded_over_their_runs():
    table = pd.DataFrame({"condition": names(6), "item": [*"xyzxyz"], "set": [*"uuuvvv"]})
    rois, flags = {"a": Roi(100, 0.5 * OTHER_PAIRS)}, {"condition_table": table, "across": "set"}
    found = found_in_a("carry over", "decoding", rois, People(3), **flags)
    assert len(found) >= 4 and set(found.population) == {"new runs of these participants"}
    assert found.caveat.str.contains("happen to resemble").all()


def test_a_model_is_tested_on_one_estimate_of_each_condition_and_the_assumption_is_stated():
    flags = {"distance": "correlation", "models": {"true": model(GRADED)}}
    rois = {"a": Roi(100, 0.4 * GRADED)}
    found = found_in_a("'true' fit", "distatis", rois, People(20, n_runs=1), **flags)
    assert len(found) >= 4 and found.caveat.str.contains("timing is unknown").all()


def test_two_real_participants_show_the_order_of_their_fingers(shared, tmp_path, without_pages):
    flags = ["--roi", "M1", "--participant-label", "01", "02"]
    run(shared / "data" / "ejaz-fingers", tmp_path, "participant", *flags)
    fingers = {"condition": ["thumb", "index", "middle", "ring", "little"], "place": range(5)}
    result = analyse(mva.load_study(tmp_path), "distatis", condition_table=pd.DataFrame(fingers))
    assert result.tables["models"].p.item() <= 0.05

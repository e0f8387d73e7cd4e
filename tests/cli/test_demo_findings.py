"""Reads every finding of the demo's study against what was planted in it.

VT has three systems and fine patterns, PFC prefers faces, EV answers all conditions alike, and MC
does not respond. All participants come from one population.
"""

import re

import numpy as np
import pandas as pd
import pytest

from bids_mva.cli import demo
from bids_mva.group.study import StudyData
from bids_mva.simulation.memory import simulate_participants
from tests.commands import analysed

SEEDS = range(3)
FLAGS = {
    "bada": {},
    "distatis": {},
    "vmf": {"systems": demo.N_SYSTEMS, "n_permutations": 39, "starts": 2},
    "llda": {"llda_conditions": ["face", "house"]},
    "decoding": {},
}
WITH_CODE = ("VT", "PFC")
# Each question with the places where its answer is yes; None stands for the whole brain.
TRUE_IN = {
    r"Can the conditions be told apart|Do the conditions differ": (None,),
    r"Does any pair of conditions differ \(distance": (None,),
    r"Do the participants share|Does any pair|Can the conditions be decoded": WITH_CODE,
    r"Is that so in a share": WITH_CODE,
    r"Do any two ROIs differ in geometry \(RV of 'VT' with 'PFC'\)": (None,),
    r"Do the participants fall into clusters": (),
    r"Do the ROIs together": (None,),
    r"Does an ROI help|Does an ROI's mean response": ("PFC",),
    r"Does the selective system": (None,),
    r"Does the flat system": (),
    r"Does this pair of ROIs": ("VT PFC",),
}
# A preference for faces is too weak to decode in single participants.
MAY_BE_MISSED = {("Is that so in a share of the population (its lower bound)?", "PFC")}


def findings_of(seed):
    study = StudyData(tuple(simulate_participants(demo.study_design(), seed)))
    for method, flags in FLAGS.items():
        tables = analysed(study, method, **{"n_permutations": 500, **flags}).tables
        yield with_named_systems(tables) if method == "vmf" else tables["findings"]
        if method == "distatis":
            pairs = tables["roipairs"]
            rois = pairs.roi_a + " " + pairs.roi_b
            yield pairs.assign(question="Does this pair of ROIs differ?", roi=rois)


def with_named_systems(tables):
    """Systems are numbered by size, so each is named by whether its profile is flat, as EV's is."""
    spreads = tables["profiles"].groupby("system").value.agg(np.ptp)
    assert (spreads > 0.1).sum() == 4
    findings = tables["findings"]
    numbers = findings.question.str.extract(r"Does system (\d) of")[0].astype(int)
    kinds = np.where(spreads[numbers] > 0.1, "selective", "flat")
    return findings.assign(question=[f"Does the {kind} system recur?" for kind in kinds])


@pytest.fixture(scope="module")
def verdicts():
    rows = []
    for table in (table for seed in SEEDS for table in findings_of(seed)):
        for question, roi, p in zip(table.question, table.roi, table.p_fwe, strict=True):
            roi = roi if isinstance(roi, str) else None
            places = [own for pattern, own in TRUE_IN.items() if re.match(pattern, question)]
            assert places and p == p, f"Nothing was planted or tested for: {question}"
            rows.append((question, roi, roi in places[0], p <= 0.05))
    return pd.DataFrame(rows, columns=["question", "roi", "is_true", "is_yes"])


def test_what_was_planted_is_found_in_every_study_and_nothing_else_in_most(verdicts):
    missed = verdicts[verdicts.is_true & ~verdicts.is_yes]
    assert set(zip(missed.question, missed.roi, strict=True)) <= MAY_BE_MISSED
    # Each question has its 5% chance of a false yes, which then falls in one study of the three.
    false = verdicts[~verdicts.is_true & verdicts.is_yes]
    assert not false.question.duplicated().any(), false

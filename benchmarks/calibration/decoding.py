"""Decoding: its tests on ordinary designs, their power, prevalence and cross-decoding.

The GLM is linear, so a pattern that is added to a study's estimates is as if it were in the BOLD.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.calibration.real_null import shuffled_fingers
from benchmarks.calibration.scenario import Family, Measure, Scenario, fired, judged
from bids_mva.api.arrays import from_patterns
from bids_mva.group.decoding.across import cross_decode, plan_crossings
from bids_mva.group.decoding.classes import target_of
from bids_mva.group.decoding.sample import sample_of
from bids_mva.group.decoding.within import decode_sample
from bids_mva.group.study import StudyData
from bids_mva.methods.workers import Workers
from bids_mva.settings.decoding import DecodingSettings
from bids_mva.settings.option import InMemory
from bids_mva.stats.resampling import ALPHA, generator

STUDIES_PER_DESIGN = 500
PLANTED_ROI = "PFC"
_CODE_SIZES = {"no code": 0, "weak codes": 0.3, "strong codes": 1.5, "very strong codes": 5}
PLANTED_PERCENT = 0.2
_FACTORS = {"condition": ["face", "body", "house", "tool"], "a": [*"xyxy"], "b": [*"uuvv"]}
TWO_BY_TWO = InMemory("conditions", pd.DataFrame(_FACTORS))
_FINGERS = [(f"{hand}{finger}", hand, f"d{finger}") for hand in "LR" for finger in range(4)]
HANDS = InMemory("conditions", pd.DataFrame(_FINGERS, columns=["condition", "hand", "finger"]))


def _prepared(study, seed, **flags):
    settings = DecodingSettings(**{"random_seed": seed, "n_permutations": 199, **flags})
    target = target_of(study, settings)
    return settings, target, sample_of(study, target, settings)


def _within(study, seed, **flags):
    settings, _, sample = _prepared(study, seed, **flags)
    return decode_sample(sample, settings, Workers()).tables


def cross(study, seed, **flags):
    settings, target, sample = _prepared(study, seed, **flags)
    return cross_decode(plan_crossings(sample, target.across), settings, Workers())[0]["cross"]


def _verdicts(tables, suffix="", planted=None):
    """A participant's rate is the share of all participants' tests that fire."""
    rois, each = tables["rois"], tables["participants"]
    null, each_null = (rois["roi"] != planted).to_numpy(), (each["roi"] != planted).to_numpy()
    people, p = each["participant_id"].to_numpy(), each["p"].to_numpy()
    found = set(people[each_null & (each["p_fwe"].to_numpy() <= ALPHA)])
    outcomes = {
        Measure(f"Group, any ROI{suffix}"): fired(rois["p_fwe"][null].min()),
        Measure(f"Participant, one ROI{suffix}"): np.mean(p[each_null] <= ALPHA),
        Measure(f"Participant, any ROI{suffix}"): len(found) / len(set(people)),
        Measure(f"Prevalence above 0{suffix}"): rois["prevalence_lower"][null].max() > 1e-9,
    }
    if planted:
        outcomes[Measure("Group", "power")] = fired(rois["p_fwe"][~null].min())
        outcomes[Measure("Participant", "power")] = np.mean(p[~each_null] <= ALPHA)
    return outcomes


def on_design(case, study, seed):
    """With runs as rows one ROI gets a code, and the false positives are those of the others."""
    if case.design.n_runs < 2:
        return {}
    rng, people = generator(seed, "code"), study.participants
    coded = StudyData(tuple(_with_code(person, rng) for person in people))
    outcomes = _verdicts(_within(coded, seed), planted=PLANTED_ROI)
    if len(case.design.conditions) == 4 and len(people) > 1:
        one_roi = StudyData(tuple(person.select(rois=["VT"]) for person in people))
        table = cross(one_roi, seed, condition_table=TWO_BY_TWO, across="b")
        outcomes[Measure("Cross-decoding")] = fired(table["p_fwe"].min())
    if case.keep:
        rows = "trials" if "trials" in case.keep else "blocks"
        outcomes |= _verdicts(_within(study, seed, observations=rows), ", finer rows")
    return outcomes


def _with_code(person, rng):
    values, columns = person.arrays["runs/values"].copy(), person.roi_features(PLANTED_ROI)
    numbers = np.unique(person.arrays["runs/conditions"], return_inverse=True)[1]
    values[:, columns] += rng.normal(0, PLANTED_PERCENT, (4, len(columns)))[numbers]
    return replace(person, arrays={**person.arrays, "runs/values": values})


def hands(codes, rng, n_runs=6):
    """``codes`` is (participants, ROIs, 8 conditions, voxels). The conditions come in a fixed
    order, so that neighbours' errors correlate, and each hand's first has the most trials."""
    lags = np.abs(np.subtract.outer(range(8), range(8)))
    mixing = np.tile([0.6, 1, 1, 1], 2)[:, None] * np.linalg.cholesky(0.5**lags)
    values = codes[:, :, None] + mixing @ rng.normal(
        size=(*codes.shape[:2], n_runs, 8, codes.shape[3])
    )
    patterns = [dict(enumerate(own.reshape(len(own), 8 * n_runs, -1))) for own in values]
    conditions, runs = [name for name, _, _ in _FINGERS] * n_runs, np.repeat(range(n_runs), 8)
    return StudyData(tuple(from_patterns(patterns, conditions, runs, "effect")))


def _prevalence(share, seed):
    """The effect is strong, so the bound is as near to the truth as it gets."""
    rng = generator(seed, "prevalence")
    codes = rng.normal(size=(20, 1, 8, 20)) * (rng.random((20, 1, 1, 1)) < share)
    bound = _within(hands(codes, rng), seed)["rois"]["prevalence_lower"][0]
    return {
        Measure("The bound is at most the truth", "coverage"): bound <= share,
        Measure("The mean bound", "accuracy"): bound,
    }


def _codes_of_hands(seed):
    """In both hands' own codes the later fingers are the stronger."""
    rng, flags = generator(seed, "hands"), {"condition_table": HANDS, "across": "hand"}
    own = rng.normal(size=(12, 2, 8, 20)) * np.tile([0.2, 0.2, 1, 1], 2)[:, None]
    shared = np.tile(rng.normal(0, 0.25, (12, 2, 4, 20)), (2, 1))
    null, effect = (cross(hands(codes, rng), seed, **flags) for codes in (own, shared))
    return {
        Measure("Each hand has its own code: any test"): fired(null["p_fwe"].min()),
        Measure("Each hand has its own code: one test"): (null["p"] <= ALPHA).mean(),
        Measure("A weak shared code: one test, corrected", "power"): (
            effect["p_fwe"] <= ALPHA
        ).mean(),
    }


def _few_hands(n_participants, size, seed):
    """Too few participants for sign flips, so runs are flipped. The codes are unrelated."""
    rng, flags = generator(seed, "few hands"), {"condition_table": HANDS, "across": "hand"}
    settings, target, sample = _prepared(
        hands(rng.normal(0, size, (n_participants, 1, 8, 20)), rng), seed, **flags
    )
    tables, caveats, _ = cross_decode(plan_crossings(sample, target.across), settings, Workers())
    p = tables["cross"]["p_fwe"].min()
    return judged("Cross-decoding", p, caveats if size else [])


def _other_factor(seed):
    """Only the fingers have a code, and the hand is decoded."""
    rng = generator(seed, "factor")
    study = hands(np.tile(rng.normal(size=(8, 2, 4, 20)), (2, 1)), rng)
    return _verdicts(_within(study, seed, condition_table=HANDS, target="hand"))


def _refitted(classifier, seed):
    study = hands(np.zeros((3, 1, 8, 20)), generator(seed, classifier), n_runs=4)
    study = StudyData(tuple(p.select(["L0", "L1", "L2"]) for p in study.participants))
    return _verdicts(_within(study, seed, classifier=classifier, n_permutations=19))


def _fingers(seed):
    return _verdicts(_within(StudyData(tuple(shuffled_fingers(seed))), seed))


SCENARIOS = [
    *(
        Scenario(f"Decoding: {share:.0%} have the effect", 200, partial(_prevalence, share))
        for share in (0, 0.3, 0.7)
    ),
    Scenario("Decoding: across hands", 500, _codes_of_hands),
    Family(
        "Decoding: across hands, in few participants",
        500,
        {
            f"{who}, {codes}": partial(_few_hands, n, size)
            for who, n in {"One participant": 1, "Three participants": 3}.items()
            for codes, size in _CODE_SIZES.items()
        },
    ),
    Scenario("Decoding: a factor without an effect, beside one that has it", 200, _other_factor),
    Scenario("Decoding: LDA on noise", 100, partial(_refitted, "lda")),
    Scenario("Decoding: the SVM on noise", 100, partial(_refitted, "svm")),
    Scenario("Decoding: finger presses with shuffled labels", 200, _fingers),
]

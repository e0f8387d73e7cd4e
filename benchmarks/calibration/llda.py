"""LLDA: its tests on noise, on ROIs with no effect beside one that has it, and its power.

Each simulated study is analysed twice: as noise, and with an effect added to one ROI's estimates.
The finger presses have one ROI, so their voxels are dealt out into four.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.calibration.designs import CASES, null_study
from benchmarks.calibration.real_null import shuffled_fingers
from benchmarks.calibration.scenario import Measure, Scenario, fired
from bids_mva.derivatives.participant import roi_arrays
from bids_mva.group.study import StudyData
from bids_mva.simulation.design import Design
from bids_mva.simulation.memory import simulate_participants
from bids_mva.stats.resampling import ALPHA
from tests.commands import analysed

NOISE = Design(
    n_participants=7,
    n_runs=1,
    conditions=("face", "house", "tool"),
    shape=(6, 6, 4),
    effect=0,
    harsh=True,
)
SPARSE = replace(
    NOISE, response=2, harsh=False, counts=(15, 6, 6), block_seconds=2, rest_seconds=12
)
TWO = ("face", "house")
PLANTED_ROI = "PFC"
PLANTED_PERCENT = 1.0
STUDIES_PER_DESIGN = 500


def _result(study, seed, conditions, factor=(), **group):
    flags = {"conditions": conditions, "level_conditions": factor, "vectors": 100, **group}
    # Only the published verdicts rest on the bootstrap.
    flags["n_bootstraps"] = 999 if group.get("inference") == "published" else 10
    result = analysed(study, "llda", random_seed=seed, n_permutations=999, **flags)
    return result.summary, result.tables


def _outcomes(study, seed, conditions, planted=False, inference="calibrated", **group):
    summary, tables = _result(study, seed, conditions, inference=inference, **group)
    rois = tables["rois"].set_index("roi")
    found = (rois.p_fwe if inference == "calibrated" else rois.p) <= ALPHA
    null = "false positives"
    if planted:
        lines = {
            ("overall", "power"): summary["P"] <= ALPHA,
            ("the planted ROI", "power"): found[PLANTED_ROI],
            ("any ROI beside the planted one", null): found.drop(PLANTED_ROI).any(),
        }
    else:
        lines = {
            ("overall", null): summary["P"] <= ALPHA,
            ("any ROI", null): found.any(),
            ("elimination keeps any ROI", null): rois.kept.any(),
        }
    name = "Two conditions" if len(conditions) == 2 else "Three conditions"
    return {
        Measure(f"{name}, {label}", kind, inference): outcome
        for (label, kind), outcome in lines.items()
    }


def _with_effect(people, percent=PLANTED_PERCENT):
    """The GLM is linear, so adding to the estimates equals adding to the BOLD.

    The amplitude varies threefold between the participants.
    """
    for person, gain in zip(people, np.linspace(0.5, 1.5, len(people)), strict=True):
        values = person.arrays["runs/values"].copy()
        rows = person.arrays["runs/conditions"] == TWO[0]
        values[np.ix_(rows, person.roi_features(PLANTED_ROI))] += gain * percent
        yield replace(person, arrays={**person.arrays, "runs/values": values})


def simulated(seed):
    people = simulate_participants(NOISE, seed)
    noise, effect = StudyData(tuple(people)), StudyData(tuple(_with_effect(people)))
    outcomes = _outcomes(noise, seed, TWO)
    outcomes |= _outcomes(noise, seed, NOISE.conditions)
    outcomes |= _outcomes(effect, seed, TWO, planted=True)
    outcomes |= _outcomes(effect, seed, NOISE.conditions, planted=True)
    outcomes |= _outcomes(noise, seed, TWO, inference="published")
    outcomes |= _outcomes(effect, seed, TWO, planted=True, inference="published")
    return outcomes


def real_null(seed):
    people = []
    for person in shuffled_fingers(seed):
        quarters = dict(zip("abcd", np.array_split(person.features(), 4), strict=True))
        arrays = {**person.arrays, **roi_arrays(person.positions(), quarters)}
        people.append(replace(person, rois=tuple(quarters), arrays=arrays))
    study, fingers = StudyData(tuple(people)), ("thumb", "index")
    return _outcomes(study, seed, fingers) | _outcomes(study, seed, fingers, inference="published")


def on_design(case, study, seed):
    """The first two conditions; all of them; and the last two as a second level of the first two.

    Five participants are too few for sign flips, and may have their conditions permuted.
    """
    names, outcomes = case.design.conditions, {}
    if len(study.participants) < 2:
        return outcomes
    analyses = {"Two": _result(study, seed, names[:2])}
    if len(names) > 2:
        analyses["Four"] = _result(study, seed, names)
        analyses["Factor"] = _result(study, seed, names[:2], names[2:])
        five = StudyData(study.participants[:5])
        outcomes["Four, five people"] = fired(_result(five, seed, names)[0]["P"])
    for name, (summary, tables) in analyses.items():
        outcomes[f"{name}: P"] = fired(summary["P"])
        outcomes[f"{name}: ROI"] = fired(tables["rois"].p_fwe.min())
    summary, tables = analyses["Two"]
    outcomes["Two: kept"] = bool(summary["KeptROIs"])
    return {Measure(name): outcome for name, outcome in outcomes.items()}


def _sparse_trials(seed):
    """Long rests fix the baseline, so that a t value follows its own condition's trials."""
    study = StudyData(tuple(simulate_participants(SPARSE, seed)))
    outcomes = _outcomes(study, seed, TWO) | _outcomes(study, seed, SPARSE.conditions)
    return outcomes | _outcomes(study, seed, TWO, inference="published")


def _power_on(name, seed):
    case = next(case for case in CASES if case.name == name)
    people = null_study(case, seed).participants
    effect = StudyData(tuple(_with_effect(people, PLANTED_PERCENT / 2)))
    outcomes = _outcomes(effect, seed, TWO, planted=True)
    return outcomes | _outcomes(effect, seed, ("face", "house", "tool"), planted=True)


SCENARIOS = [
    Scenario("LLDA: noise, and an effect in one of four ROIs", 500, simulated),
    Scenario("LLDA: finger presses with shuffled labels", 500, real_null),
    Scenario("LLDA: a strong response to 15, 6 and 6 sparse trials", 500, _sparse_trials),
    *(
        Scenario(f"LLDA: half that effect, {name.lower()}", 100, partial(_power_on, name))
        for name in ("Random order", "Fixed order", "Unequal counts")
    ),
]

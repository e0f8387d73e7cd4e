"""The von Mises-Fisher mixture: false positives, power, and the effect of the stopping rule."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.calibration.designs import CASES
from benchmarks.calibration.real_null import shuffled_fingers
from benchmarks.calibration.scenario import Measure, Scenario, fired
from bids_mva.cli import demo
from bids_mva.group.study import StudyData
from bids_mva.settings.vmf import VmfSettings
from bids_mva.simulation.design import N_SYSTEMS, Design
from bids_mva.simulation.memory import simulate_participants
from bids_mva.stats.resampling import ALPHA
from tests.commands import analysed
from tests.planted_systems import scores_of_planted

DESIGN = Design(n_participants=4, n_runs=3, harsh=True)
ANY_SYSTEM = "Any system significant"
STUDIES_PER_DESIGN = 200


def _analyse(participants, seed, n_shuffles=19, starts=2, work_dir=None, **options):
    """With 19 or 39 shuffles p can be 0.05, so an exact test fires in 5% of studies.

    Two K need 39, since each of them may have its largest score in another draw.
    """
    flags = {"random_seed": seed, "n_permutations": n_shuffles, "starts": starts, **options}
    return analysed(StudyData(tuple(participants), work_dir=work_dir), "vmf", **flags)


def _verdicts(result, kind, name=ANY_SYSTEM):
    systems = result.tables["systems"]
    return {
        Measure(name, kind): (systems.p_fwe <= ALPHA).any(),
        Measure(name, kind, "published"): (systems.p_beta <= ALPHA).any(),
    }


def on_design(case, study, seed):
    if len(study.participants) < 2 or len(case.design.conditions) < 3:
        return {}
    return {
        Measure("Default null"): fires(study.participants, seed, "blocks"),
        Measure("Permuted conditions"): fires(study.participants, seed, "conditions"),
    }


def fires(people, seed, null):
    """The verdict of 19 shuffles. A longer null extends a shorter one, so the first shuffle that
    reaches the real score settles it."""
    for n_shuffles in (2, 6, 19):
        result = _analyse(people, seed, n_shuffles, 1, systems=(4,), min_voxels=30, null=null)
        p = result.tables["systems"].p_fwe.min()
        if np.isnan(p) or round(p * (n_shuffles + 1)) > 1:
            break
    return fired(p)


def _noise(seed):
    """Voxels respond, to all conditions alike, so the selection has something to select."""
    people = simulate_participants(replace(DESIGN, effect=0), seed)
    analyse = partial(_analyse, people, seed, min_voxels=30)
    cases = {
        f"{ANY_SYSTEM}, K = 5, voxels by t tests": analyse(systems=(5,)),
        f"{ANY_SYSTEM}, K chosen from 2 and 4, voxels by F test": analyse(
            39, systems=(2, 4), selection="f"
        ),
        f"{ANY_SYSTEM}, K = 5, permuted conditions": analyse(systems=(5,), null="conditions"),
    }
    return {
        measure: outcome
        for name, result in cases.items()
        for measure, outcome in _verdicts(result, "false positives", name).items()
    }


def _silence(seed):
    """Nothing responds, so the rule for too few voxels decides in every shuffle."""
    people = simulate_participants(replace(DESIGN, effect=0, response=0), seed)
    result = _analyse(people, seed, systems=(5,), min_voxels=30)
    return _verdicts(result, "false positives", f"{ANY_SYSTEM}, K = 5")


def _fading(seed):
    """The parts of a split condition follow time, so all participants share their difference."""
    people = map(_faded, simulate_participants(replace(DESIGN, effect=0), seed))
    result = _analyse(people, seed, systems=(3,), split=2, min_voxels=30)
    return _verdicts(result, "false positives", f"{ANY_SYSTEM}, K = 3, conditions split in 2")


def _faded(person):
    """The response falls from 130% to 70% over each run, whatever the condition."""
    arrays = dict(person.arrays)
    for run in range(len(person.runs)):
        gram, products = arrays[f"run/{run}/gram"], arrays[f"run/{run}/products"]
        response = np.linalg.solve(gram, products).mean(axis=0)
        change = np.outer(np.linspace(0.3, -0.3, len(gram)), response)
        added_squares = np.sum(change * (2 * products + gram @ change), axis=0)
        arrays[f"run/{run}/products"] = products + gram @ change
        arrays[f"run/{run}/sum_squares"] = arrays[f"run/{run}/sum_squares"] + added_squares
    return replace(person, arrays=arrays)


def _fingers(seed):
    result = _analyse(shuffled_fingers(seed), seed, starts=1, systems=(5,))
    return _verdicts(result, "false positives", f"{ANY_SYSTEM}, K = 5")


def _planted(seed):
    people = simulate_participants(replace(DESIGN, effect=0.5), seed)
    in_vt = [person.select(rois=["VT"]) for person in people]
    result = _analyse(in_vt, seed, 39, systems=(2, 3, 4, 5), min_voxels=30)
    chosen = Measure("The automatic K is the planted one", "accuracy")
    return {**_verdicts(result, "power"), chosen: result.summary["Systems"] == N_SYSTEMS}


def _planted_on(name, seed):
    design = next(case.design for case in CASES if case.name == name)
    people = simulate_participants(replace(design, effect=0.5), seed)
    in_vt = [person.select(rois=["VT"]) for person in people]
    result = _analyse(in_vt, seed, starts=1, systems=(3,), min_voxels=30)
    return {Measure(ANY_SYSTEM, "power"): fired(result.tables["systems"].p_fwe.min())}


def _demo(seed):
    people = simulate_participants(demo.study_design(), seed)
    tables = _analyse(people, 0, 1, VmfSettings().starts, systems=(demo.N_SYSTEMS,)).tables
    scores = scores_of_planted(tables, demo.study_design())[["consistency", "likeness"]].to_numpy()
    return {Measure("All three planted systems score above 0.9", "accuracy"): scores.min() > 0.9}


def _stopping_rule(seed):
    """A weak effect, so that verdicts are close calls."""
    people = simulate_participants(replace(DESIGN, effect=0.25), seed)
    analyse = partial(_analyse, people, seed, 39, systems=(5,), min_voxels=30)
    results = analyse(), analyse(tolerance=VmfSettings().tolerance / 10)
    usual, strict = (result.tables["systems"] for result in results)
    null_means = [result.summary["NullMean"] for result in results]
    agreements = {
        "verdicts": np.mean((usual.p_fwe <= ALPHA) == (strict.p_fwe <= ALPHA)),
        "scores, within 0.01": np.mean(abs(usual.consistency - strict.consistency) < 0.01),
        "null mean, within 0.005": np.ptp(null_means) < 0.005,
    }
    return {
        Measure(f"With a tenth of the tolerance, the same {what}", "accuracy"): share
        for what, share in agreements.items()
    }


def _ended_early(effect, seed):
    """The default null, cut from 1,000 shuffles to 39, against all 39. Both read one saved null."""
    people = simulate_participants(replace(DESIGN, effect=effect), seed)
    flags = {"starts": 1, "systems": (2, 4), "choose_by": "consistency", "min_voxels": 30}
    with tempfile.TemporaryDirectory() as folder, patch("bids_mva.settings.vmf._MOST_DRAWS", 39):
        results = [_analyse(people, seed, n, work_dir=Path(folder), **flags) for n in (None, 39)]
    ended, whole = (result.tables["systems"] for result in results)
    chosen, chosen_by_whole = (result.summary["Systems"] for result in results)
    is_same = (ended.p_fwe <= ALPHA).equals(whole.p_fwe <= ALPHA) and chosen == chosen_by_whole
    kind = "power" if effect else "false positives"
    return {
        Measure(f"{ANY_SYSTEM}, K chosen from 2 and 4", kind): (ended.p_fwe <= ALPHA).any(),
        Measure("A system's uncorrected p_empirical", kind): np.mean(ended.p_empirical <= ALPHA),
        Measure("The same verdicts and K as with the whole null", "accuracy"): is_same,
        Measure("The null ended early", "accuracy"): results[0].summary["StoppedEarly"],
    }


SCENARIOS = [
    Scenario("vMF: a common response and no differences", 200, _noise),
    Scenario("vMF: no response at all", 200, _silence),
    Scenario("vMF: a response that fades over each run", 200, _fading),
    Scenario("vMF: finger presses with shuffled labels", 200, _fingers),
    Scenario("vMF: three planted systems", 100, _planted),
    *(
        Scenario(f"vMF: three planted systems, {name.lower()}", 100, partial(_planted_on, name))
        for name in ("Fixed order", "Unequal counts")
    ),
    Scenario("vMF: a null that may end early, no differences", 200, partial(_ended_early, 0)),
    Scenario("vMF: a null that may end early, weak systems", 40, partial(_ended_early, 0.15)),
    Scenario("vMF: the demo", 20, _demo),
    Scenario("vMF: the stopping rule", 40, _stopping_rule),
]

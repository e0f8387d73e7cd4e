"""DISTATIS: its tests on noise, the coverage of its regions, and its power.

For coverage, studies draw their participants from one large simulated population. A condition's
true position is that population's mean cross-product matrix, projected on the study's own axes.
The published procedure needs its full 100 half-samples, since they set the size of its regions.
That is slow, so it runs on 50 or 100 of a scenario's studies, and has a population of 12.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

from benchmarks.calibration.coverage import share_covered
from benchmarks.calibration.designs import BLOCKS, FIXED, UNEQUAL
from benchmarks.calibration.real_null import shuffled_fingers
from benchmarks.calibration.scenario import WITHHELD, Measure, Scenario, fired
from bids_mva.group import distatis
from bids_mva.group.distatis import maps, published
from bids_mva.group.distatis.measure import measure
from bids_mva.group.distatis.plan import make_plan
from bids_mva.group.distatis.samples import RoiSample
from bids_mva.group.study import StudyData
from bids_mva.settings.distatis import DistatisSettings
from bids_mva.settings.participant import ParticipantSettings
from bids_mva.simulation.design import Design
from bids_mva.simulation.memory import simulate_participants
from bids_mva.stats.resampling import ALPHA
from tests.commands import analysed
from tests.distance_studies import imported_participant, noise_study

NOISE = Design(n_participants=7, blocks_per_condition=1, shape=(6, 6, 4), effect=0, harsh=True)
WITH_SCANS = ParticipantSettings(keep=("scans",), scan_delay=4)
POPULATION_SIZES = {"calibrated": 100, "published": 12}
DISTANCES = {"crossnobis": "Crossnobis", "dprime": "d′"}
TESTS = {
    "pairs": "any pair of conditions",
    "rv": "any RV",
    "reliability": "any participant's mean RV",
    "rois": "any ROI's mean RV",
    "models": "a model's fit",
}
HEADS = {
    "rv": "RVs",
    "reliability": "Participants",
    "rois": "ROIs",
    "models": "Models",
}
STUDIES_PER_DESIGN = 500
WITH_DPRIME = ("Fixed order", "Unequal", "Fast events", "One participant")


def _flags(seed, **flags):
    return {"random_seed": seed, "n_permutations": 199, "n_bootstraps": 300, **flags}


def _in_twos(names):
    twos = np.arange(len(names)) // 2
    return {"twos": 1 * (twos[:, None] != twos)}


def _of_the_design(names):
    """Models that follow the biases: of neighbours in a fixed order, and of the first's noise."""
    place = np.arange(len(names))
    lags, first = np.abs(place[:, None] - place), 1 * ((place[:, None] == 0) != (place == 0))
    return {
        "neighbours": np.minimum(lags, len(names) - lags),
        "first apart": first + (lags > 0),
        "first central": 2 * (lags > 0) - first,
    }


def _analysed(study, seed, models=_in_twos, names=None, **flags):
    """The tables of an analysis, with ``models(names)`` wherever those have distances to fit."""
    names = names or [n for n in NOISE.conditions if n in study.conditions] or study.conditions
    matrices = models(names) if len(names) > 2 else {}
    labelled = {name: pd.DataFrame(matrix, names, names) for name, matrix in matrices.items()}
    return analysed(study, "distatis", **_flags(seed, models=labelled or None, **flags)).tables


def _line(distance, label, kind, inference="calibrated"):
    return Measure(f"{DISTANCES[distance]}, {label}", kind, inference)


def _fired(tables, distance, kind):
    return {
        _line(distance, label, kind): fired(tables[name].p_fwe.min())
        for name, label in TESTS.items()
        if "p_fwe" in tables.get(name, ())
    }


def _covered(regions, positions, line):
    """The share of the group's confidence regions that hold their row of ``positions``."""
    own = [row for row in regions if row["kind"] == "confidence" and pd.isna(row["participant_id"])]
    return {line: share_covered(own, positions)}


def _regions(tables):
    return tables["regions"].to_dict("records") if "regions" in tables else []


def on_design(case, study, seed):
    """Two ROIs of unequal size. Every true position is the origin."""
    people = tuple(person.select(rois=["VT", "PFC"]) for person in study.participants)
    study = replace(study, participants=people)

    def tables_of(distance):
        if distatis.why_not(study, DistatisSettings(distance=distance)):
            return {}
        names = case.design.conditions
        return _analysed(study, seed, _of_the_design, names, distance=distance)

    outcomes = _verdicts(tables_of("crossnobis"), "")
    if case.name.startswith(WITH_DPRIME) and case.design.order != "chained":
        outcomes |= _verdicts(tables_of("dprime"), "d′: ")
    return outcomes


def biased_tests(case, study, seed):
    """Correlation and Euclidean distances take turns. A withheld test is no false positive."""
    distance, names = ("correlation", "euclidean")[seed % 2], case.design.conditions
    if len(names) < 3 or len(study.participants) < 2:
        return {}
    study = StudyData(tuple(person.select(rois=["PFC"]) for person in study.participants))
    tables = _analysed(study, seed, _of_the_design, names, distance=distance)
    return {
        Measure("Biased: RV"): tables["rois"].p_fwe.min() <= ALPHA,
        Measure("Biased: models"): tables["models"].p_fwe.min() <= ALPHA,
        Measure("Biased: withheld", "warnings"): tables["rois"].p.isna().all(),
    }


def _verdicts(tables, prefix):
    outcomes = {
        Measure(prefix + head): fired(tables[name].p_fwe.min())
        for name, head in HEADS.items()
        if "p_fwe" in tables.get(name, ())
    }
    if "models" in tables and not prefix:
        for model, p in tables["models"].groupby("model", sort=False).p:
            outcomes[Measure(f"Model: {model}")] = np.mean([fired(value) for value in p])
    if regions := _regions(tables):
        line = Measure(f"{prefix}Regions", "coverage")
        describes = "p" in tables["rois"] and tables["rois"].p.isna().all()
        outcomes |= {line: WITHHELD} if describes else _covered(regions, np.zeros(2), line)
    return outcomes


def simulated(design, published_every, seed):
    """Two ROIs on crossnobis, and one on d′. With no effect, every true position is the origin."""
    people = simulate_participants(design, seed, WITH_SCANS)
    kind, alone = "power" if design.effect else "false positives", len(people) == 1
    tables = _analysed(StudyData(tuple(p.select(rois=["VT", "PFC"]) for p in people)), seed)
    study = StudyData(tuple(person.select(rois=["VT"]) for person in people))
    of_dprime = _analysed(study, seed, distance="dprime")
    tables = {name: table for name, table in tables.items() if name != "pairs"}
    outcomes = _fired(tables, "crossnobis", kind) | _fired(of_dprime, "dprime", kind)
    if alone and not design.effect:
        for distance, found in {"crossnobis": tables, "dprime": of_dprime}.items():
            line = _line(distance, "regions from runs", "coverage")
            outcomes |= _covered(_regions(found), np.zeros(2), line) if _regions(found) else {}
    if seed % published_every == 0:
        pairs = _analysed(study, seed, distance="dprime", inference="published")["pairs"]
        line = _line("dprime", TESTS["pairs"], kind, "published")
        outcomes[line] = "separated" in pairs and pairs.separated.any()
    return outcomes


def planted(design, seed):
    people = [p.select(rois=["VT", "PFC"]) for p in simulate_participants(design, seed)]
    return _fired(_analysed(StudyData(tuple(people)), seed), "crossnobis", "power")


def rare_condition(seed):
    """With a sixth of the others' trials. Plain relabelling is what the published mode uses."""
    study = noise_study(20, np.ones((4, 6), bool), [6**0.5, 1, 1, 1, 1, 1], seed)
    outcomes = _fired(_analysed(study, seed, _of_the_design), "crossnobis", "false positives")
    tables = _analysed(study, seed, _of_the_design, inference="published")
    plain = _fired(tables, "crossnobis", "false positives")
    return outcomes | {replace(line, inference="published"): hit for line, hit in plain.items()}


def items_in_two_runs(seed):
    study = noise_study(8, np.arange(9) // 3 != np.arange(3)[:, None], np.ones(9), seed)
    tables = _analysed(study, seed, _of_the_design)
    line = _line("crossnobis", "regions", "coverage")
    covered = _covered(_regions(tables), np.zeros(2), line) if _regions(tables) else {}
    return _fired(tables, "crossnobis", "false positives") | covered


def equidistant(seed):
    """All conditions differ, and by the same amount, so no model fits."""
    patterns = 6 * np.eye(6, 30) + np.random.default_rng(seed).normal(size=(8, 6, 30))
    study = StudyData((imported_participant("sub-0", patterns),))
    tables = _analysed(study, seed, noise_scaling="none")
    return _fired({"models": tables["models"]}, "crossnobis", "false positives")


def real_null(seed):
    tables = _analysed(StudyData(tuple(shuffled_fingers(seed))), seed)
    return _fired(tables, "crossnobis", "false positives")


@cache
def _population(effect):
    design = replace(NOISE, n_participants=POPULATION_SIZES["calibrated"], effect=effect)
    return [person.select(rois=["VT"]) for person in simulate_participants(design, 0, WITH_SCANS)]


@cache
def _measured(effect, distance, inference):
    """The plan, everybody's distances, and their mean cross-products."""
    people = _population(effect)[: POPULATION_SIZES[inference]]
    settings = DistatisSettings(**_flags(0, distance=distance, inference=inference))
    plan = make_plan(StudyData(tuple(people)), settings)
    measured = [measure(plan, person)["VT"] for person in people]
    values = np.array([person.values for person in measured])
    return plan, measured, maps.products_of(plan, values).mean(axis=0)


def _coverage(n_participants, effect, distance, inference, seed):
    plan, everybody, truth = _measured(effect, distance, inference)
    picks = np.random.default_rng(seed).integers(0, len(everybody), n_participants)
    drawn = {f"sub-{number}": everybody[pick] for number, pick in enumerate(picks)}
    values = np.array([person.values for person in drawn.values()])
    units, members = {"participant_id": list(drawn)}, np.arange(n_participants)
    sample = RoiSample("VT", drawn, members, units, values, len(plan.conditions))
    if plan.published:
        result = published.bootstrap(plan, sample)
        fit, regions = result.fit, result.regions
    else:
        fit = maps.fit_sample(plan, sample)
        regions = maps.default_regions(plan, sample, fit)
    if not regions:
        return {}
    line = _line(distance, f"regions from {n_participants} participants", "coverage", inference)
    return _covered(regions, fit.map.project(truth)[:, :2], line)


def coverage(effect, published_every, seed):
    cases = [(n, distance, "calibrated") for distance in DISTANCES for n in (6, 20)]
    if published_every and seed % published_every == 0:
        cases.append((6, "dprime", "published"))
    outcomes = {}
    for n_participants, distance, inference in cases:
        outcomes |= _coverage(n_participants, effect, distance, inference, seed)
    return outcomes


ALONE = replace(NOISE, n_participants=1, n_runs=8)
GROUP = replace(NOISE, n_runs=2)
SCENARIOS = [
    Scenario("DISTATIS: noise, 7 participants", 500, partial(simulated, GROUP, 5)),
    Scenario("DISTATIS: noise, one participant's 8 runs", 500, partial(simulated, ALONE, 5)),
    Scenario("DISTATIS: noise, 20 participants and a rare condition", 500, rare_condition),
    Scenario("DISTATIS: noise, each item in two of three runs", 500, items_in_two_runs),
    Scenario("DISTATIS: one participant's equidistant conditions", 500, equidistant),
    Scenario("DISTATIS: finger presses with shuffled labels", 500, real_null),
    Scenario("DISTATIS: coverage with a weak effect", 500, partial(coverage, 0.2, None)),
    Scenario("DISTATIS: coverage with a strong effect", 500, partial(coverage, 0.5, 5)),
    Scenario(
        "DISTATIS: planted effect, 7 participants",
        100,
        partial(simulated, replace(GROUP, effect=0.5), 2),
    ),
    Scenario(
        "DISTATIS: planted effect, one participant",
        100,
        partial(simulated, replace(ALONE, effect=0.3), 2),
    ),
    *(
        Scenario(
            f"DISTATIS: planted effect, {name}", 100, partial(planted, replace(design, effect=0.2))
        )
        for name, design in {
            "random order": BLOCKS,
            "fixed order": FIXED,
            "unequal counts": UNEQUAL,
        }.items()
    ),
]

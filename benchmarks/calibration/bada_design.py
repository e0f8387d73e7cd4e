"""BADA's factorial effects and its comparison of groups, and its tests under the noise metric."""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.calibration.bada import NOISE, QUICK, null_verdicts
from benchmarks.calibration.scenario import Family, Measure, Scenario, fired, judged
from bids_mva.derivatives.participant import pattern_arrays
from bids_mva.group.bada.alignment import align
from bids_mva.group.bada.groups import compare_groups
from bids_mva.group.bada.strengths import StrengthSource, tested_effects
from bids_mva.group.study import StudyData
from bids_mva.methods.factorial import factorial_effects
from bids_mva.methods.patterns import Patterns
from bids_mva.settings.bada import BadaSettings
from bids_mva.simulation.memory import simulate_participants
from bids_mva.stats.resampling import generator
from tests.array_studies import pattern_participant
from tests.commands import analysed

STUDIES_PER_DESIGN = 500
CONDITIONS = ("face", "body", "house", "tool")
EFFECTS = factorial_effects({"a": "1212", "b": "1122"}).effects
CODES = {"a": [1, -1, 1, -1], "b": [1, 1, -1, -1], "a:b": [1, -1, -1, 1]}
# In percent, beside noise of about 1% in each scan.
_PLANTED_SD = 0.2
_ROIS = ("VT", "EV", "PFC")
_COMPARED = {"inertia": "strength", "geometry": "shape", "groups": "partial scores"}


def _settings(seed):
    return BadaSettings(n_permutations=199, random_seed=seed, group_column="group")


def _effects(study, seed):
    conditions, effects = CONDITIONS, EFFECTS
    if len(study.conditions) == 2:
        conditions, effects = CONDITIONS[:2], factorial_effects({"a": "12"}).effects
    source = StrengthSource(conditions, effects, scales_noise=True)
    return tested_effects(study, source, _settings(seed)).tables["effects"]


def _beside(study, effect, seed):
    """Whether ``effect`` is found in VT, and whether anything else is."""
    table = _effects(study, seed)
    is_real = (table["roi"] == "VT") & (table["effect"] == effect)
    return fired(table["p_fwe"][is_real].min()), fired(table["p_fwe"][~is_real].min())


def group_tests(study, seed):
    """The least corrected p of each comparison of groups, and the caveats that go with it."""
    tables = compare_groups(study, align(study, "runs", ()), _settings(seed)).tables
    rows_of = (
        dict(list(tables["comparisons"].groupby("measure"))) if "comparisons" in tables else {}
    )
    rows_of |= {"groups": tables["groups"]} if tables else {}
    return {
        _COMPARED[name]: (rows["p_fwe"].min(), rows["caveat"].dropna())
        for name, rows in rows_of.items()
    }


def false_differences(study, seed):
    outcomes = {}
    for name, test in group_tests(study, seed).items():
        outcomes |= judged(f"BADA, {name}", *test)
    return outcomes


def with_effect(study, effect, seed):
    people, code = [], dict(zip(CONDITIONS, CODES[effect], strict=True))
    for person in study.participants:
        patterns, columns = person.patterns(), person.roi_features("VT")
        pattern = generator(seed, "planted", person.id).normal(0, _PLANTED_SD, len(columns))
        values = patterns.values.copy()
        values[:, columns] += np.outer([code[name] for name in patterns.conditions], pattern)
        arrays = pattern_arrays("runs", replace(patterns, values=values))
        people.append(replace(person, arrays={**person.arrays, **arrays}))
    return replace(study, participants=tuple(people))


def on_design(case, study, seed):
    """Even seeds plant a main effect in VT, and odd ones the interaction."""
    effect = "a:b" if seed % 2 and len(study.conditions) > 2 else "a"
    planted = with_effect(study, effect, seed)
    found, others = _beside(planted, effect, seed)
    return {
        Measure("Any effect"): fired(_effects(study, seed)["p_fwe"].min()),
        Measure("Any other, beside a planted effect"): others,
        Measure("The planted effect", "power"): found,
    }


def _person(number, rng, signal, noise=1.0, n_runs=4, n_voxels=50):
    """Imported betas. ``signal`` is (conditions, components), and each has a pattern in VT."""
    size = len(signal)
    values = rng.normal(size=(n_runs, size, len(_ROIS) * n_voxels)) * np.reshape(noise, (-1, 1))
    values += rng.gamma(3, size=values.shape[2])
    values[:, :, :n_voxels] += signal @ rng.normal(size=(signal.shape[1], n_voxels))
    runs, labels = np.divmod(np.arange(n_runs * size), size)
    names = np.array([*CONDITIONS, *map(str, range(size))])[labels]
    patterns = Patterns(values.reshape(len(runs), -1), runs, names, labels, 0 * runs)
    rois = dict(zip(_ROIS, np.arange(values.shape[2]).reshape(len(_ROIS), -1), strict=True))
    return pattern_participant(f"sub-{number}", patterns, [f"run-{n}" for n in range(n_runs)], rois)


def _signal(effect, size):
    return size * np.array(CODES[effect], float)[:, None]


def effects_study(seed):
    rng, outcomes = generator(seed, "effects"), {}
    for whom, n_people, n_runs in (
        ("10 participants", 10, 4),
        ("3", 3, 4),
        ("1, with 8 runs", 1, 8),
    ):
        for name, effect in (("a main effect", "a"), ("the interaction", "a:b")):
            signal = _signal(effect, 0.25 if n_people < 10 else 0.17)
            people = [_person(n, rng, signal, n_runs=n_runs) for n in range(n_people)]
            found, others = _beside(StudyData(tuple(people)), effect, seed)
            outcomes[Measure(f"{whom}: {name} alone", "power")] = found
            outcomes[Measure(f"{whom}: any other, beside {name}")] = others
    return outcomes


def large_imported_study(seed):
    """The noise level of imported betas holds the signal, and one condition has 15 trials to 6."""
    rng, noise = generator(seed, "large"), np.sqrt([0.4, 1, 1, 1])
    people = [_person(n, rng, _signal("a", 1.0), noise, n_voxels=500) for n in range(12)]
    _, others = _beside(StudyData(tuple(people)), "a", seed)
    return {Measure("Any other, beside a strong main effect"): others}


def groups_study(first, second, n_conditions, seed, noise=1.0, spread=0.2, outlier=1.0):
    """Participants differ in the size of their effect, by ``spread`` times its mean square.

    The ``first`` group has ``noise`` and ``spread``, and its first participant is the ``outlier``.
    """
    rng, people, attributes = generator(seed, "groups"), [], {}
    signal = _signal("a", 0.5)[:n_conditions]
    if n_conditions > len(signal):
        signal = 0.3 * rng.normal(size=(n_conditions, 3))
    for n in range(first + second):
        level, sd = (noise, spread) if n < first else (1.0, 0.2)
        size = np.sqrt(rng.gamma(sd**-2, sd**2))
        people.append(_person(n, rng, size * signal, level * (outlier if n == 0 else 1)))
        attributes[people[-1].id] = {"group": "ab"[n < first]}
    return false_differences(StudyData(tuple(people), attributes), seed)


def metric_study(seed):
    people = [person.select(rois=["VT", "MC"]) for person in simulate_participants(NOISE, seed)]
    flags = {**QUICK, "random_seed": seed, "column_weights": "noise"}
    return null_verdicts(analysed(StudyData(tuple(people)), "bada", **flags))


SCENARIOS = [
    Scenario("BADA: a main effect alone, or an interaction alone", 500, effects_study),
    Scenario("BADA: imported betas of large ROIs, with unequal counts", 500, large_imported_study),
    Family(
        "BADA: groups that are alike",
        500,
        {
            "8 and 8": partial(groups_study, 8, 8, 4),
            "4 noisy and 12": partial(groups_study, 4, 12, 4, noise=2.5),
            "12 noisy and 4": partial(groups_study, 12, 4, 4, noise=2.5),
            "4 varied and 12": partial(groups_study, 4, 12, 4, spread=0.6),
            "8 varied and 8": partial(groups_study, 8, 8, 4, spread=0.6),
            "4 noisy and 12, two conditions": partial(groups_study, 4, 12, 2, noise=2.5),
            "4 noisy and 12, twelve conditions": partial(groups_study, 4, 12, 12, noise=2.5),
            "8 and 8, one outlier": partial(groups_study, 8, 8, 4, outlier=6.0),
        },
    ),
    Scenario("BADA: noise, with the noise covariance as the metric", 200, metric_study),
]

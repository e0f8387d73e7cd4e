"""BADA on ordinary designs, beside one real dimension, and on shuffled real patterns."""

from dataclasses import replace
from functools import partial

from benchmarks.calibration.coverage import share_covered
from benchmarks.calibration.designs import FIXED, UNEQUAL
from benchmarks.calibration.real_null import shuffled_fingers
from benchmarks.calibration.scenario import WITHHELD, Measure, Scenario, fired
from bids_mva.derivatives.participant import pattern_arrays
from bids_mva.group.study import StudyData
from bids_mva.settings import ParticipantSettings
from bids_mva.simulation.design import Design
from bids_mva.simulation.memory import simulate_participants
from bids_mva.stats.resampling import ALPHA
from tests.commands import analysed

QUICK = {"n_permutations": 199, "n_bootstraps": 200, "dimensions": 2}
STUDIES_PER_DESIGN = 500
NOISE = Design(
    n_participants=2,
    conditions=("face", "body", "house", "tool"),
    shape=(6, 6, 5),
    effect=0.0,
    harsh=True,
    block_seconds=14.0,
)
# In PFC the first condition differs from the others, which are all alike.
ONE_EFFECT = replace(NOISE, n_runs=7, blocks_per_condition=1, effect=1.0)
_DESIGNS_OF_VARIANTS = ("Fixed order", "Unequal counts")
_UNSCALED = {"noise_scaling": "none"}
# These refit every fold in every draw.
_FEW_DRAWS = {"n_permutations": 19}
_VARIANTS = {
    "LDA": {"variant": "lda", "shrinkage": 0.5, **_FEW_DRAWS},
    "Correspondence": {"variant": "correspondence", **_UNSCALED},
    "Hellinger": {"variant": "hellinger", **_UNSCALED},
    "Z-scores": {"column_scaling": "zscore"},
    "STATIS": {"table_norm": "statis"},
    "Unit rows": {"unit_rows": True},
    "Equal masses": {"category_masses": "equal", **_FEW_DRAWS},
    "Barycentre norms": {"table_norm_on": "barycenters", **_FEW_DRAWS},
    "No noise scaling": _UNSCALED,
    "Block left out": {"leave_out": "block", "observations": "blocks"},
    "Row left out": {"leave_out": "row"},
}


def omnibus_tests(result, suffix="", kind="false positives"):
    """The p of R² is that of the first dimension, other than in the published test."""
    found = result.summary
    p_values = {
        "R²": found["RSquaredP"],
        "Accuracy": found["AccuracyP"],
        "Balanced accuracy": found["BalancedAccuracyP"],
        "Any pair": result.tables["pairs"]["p_fwe"].min(),
    }
    return {Measure(name + suffix, kind): fired(p) for name, p in p_values.items()}


def null_verdicts(result, suffix=""):
    region = Measure(f"Region{suffix}", "coverage")
    return {**omnibus_tests(result, suffix), region: origin_coverage(result)}


def tests_beside_one_effect(result, differing):
    """Only the category ``differing`` is unlike the others."""
    pairs = result.tables["pairs"]
    is_real = (pairs["condition_a"] == differing) | (pairs["condition_b"] == differing)
    fires = pairs["p_fwe"] <= ALPHA
    return {
        **omnibus_tests(result, kind="power"),
        Measure("Second dimension", "false positives"): result.summary["DimensionP"][1] <= ALPHA,
        Measure("Any pair that is alike", "false positives"): fires[~is_real].any(),
    }


def origin_coverage(result):
    """On noise, every true barycentre is the origin."""
    rows = result.tables["regions"].to_dict("records")
    regions = [row for row in rows if (row["kind"], row["dim_x"]) == ("confidence", 1)]
    return share_covered(regions, 0) if regions else WITHHELD


def _analyse(people, seed, **flags):
    return analysed(StudyData(tuple(people)), "bada", random_seed=seed, **{**QUICK, **flags})


def on_design(case, study, seed):
    people, has_runs = study.participants, case.design.n_runs > 1
    outcomes = null_verdicts(_analyse(people, seed)) if has_runs else {}
    if case.keep or not has_runs:
        for rows in ("blocks", *case.keep):
            outcomes |= null_verdicts(_analyse(people, seed, observations=rows), f", {rows}")
    if case.name in _DESIGNS_OF_VARIANTS:
        few = [person.select(rois=["VT"]) for person in people[:3]]
        for name, flags in _VARIANTS.items():
            takes_counts = flags.get("variant") in ("correspondence", "hellinger")
            result = _analyse(map(_positive, few) if takes_counts else few, seed, **flags)
            outcomes |= null_verdicts(result, f", {name}")
    return outcomes


def _positive(person):
    patterns = person.patterns()
    raised = replace(patterns, values=patterns.values - patterns.values.min() + 0.1)
    return replace(person, arrays={**person.arrays, **pattern_arrays("runs", raised)})


def _null_measures(result, suffix):
    accuracy = Measure(
        f"Accuracy{suffix}; chance is {result.summary['ChanceAccuracy']:.0%}", "accuracy"
    )
    return {**null_verdicts(result, suffix), accuracy: result.summary["CrossValidatedAccuracy"]}


def noise_study(seed):
    people = simulate_participants(NOISE, seed, ParticipantSettings(keep=("scans",)))
    people = [person.select(rois=["VT", "MC"]) for person in people]
    measures = {}
    for rows in ("runs", "blocks", "scans"):
        measures |= _null_measures(_analyse(people, seed, observations=rows), f", rows are {rows}")
    published = _analyse(people, seed, unit_rows=True, observations="scans", inference="published")
    for measure, outcome in _null_measures(published, ", rows are scans").items():
        if measure.procedure.startswith("R²") or measure.kind != "false positives":
            measures[replace(measure, inference="published")] = outcome
    return measures


def one_effect_study(design, seed):
    people = [person.select(rois=["PFC"]) for person in simulate_participants(design, seed)]
    published = _analyse(people, seed, inference="published").summary["RSquaredP"] <= ALPHA
    measures = tests_beside_one_effect(_analyse(people, seed), design.conditions[0])
    return measures | {Measure("R²", "power", "published"): published}


def fingers_study(seed):
    return _null_measures(_analyse(shuffled_fingers(seed), seed), "")


SCENARIOS = [
    Scenario("BADA: noise", 500, noise_study),
    Scenario("BADA: one of four conditions differs", 500, partial(one_effect_study, ONE_EFFECT)),
    *(
        Scenario(
            f"BADA: one condition differs, with {name}",
            200,
            partial(one_effect_study, replace(design, n_participants=2, effect=1.0)),
        )
        for name, design in (("a fixed order", FIXED), ("unequal counts", UNEQUAL))
    ),
    Scenario("BADA: finger presses with shuffled labels", 500, fingers_study),
]

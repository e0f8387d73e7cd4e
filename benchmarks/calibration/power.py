"""Each default's power beside the plain test's, on the same studies and for the same family.

The effect is in the first ROI, and all that is compared is measured equally well.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from benchmarks.calibration import plain
from benchmarks.calibration.bada_design import group_tests
from benchmarks.calibration.comparisons import contrast_test, distatis_tests
from benchmarks.calibration.scenario import Measure, Scenario, combined, fired
from bids_mva.stats.resampling import generator
from tests.precision_studies import (
    CATEGORIES,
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

_EMPTY = {"b": Roi(120, NOTHING), "c": Roi(30, NOTHING)}
_TRUE, _RIVAL = (pdist(layout, "sqeuclidean").round(12) for layout in (GRADED, CATEGORIES))
_TURNED = np.hstack([THREE_PAIRS, 0.55 * OTHER_PAIRS])
_FACTORS = pd.DataFrame({"condition": names(6), "item": [*"xyzxyz"], "set": [*"uuuvvv"]})


def _line(name, default_p, plain_p):
    return {
        Measure(name, "power"): fired(np.min(default_p)),
        Measure(name, "power", "plain"): fired(np.min(plain_p)),
    }


def _first(table, column="p_fwe"):
    return table[column][table.roi == "a"]


def _pairs(seed):
    simulated = simulate({"a": Roi(500, 0.075 * THREE_PAIRS), **_EMPTY}, People(20), seed=seed)
    tables, _ = distatis_tests(simulated.study._data, seed, groups=False)
    by_hand = plain.t_test(plain.distances(simulated))[0]
    return _line("A pair, in a large ROI beside small ones", _first(tables["pairs"]), by_hand)


def _models(seed):
    def tested(size, people, models):
        simulated = simulate({"a": Roi(100, size * GRADED), **_EMPTY}, people, seed=seed)
        tables, _ = distatis_tests(simulated.study._data, seed, models, groups=False)
        return tables, plain.distances(simulated)

    tables, values = tested(0.068, People(), {"true": GRADED})
    by_hand = plain.t_test(plain.rho_a(values, _TRUE))[0]
    lines = _line("A model fits", _first(tables["models"]), by_hand)
    tables, values = tested(0.115, People(3), {"true": GRADED})
    by_hand = plain.relabel_model(values, _TRUE)[0]
    lines |= _line("A model fits, in 3 participants", _first(tables["models"]), by_hand)
    tables, values = tested(0.12, People(), {"true": GRADED, "rival": CATEGORIES})
    by_hand = plain.t_test(plain.rho_a(values, _TRUE) - plain.rho_a(values, _RIVAL), "two-sided")
    return lines | _line("Two models differ", _first(tables["modelpairs"]), by_hand[0])


def _one_estimate(seed):
    simulated = simulate({"a": Roi(100, 0.125 * GRADED), **_EMPTY}, People(20, n_runs=1), seed=seed)
    flags = {"distance": "correlation", "models": {"true": model(GRADED)}}
    table = analyse(simulated.study, "distatis", seed, **flags).tables["models"]
    values = [
        [pdist(runs[0] - runs[0].mean(axis=0), "correlation") for runs in rois.values()]
        for rois in simulated.patterns
    ]
    by_hand = plain.t_test(plain.rho_a(np.array(values), _TRUE))[0]
    return _line("A model fits, with one estimate of each condition", _first(table), by_hand)


def _geometries(seed):
    rng, layout = generator(seed, "plain"), 0.25 * THREE_PAIRS
    rois = {"a": Roi(100, layout, in_patients=0.25 * _TURNED), "b": Roi(100, layout)}
    simulated = simulate(rois, People(), People(), seed)
    study, values, ill = simulated.study._data, plain.distances(simulated), simulated.is_patient
    each = [plain.permute_geometries(roi[ill], roi[~ill], rng) for roi in values.swapaxes(0, 1)]
    table, by_hand = distatis_tests(study, seed)[0]["groups"], plain.holm(each)[0]
    lines = _line("Groups differ in geometry", _first(table), by_hand)
    lines |= _line("The same, by BADA", group_tests(study, seed)["shape"][0], plain.holm(each))
    simulated = simulate({"a": Roi(100, 0.25 * _TURNED), "b": rois["b"]}, People(), seed=seed)
    table = distatis_tests(simulated.study._data, seed, groups=False)[0]["roipairs"]
    by_hand = plain.permute_geometries(*plain.distances(simulated).swapaxes(0, 1), rng, paired=True)
    return lines | _line("ROIs differ in geometry", table.p_fwe, by_hand)


def _weaker_patients(seed):
    rois = {"a": Roi(100, 0.25 * THREE_PAIRS, contrast=0.3, common_sd=0.02), **_EMPTY}
    simulated = simulate(rois, People(), People(strength=0.8), seed)
    study, ill = simulated.study._data, simulated.is_patient
    by_hand = plain.welch(plain.distances(simulated).mean(axis=2), ill)
    lines = _line("Patients' patterns are weaker", group_tests(study, seed)["strength"][0], by_hand)
    table = contrast_test(study, seed).tables["groups"]
    by_hand = plain.welch(_contrasts(simulated), ill)[0]
    return lines | _line("Patients' contrast is smaller", _first(table), by_hand)


def _contrasts(simulated):
    means = [[runs.mean(axis=(0, 2)) for runs in rois.values()] for rois in simulated.patterns]
    return np.array(means)[..., 0] - np.array(means)[..., 1]


def _contrast(seed):
    rois = {name: Roi(60, NOTHING, common_sd=0.2) for name in "bcd"}
    simulated = simulate({"a": Roi(60, NOTHING, 0.38, 0.4), **rois}, People(20), seed=seed)
    flags = {"llda_conditions": names(2), "vectors": 20, "n_bootstraps": 10}
    table = analyse(simulated.study, "llda", seed, **flags).tables["rois"]
    by_hand = plain.t_test(_contrasts(simulated), "two-sided")[0]
    return _line("An ROI's contrast", _first(table, "p_fwe_contrast"), by_hand)


def _factorial(seed):
    """The items have one code in both sets."""
    study = simulate({"a": Roi(100, 0.125 * OTHER_PAIRS), **_EMPTY}, People(), seed=seed).study
    flags = {"condition_table": _FACTORS, "across": "set"}
    tables = analyse(study, "decoding", seed, **flags).tables
    each = tables["participants"].pivot(index="participant_id", columns="roi", values="accuracy")
    by_hand = plain.t_test(each.to_numpy() - 1 / 3)[0]
    lines = _line("Decoding", _first(tables["rois"]), by_hand)
    each = tables["crossparticipants"].assign(gain=lambda rows: rows.accuracy - rows.chance)
    gains = each.pivot(index="participant_id", columns=["roi", "train"], values="gain")
    by_hand = plain.t_test(gains.to_numpy())[gains.columns.get_level_values("roi") == "a"]
    lines |= _line("Cross-decoding", _first(tables["cross"]), by_hand)

    study = simulate({"a": Roi(100, 0.1 * OTHER_PAIRS), **_EMPTY}, People(), seed=seed).study
    tables = analyse(study, "bada", seed, condition_table=_FACTORS, n_bootstraps=20).tables
    each = tables["participanteffects"]
    strengths = each.pivot(index="participant_id", columns=["roi", "effect"], values="strength")
    by_hand = pd.Series(plain.t_test(strengths.to_numpy()), strengths.columns)["a", "item"]
    return lines | _line(
        "A main effect", _first(tables["effects"].query("effect == 'item'")), by_hand
    )


SCENARIOS = [
    Scenario(f"Power: {name}", 200, partial(combined, studies))
    for name, studies in {
        "distances and models": (_pairs, _models, _one_estimate),
        "comparisons": (_geometries, _weaker_patients),
        "conditions": (_contrast, _factorial),
    }.items()
]

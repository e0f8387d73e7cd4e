"""Why a p value is withheld, or is the larger of two: the simpler test, on a design that breaks it.

Each simpler test is the product's own, with one safeguard patched out.
"""

from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
from scipy import stats
from scipy.spatial.distance import pdist

from benchmarks.calibration import decoding, models, vmf
from benchmarks.calibration.comparisons import distatis_tests
from benchmarks.calibration.designs import CASES, null_study
from benchmarks.calibration.scenario import Measure, Scenario, combined, fired
from bids_mva.group.study import StudyData
from bids_mva.methods.decoding.inference import DecodingDraws
from bids_mva.stats.outcome import Outcome
from bids_mva.stats.resampling import generator
from tests.commands import analysed
from tests.precision_studies import GRADED, People, Roi, simulate

_OF_MODELS = "bids_mva.group.distatis.model_comparisons.intersection_union"
_OF_TRANSFER = "bids_mva.methods.decoding.cross.intersection_union"
_REFUSED = "false positives, refused"
_ONE_NOISY = People(noise=(2.5, *[1] * 5))


def _lines(name, simpler, test, *patches):
    """``test`` gives a least p. It runs as it is, and with ``patches`` as the ``simpler`` test."""
    default = test()
    for patched in patches:
        patched.start()
    try:
        return {
            Measure(name): fired(default),
            Measure(f"{name}: {simpler}", _REFUSED): fired(test()),
        }
    finally:
        patch.stopall()


def _half(target, number):
    keeps_p = patch.object(Outcome, "unless", lambda outcome, *_: outcome)
    return patch(target, lambda *halves: halves[number]), keeps_p


def _least(found, kind, matrices, table):
    return np.min([columns["p_fwe"] for columns in models.tables_of(*found, kind, matrices)[table]])


def _models_on_noise(seed):
    """The bias of a correlation is a tenth of its spread here, so it takes many people to show."""
    noise = models.samples_of(_noise(People(100, n_runs=8), seed).participants, seed)
    test = partial(_least, noise, "pearson", models.OF_FOUR)
    lines = _lines(
        "Two models, on noise", "the fits alone", partial(test, "modelpairs"), *_half(_OF_MODELS, 0)
    )
    return lines | _lines(
        "The ceiling, on noise",
        "the shortfall alone",
        partial(test, "modelceilings"),
        *_half(_OF_MODELS, 0),
    )


def _models_of_ranks(seed):
    """Distances grow exponentially with their rank. Each rival reverses one end of that order."""
    ranks = np.arange(1.0, 16)
    rivals = np.array([[*ranks[4::-1], *ranks[5:]], [*ranks[:10], *ranks[:9:-1]]])
    values = np.exp(0.2 * ranks + generator(seed, "ranks").normal(0, 0.3, (12, 15)))
    test = partial(_least, models.supplied(values, seed, cross_validated=True), "spearman")
    lines = _lines(
        "Two models that tie in rank",
        "the products alone",
        partial(test, rivals, "modelpairs"),
        *_half(_OF_MODELS, 1),
    )
    return lines | _lines(
        "The ceiling of the true ranks",
        "the residuals alone",
        partial(test, ranks[None], "modelceilings"),
        *_half(_OF_MODELS, 1),
    )


def _new_conditions(seed):
    (row,) = models.sampled_tables(24, 20, "pearson", 1, seed)["modelpairs"]
    t = row["difference"][0] / row["se_conditions"][0]
    name = "Two models that tie, for new conditions"
    return {
        Measure(name): fired(row["p_conditions"][0]),
        Measure(f"{name}: the bootstrap alone", _REFUSED): fired(2 * stats.t.sf(abs(t), 19)),
    }


def _noise(people, seed):
    """A small ROI, in which the first of four conditions has three times the others' noise."""
    people = replace(people, noise=(3, 1, 1, 1))
    return simulate({"a": Roi(8, np.zeros((4, 1)))}, people, seed=seed).study._data


def _accuracy(seed):
    study, alone = _noise(People(20, n_runs=4), seed), _noise(People(1, n_runs=30), seed)
    flags = {"random_seed": seed, "n_permutations": 199}
    lines = _lines(
        "Decoding, with one noisy condition",
        "the accuracy alone",
        lambda: analysed(study, "decoding", **flags).tables["rois"].p_fwe.min(),
        patch.object(DecodingDraws, "uneven", property(lambda draws: 0 * draws.suspect)),
    )
    return lines | _lines(
        "BADA, with one noisy condition",
        "the accuracy alone",
        lambda: analysed(alone, "bada", n_bootstraps=10, **flags).summary["AccuracyP"],
        patch("bids_mva.methods.bada.analysis.are_unlike", lambda *_: False),
    )


def _transfer(seed):
    rng = generator(seed, "transfer")

    def test(codes):
        study, flags = decoding.hands(codes, rng), {"condition_table": decoding.HANDS}
        return lambda: decoding.cross(study, seed, across="hand", **flags).p_fwe.min()

    unrelated = rng.normal(size=(12, 1, 8, 20)) * np.tile([0.2, 0.2, 1, 1], 2)[:, None]
    # The fingers lie on a circle, which is turned in one hand until the next finger is nearer.
    angles = np.radians(np.tile([0, 90, 180, 270], 2) + np.repeat([0, 70], 4))
    turned = np.column_stack([np.cos(angles), np.sin(angles)]) @ rng.normal(size=(12, 1, 2, 20))
    return _lines(
        "Cross-decoding of unrelated codes",
        "against chance alone",
        test(unrelated),
        *_half(_OF_TRANSFER, 0),
    ) | _lines(
        "Cross-decoding below chance",
        "against the mirror alone",
        test(turned),
        *_half(_OF_TRANSFER, 1),
    )


def _withheld(name, p):
    return {Measure(name, _REFUSED): fired(p)}


def _biased_distances(seed):
    flags = {"random_seed": seed, "n_permutations": 199, "n_bootstraps": 20}
    study = _noise(People(20, n_runs=4), seed)
    with patch("bids_mva.group.distatis.plan.design_evenness", lambda *_: "even"):
        p = analysed(study, "distatis", distance="correlation", **flags).tables["rois"].p_fwe[0]
    lines = _withheld("RV of correlation distances, with one noisy condition", p)
    with patch("bids_mva.group.distatis.analysis.has_unequal_noise", lambda _: False):
        p = analysed(study, "distatis", distance="dprime", **flags).tables["rois"].p_fwe[0]
    lines |= _withheld("RV of d′, with one noisy condition", p)

    simulated = simulate({"a": Roi(60, 0.4 * GRADED)}, People(), People(noise=2), seed)
    with patch("bids_mva.group.distatis.comparisons._why_no_geometry_test", lambda _: None):
        tables, _ = distatis_tests(simulated.study._data, seed, distance="euclidean")
    lines |= _withheld("Groups' Euclidean distances, with unequal noise", tables["groups"].p_fwe[0])
    simulated = simulate({"a": Roi(200, 0.4 * GRADED)}, People(), _ONE_NOISY, seed)
    values = [pdist(rois["a"].mean(axis=0), "sqeuclidean") for rois in simulated.patterns]
    study = StudyData(tuple(models.supplied_people(values)))
    p = analysed(study, "distatis", **flags).tables["clusters"].p_fwe[0]
    return lines | _withheld("Clusters of Euclidean distances, with unequal noise", p)


def _bada(name, observations, seed):
    study = null_study(next(case for case in CASES if case.name == name), seed)
    return _r_squared(name, study, observations, seed)


def _one_run_in_pairs(seed):
    """Each condition's blocks come in twos, AABBCCDD, so that neighbours share their noise."""
    case = next(case for case in CASES if case.name == "One run")
    with patch(
        "bids_mva.simulation.schedule._order", lambda *_: np.tile(np.repeat(range(4), 2), 2)
    ):
        study = null_study(case, seed)
    return _r_squared("One run, with blocks in twos", study, "blocks", seed)


def _r_squared(name, study, observations, seed):
    flags = {"random_seed": seed, "n_permutations": 199, "n_bootstraps": 10}
    with patch("bids_mva.group.bada.why_untestable", lambda *_: None):
        summary = analysed(study, "bada", observations=observations, **flags).summary
    return _withheld(f"BADA's R² of {observations}: {name.lower()}", summary["RSquaredP"])


def _mixture(seed):
    study = null_study(next(case for case in CASES if case.name == "Fixed order"), seed)
    with patch("bids_mva.group.vmf.sample._exchangeable", lambda *_: True):
        fires = vmf.fires(study.participants, seed, "conditions")
    return {Measure("The mixture's permuted conditions: fixed order", _REFUSED): fires}


_LARGER = (_models_of_ranks, _accuracy, _transfer)
_WITHHELD = (_biased_distances, partial(_bada, "Fixed order", "scans"), _mixture)
SCENARIOS = [
    Scenario("Models on noise, in 100 participants", 300, _models_on_noise),
    Scenario("The larger of two p values", 300, partial(combined, _LARGER)),
    Scenario("The largest of three p values", 500, _new_conditions),
    Scenario("Withheld p values", 100, partial(combined, _WITHHELD)),
    Scenario("Withheld p values of one run", 500, partial(_bada, "One run", "blocks")),
    Scenario("Withheld p values of one run in a fixed order", 100, _one_run_in_pairs),
]

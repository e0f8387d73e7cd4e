"""MUBADA with unequal groups: on noise, with confounded covariates, and beside one effect."""

from functools import partial

import numpy as np
from scipy import ndimage

from benchmarks.calibration.bada import (
    QUICK,
    omnibus_tests,
    tests_beside_one_effect,
)
from benchmarks.calibration.coverage import share_covered
from benchmarks.calibration.scenario import Measure, Scenario
from bids_mva.stats.resampling import ALPHA, generator
from tests.array_studies import image_study
from tests.commands import analysed

GROUPS = np.repeat(["control", "first", "second"], [13, 10, 7])
N_VOXELS = 1000


def simulate(seed, effect=0.0, confounding=0.0, noisier=1.0, baseline=20, sessions=None):
    """Smooth, heavy-tailed scans of unequal variance; a third of the people have two sessions.

    Age and site differ between the groups, and ``confounding`` is their effect on the scans.
    ``noisier`` multiplies each person's spread, and ``sessions`` may give each one's number.
    Returns the study, and the scan that all share.
    """
    rng = generator(seed, "mubada", "calibration")
    n = len(GROUPS)

    def fields(count):
        noise = ndimage.gaussian_filter1d(rng.standard_t(5, (count, N_VOXELS)), 1.5, axis=1)
        return noise / noise.std()

    age = rng.normal(65, 8, n) + 8 * (GROUPS != "control")
    site = rng.permutation(n) % 2 | (GROUPS == "second") & (rng.random(n) < 0.5)
    causes = np.column_stack([confounding * (age - 70) / 8, confounding * site])
    means = np.column_stack([causes, effect * (GROUPS == "first")]) @ fields(3)
    spread = rng.lognormal(0, 0.3, (n, 1)) * rng.lognormal(0, 0.4, N_VOXELS)
    spread *= np.reshape(noisier, (-1, 1))
    shared = baseline + fields(1)[0]
    means += shared + spread * fields(n)
    scans = []
    for p in range(n):
        level = rng.lognormal(0, 0.2)
        count = 1 + (rng.random() < 1 / 3) if sessions is None else sessions[p]
        scans.append(level * (means[p] + 0.5 * spread[p] * fields(count)))
    columns = {"group": GROUPS, "age": age, "site": np.array(["x", "y"])[site]}
    return image_study(scans, columns), shared


def _analyse(study, seed, **flags):
    return analysed(study, "mubada", random_seed=seed, classifiers="none", **QUICK, **flags)


def _coverage(result, study, shared):
    """The map's origin is the sample's mean, so the true barycentres are placed as new scans are.

    Scans of length 1 have their mean along ``shared``, and the noisier they are the shorter it is.
    """
    direction, model = shared / np.linalg.norm(shared), result.archives["model"]
    scans = [person.images()[0] for person in study.participants]
    cosines = np.array([np.mean(own @ direction / np.linalg.norm(own, axis=1)) for own in scans])
    lengths = [cosines[group == GROUPS].mean() for group in result.summary["Conditions"]]
    centred = np.outer(lengths, direction) - model["coefficients"][:, 0]
    regions = result.tables["regions"].query("kind == 'confidence'").to_dict("records")
    return share_covered(regions, centred @ model["axes"])


def _null_verdicts(result, study, shared):
    region = Measure("Region", "coverage")
    return {**omnibus_tests(result), region: _coverage(result, study, shared)}


def noise_study(seed):
    study, shared = simulate(seed)
    result = _analyse(study, seed)
    published = _coverage(_analyse(study, seed, inference="published"), study, shared)
    return {
        **_null_verdicts(result, study, shared),
        Measure("Accuracy", "false positives", "published"): result.summary["BinomialP"] <= ALPHA,
        Measure("Balanced accuracy; chance is 33%", "accuracy"): result.summary["BalancedAccuracy"],
        Measure("Region", "coverage", "published"): published,
    }


def confounded_study(seed):
    study, _ = simulate(seed, confounding=0.5)
    both = _analyse(study, seed, covariates=("age", "site"))
    within = _analyse(study, seed, permute_within="site", covariates=("age",))
    return {
        **omnibus_tests(both, ", age and site removed"),
        **omnibus_tests(within, ", age removed, within site"),
    }


def unlike_study(changes, seed):
    study, shared = simulate(seed, **changes)
    return _null_verdicts(_analyse(study, seed), study, shared)


def one_effect_study(seed):
    result = _analyse(simulate(seed, effect=0.3)[0], seed)
    binomial = {Measure("Accuracy", "power", "published"): result.summary["BinomialP"] <= ALPHA}
    return tests_beside_one_effect(result, "first") | binomial


_LARGEST, _SMALLEST = GROUPS == "control", GROUPS == "second"
_UNLIKE = {
    "the smallest group twice as variable": {"noisier": 1 + _SMALLEST},
    "the largest group twice as variable": {"noisier": 1 + _LARGEST},
    "contrast maps, the smallest group twice as variable": {
        "noisier": 1 + _SMALLEST,
        "baseline": 0,
    },
    "one participant six times as variable": {"noisier": [1] * (len(GROUPS) - 1) + [6]},
    "two sessions in the largest group alone": {"sessions": 1 + _LARGEST},
}
SCENARIOS = [
    Scenario("MUBADA: noise", 500, noise_study),
    Scenario("MUBADA: groups differ only through age and site", 500, confounded_study),
    *(
        Scenario(f"MUBADA: noise, {name}", 500, partial(unlike_study, changes))
        for name, changes in _UNLIKE.items()
    ),
    Scenario("MUBADA: one of three groups differs", 500, one_effect_study),
]

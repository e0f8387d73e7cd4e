"""Comparisons where a strong effect is the same on both sides, and only its precision differs."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.distance import pdist

from benchmarks.calibration.bada_design import false_differences, group_tests, with_effect
from benchmarks.calibration.distatis import biased_tests
from benchmarks.calibration.scenario import Family, Measure, fired, judged
from bids_mva.group.between_groups import Groups
from bids_mva.group.distatis import comparisons
from bids_mva.group.distatis.clusters import add_clusters
from bids_mva.group.distatis.models import model_tables
from bids_mva.group.distatis.plan import make_plan
from bids_mva.group.distatis.samples import collect_samples
from bids_mva.group.distatis.tables import Collector
from bids_mva.group.llda.contrasts import paired_tests
from bids_mva.group.llda.groups import compare_roi_means
from bids_mva.group.llda.maps import effects, roi_means
from bids_mva.group.model_matrices import ModelSet
from bids_mva.methods.workers import Workers
from bids_mva.settings.distatis import DistatisSettings
from bids_mva.settings.llda import LldaSettings
from bids_mva.stats.flips import Flips
from bids_mva.stats.resampling import generator
from tests.precision_studies import CATEGORIES, GRADED, People, Roi, analyse, model, simulate

STUDIES_PER_DESIGN = 500
N_DRAWS = 199
N_ROIS = 8


def distatis_tests(study, seed, models=None, groups=True, **flags):
    """The tables and caveats of the tests of DISTATIS, without its maps and its RV coefficients."""
    settings = DistatisSettings(seed, n_permutations=N_DRAWS, group_column="group", **flags)
    plan, collector = make_plan(study, settings), Collector()
    samples = collect_samples(study, plan, Workers(), [])[0]
    if plan.tests_pairs:
        comparisons.add_pair_tests(collector, plan, samples)
    if not plan.by_run:
        comparisons.add_roi_tests(collector, plan, samples)
    if groups and not plan.by_run:
        comparisons.add_group_tests(collector, plan, samples, study)
        add_clusters(collector, plan, samples)
    if models:
        values = np.array([pdist(layout, "sqeuclidean").round(12) for layout in models.values()])
        model_set = ModelSet(list(models), ["matrix"] * len(models), values)
        for name, of_rois in model_tables(collector, plan, model_set, samples, Workers()).items():
            for sample, columns in zip(samples, of_rois, strict=True):
                collector.add(name, sample.roi, **columns)
    return collector.tables(), collector.caveats()


def contrast_test(study, seed, conditions=("c00", "c01")):
    """LLDA's comparison of the groups: on the first condition, less the second if there is one."""
    settings = LldaSettings(seed, n_permutations=N_DRAWS, group_column="group")
    values = _contrasts(study, conditions)
    return compare_roi_means(study, settings, study.participants, study.rois, "contrast", values)


def _contrasts(study, conditions):
    rows = []
    for person in study.participants:
        first, *second = map(effects(person).get, conditions)
        rows.append(roi_means(person, first - sum(second), study.rois))
    return np.array(rows)


def on_design(case, study, seed):
    """The three noisiest participants are one group. Odd seeds plant an effect in every VT."""
    outcomes, two = biased_tests(case, study, seed), case.design.conditions[:2]
    is_group = len(study.participants) > 1
    if is_group:
        p = paired_tests(_contrasts(study, two), LldaSettings(seed))[1].p_fwe.min()
        outcomes[Measure("LLDA, an ROI's contrast")] = fired(p)
        for name, conditions in {"LLDA": two, "LLDA, one condition": two[:1]}.items():
            (pair,) = contrast_test(study, seed, conditions).pairs
            outcomes |= judged(name, pair["P"], pair["Caveats"])
    if case.design.n_runs < 2:
        return outcomes
    study = with_effect(study, "a", seed) if seed % 2 else study
    tables, caveats = distatis_tests(study, seed)
    outcomes[Measure("Pairs")] = _fires(tables["pairs"], "roi != 'VT'" if seed % 2 else "p > 0")
    if is_group:
        outcomes[Measure("ROIs")] = fired(tables["roipairs"].p_fwe.min())
        outcomes |= judged("Groups", tables["groups"].p_fwe.min(), [caveats.get("groups")])
        outcomes |= false_differences(study, seed)
    return outcomes


def shared_effect(controls, patients, seed, size=0.25, layout=GRADED):
    """A large and a small ROI have one geometry, which is weaker in the small one."""
    if isinstance(layout, int):
        layout = generator(seed, "layout").normal(0, 0.8, (layout, 3))
    rois = {
        "large": Roi(200, size * layout, contrast=size),
        "small": Roi(25, 0.8 * size * layout, contrast=0.8 * size),
        "empty": Roi(60, 0 * layout),
    }
    study = simulate(rois, controls, patients, seed).study._data
    with_contrast = np.column_stack([GRADED, np.eye(len(GRADED))[0]])
    models = {"true": with_contrast, "categories": CATEGORIES} if layout is GRADED else None
    tables, caveats = distatis_tests(study, seed, models)
    outcomes = {
        Measure("ROIs"): fired(tables["roipairs"].p_fwe.min()),
        **judged("Groups", tables["groups"].p_fwe.min(), [caveats.get("groups")]),
    }
    of_bada = group_tests(study, seed)
    is_as_strong = controls.strength == patients.strength
    for name in ("shape", "strength", "partial scores") if is_as_strong else ("shape",):
        outcomes |= judged(f"BADA, {name}", *of_bada[name])
    # With one mean square, a group whose strength varies more has a smaller mean contrast.
    if is_as_strong and controls.spread == patients.spread:
        (pair,) = contrast_test(study, seed).pairs
        outcomes |= judged("LLDA", pair["P"], pair["Caveats"])
    if "clusters" in tables:
        outcomes[Measure("Clusters")] = fired(tables["clusters"].p_fwe.min())
    outcomes[Measure("Pairs in the empty ROI")] = _fires(tables["pairs"], "roi == 'empty'")
    if models:
        outcomes |= {
            Measure("Models in the empty ROI"): _fires(tables["models"], "roi == 'empty'"),
            Measure("The rival wins"): _fires(tables["modelpairs"], "difference < 0"),
            Measure("The true model falls short"): _fires(
                tables["modelceilings"], "model == 'true'"
            ),
        }
    return outcomes


def equidistant(size, seed, n_voxels=100):
    """All conditions lie equally far apart, and the first is 2.5 times as noisy as the others."""
    people, first = People(20, noise=(2.5, *[1] * 5)), model(np.eye(6)[:, :1])
    study = simulate({"a": Roi(n_voxels, size * np.eye(6))}, people, seed=seed).study
    models = {"apart": first, "amid": (2 - first) * (1 - np.eye(6))}
    result = analyse(study, "distatis", seed, models=models)
    shared = result.findings.iloc[0]
    return {
        Measure("A model fits"): fired(result.tables["models"].p_fwe.min()),
        **judged("A shared geometry", shared.p_fwe, [shared.caveat]),
    }


def one_estimate(seed):
    """One run of equidistant conditions, in a large ROI and a small one."""
    rois = {"large": Roi(200, 0.5 * np.eye(6)), "small": Roi(25, 0.5 * np.eye(6))}
    study = simulate(rois, People(20, n_runs=1), seed=seed).study
    flags = {"distance": "correlation", "models": {"graded": model(GRADED)}}
    tables = analyse(study, "distatis", seed, **flags).tables
    return {
        Measure("A model fits"): fired(tables["models"].p_fwe.min()),
        Measure("A shared geometry"): fired(tables["rois"].p_fwe.min()),
    }


def _fires(table, rows):
    return fired(min(table.query(rows).p_fwe, default=1.0))


def values_study(sizes, spread, seed, skew=(0.0, 0.0)):
    """Participants' values in ROIs that correlate by 0.3, with one mean in both groups.

    The first group has ``spread`` times the second's standard deviation. ``skew`` is the σ of each
    group's log-normal values, or 0 for normal ones.
    """
    rng, n = generator(seed, "values"), sum(sizes)
    values = np.sqrt(0.7) * rng.normal(size=(n, N_ROIS)) + np.sqrt(0.3) * rng.normal(size=(n, 1))
    for rows, sigma in zip(np.split(values, sizes[:1]), skew, strict=True):
        if sigma:
            rows[:] = np.expm1(sigma * rows - sigma**2 / 2) / np.sqrt(np.expm1(sigma**2))
    values[: sizes[0]] *= spread
    ids, labels = [f"sub-{number}" for number in range(n)], np.repeat(["a", "b"], sizes)
    groups = Groups("group", ids, labels, Flips.of_participants(n, N_DRAWS, rng), [], [])
    compared = groups.compare_means(values, "the value")
    rows = compared.rows
    covered = (rows.ci_low <= 0) & (rows.ci_high >= 0)
    outcomes = judged("Any ROI", rows.p_fwe.min(), compared.caveats)
    (line,) = outcomes
    return outcomes | {Measure("Intervals", "coverage", stated=line.stated): covered.mean()}


_ALIKE = People()
_WORSE = People(noise=1.5, n_runs=3, voxel_share=0.5)
_SHARED = {
    "Alike": partial(shared_effect, _ALIKE, _ALIKE),
    "Twice the noise": partial(shared_effect, _ALIKE, People(noise=2)),
    "Half the runs": partial(shared_effect, _ALIKE, People(n_runs=3)),
    "A quarter of the voxels": partial(shared_effect, _ALIKE, People(voxel_share=0.25)),
    "Half the strength": partial(shared_effect, _ALIKE, People(strength=0.5)),
    "One noisy condition": partial(shared_effect, _ALIKE, People(noise=(2.5, *[1] * 5))),
    "Worse in all": partial(shared_effect, _ALIKE, _WORSE),
    "Worse in all, patterns of SD 1": partial(shared_effect, _ALIKE, _WORSE, size=1.0),
    "Worse in all, 3 conditions": partial(shared_effect, _ALIKE, _WORSE, layout=3),
    "Worse in all, 20 conditions": partial(shared_effect, _ALIKE, _WORSE, layout=20),
    "10 worse in all, and 20": partial(shared_effect, People(20), replace(_WORSE, n=10)),
    "10 varied, and 20": partial(shared_effect, People(20, spread=0.2), People(10, spread=0.8)),
    "6 worse in all, and 18": partial(shared_effect, People(18), replace(_WORSE, n=6)),
}
_VALUES = {
    "12 and 12": partial(values_study, (12, 12), 1),
    "10 with four times the SD, and 20": partial(values_study, (10, 20), 4),
    "15 with twice the SD, and 45": partial(values_study, (15, 45), 2),
    "12 and 12, skewed": partial(values_study, (12, 12), 1, skew=(0.5, 0.5)),
    "15 with twice the SD, and 45, skewed": partial(values_study, (15, 45), 2, skew=(0.3, 0.3)),
    "10 more varied and skewed, and 20": partial(values_study, (10, 20), 2, skew=(0.6, 0.3)),
    "6 with three times the SD, and 24": partial(values_study, (6, 24), 3),
    "4 with five times the SD, and 12": partial(values_study, (4, 12), 5),
    "3 with 2.5 times the SD, and 6": partial(values_study, (3, 6), 2.5),
}
SCENARIOS = [
    Family("A shared effect with unequal precision", 500, _SHARED),
    Family(
        "Equidistant conditions",
        500,
        {
            **{f"Uneven errors, SD {size}": partial(equidistant, size) for size in (0.4, 1.0)},
            "Uneven errors, SD 1.0, 500 voxels": partial(equidistant, 1.0, n_voxels=500),
            "One estimate of each, correlation distances": one_estimate,
        },
    ),
    Family("The linear model on participants' values", 2000, _VALUES),
]

"""Runs the steps of DISTATIS in order, and sums up what was done."""

from dataclasses import replace
from typing import Any

import numpy as np

from bids_mva.derivatives.results import GroupResult
from bids_mva.errors import listing
from bids_mva.group.distatis import cautions, comparisons, maps, models, published
from bids_mva.group.distatis.clusters import add_clusters
from bids_mva.group.distatis.plan import DistatisPlan, common_conditions, make_plan
from bids_mva.group.distatis.reliability import add_reliability, describe_rv_test
from bids_mva.group.distatis.samples import (
    FEWEST_MATRICES,
    RoiSample,
    collect_samples,
    has_unequal_noise,
    single_matrices,
)
from bids_mva.group.distatis.tables import Collector
from bids_mva.group.distatis.units import tests_runs
from bids_mva.group.frames import pair_columns
from bids_mva.group.region_table import region_frame
from bids_mva.group.study import StudyData
from bids_mva.methods.workers import Workers
from bids_mva.settings.distatis import DistatisSettings

_FEWEST_RUNS = {"crossnobis": 2, "dprime": 2}
_FEWEST_RUNS_ALONE = {"crossnobis": 3, "dprime": 4}


def why_not(study: StudyData, settings: DistatisSettings) -> str | None:
    conditions = common_conditions(study)
    if len(conditions) < 2:
        return (
            "DISTATIS needs 2 conditions that most participants have, and found "
            f"{listing(conditions)}."
        )
    distance = None if study.input == "distances" else settings.distance
    if distance == "correlation" and len(conditions) == 2 and settings.noise_scaling != "none":
        return (
            "Once run means are removed, the patterns of two conditions always correlate at −1. "
            "Add --noise-scaling none, or choose another --distance."
        )
    runs = sorted(len(person.run_indices) for person in study.participants)
    if len(runs) == 1:
        needed = _FEWEST_RUNS_ALONE.get(str(distance), FEWEST_MATRICES)
        if runs[0] < needed:
            return (
                f"With one participant, runs are the unit, and DISTATIS needs {needed} of them; "
                f"{study.participants[0].id} has {runs[0]}."
            )
    elif runs[-FEWEST_MATRICES] < _FEWEST_RUNS.get(str(distance), 1):
        return (
            f"--distance {distance} compares runs, and fewer than {FEWEST_MATRICES} participants "
            "have two runs. --distance correlation or euclidean needs only one."
        )
    return None


def run(study: StudyData, settings: DistatisSettings, workers: Workers) -> GroupResult:
    plan, collector = make_plan(study, settings), Collector()
    model_set = models.read_models(plan, collector.warnings)
    samples, excluded = collect_samples(study, plan, workers, collector.warnings)
    plan = replace(plan, unequal_noise=has_unequal_noise(samples))
    mapped = single_matrices(plan, samples, collector.warnings) if plan.maps_each else samples
    regions, rv_regions = [], []
    if plan.published:
        fits = []
        results = workers.map(published.bootstrap, plan, mapped, "DISTATIS: bootstrap")
        for sample, result in zip(samples, results, strict=True):
            fits.append(result.fit)
            regions += result.regions
            rv_regions += result.rv_regions
            _add_pairs(collector, plan, sample, separated=result.separated)
    else:
        fits = [maps.fit_sample(plan, sample) for sample in mapped]
        for sample, fit in zip(mapped, fits, strict=True):
            regions += maps.default_regions(plan, sample, fit)
            if plan.maps_each:
                own = maps.participant_regions(plan, sample, fit)
                regions += own.on_map
                rv_regions += own.on_rv_map
            if not plan.tests_pairs:
                _add_pairs(collector, plan, sample)
        if plan.tests_pairs:
            comparisons.add_pair_tests(collector, plan, samples)
    for sample, fit in zip(mapped, fits, strict=True):
        maps.add_map_tables(collector, plan, sample, fit)
    cautions.add_caveats(collector, plan, samples)
    shares = [fit.map.negative_share for fit in fits]
    n_permutations, outliers = add_reliability(collector, plan, samples, shares, workers)
    fit_of = {sample.roi: fit for sample, fit in zip(samples, fits, strict=True)}
    cautions.add_roi_warnings(collector, plan, fit_of, regions, outliers)
    n_gradients = add_clusters(collector, plan, samples)
    if not plan.by_run:
        comparisons.add_roi_tests(collector, plan, samples)
    if settings.group_column:
        comparisons.add_group_tests(collector, plan, samples, study)
    models.add_models(collector, plan, model_set, samples, fits, workers)
    tables = collector.tables()
    for name, rows in {"regions": regions, "rvregions": rv_regions}.items():
        tables |= {name: region_frame(rows)} if rows else {}
    n_flips = collector.tests.get("pairs", {}).get("Draws", 0)
    counts = {"Permutations": n_permutations, "SignFlips": n_flips, "ClusterDraws": n_gradients}
    summary = {**_summary(plan, samples), **counts, "Caveats": collector.caveats()}
    summary["Tests"] = collector.tests
    summary |= models.summary(plan, model_set, collector.tests)
    return GroupResult(summary, tables, collector.warnings, excluded=excluded)


def _add_pairs(
    collector: Collector, plan: DistatisPlan, sample: RoiSample, separated: np.ndarray | None = None
) -> None:
    verdict = {} if separated is None else {"separated": separated}
    means = sample.participant_values.mean(axis=0)
    collector.add("pairs", sample.roi, **pair_columns(plan.conditions), distance=means, **verdict)


def _summary(plan: DistatisPlan, samples: list[RoiSample]) -> dict[str, Any]:
    if plan.published:
        pair_test, regions = "overlap of confidence ellipses", "bootstrap"
    elif not plan.tests_pairs:
        pair_test, regions = None, "descriptive"
    elif tests_runs(samples):
        pair_test = "sign flips over runs of the products between runs' patterns"
        regions = "approximate" if plan.by_run else "confidence"
    else:
        of_what = " of the products between runs' patterns" * (plan.distance == "dprime")
        pair_test, regions = f"sign flips over participants{of_what}", "confidence"
    people = [person for sample in samples for person in sample.measured.values()]
    summary = {
        "Distance": plan.distance,
        "CrossValidated": plan.cross_validated,
        "Normalization": plan.normalize or "none",
        "Conditions": list(plan.conditions),
        "Masses": plan.masses,
        "ROIs": [sample.roi for sample in samples],
        "Unit": "runs" if plan.by_run else "participants",
        "Matrices": "each" if plan.maps_each or plan.by_run else "mean",
        "Population": "new runs of this participant" if plan.by_run else "new participants",
        "PairTest": pair_test,
        "RvTest": describe_rv_test(plan),
        "Regions": "descriptive" if plan.withholds else regions,
        "ConfidenceLevel": plan.confidence_level,
        "RegionCorrection": plan.region_correction,
        "Correlation": plan.settings.correlation,
        "Bootstraps": plan.settings.n_bootstraps if plan.published else 0,
        "HalfSamples": plan.n_half_samples,
    }
    if plan.n_half_samples:
        summary["Population"] = "other scans of the same blocks of these participants"
    if plan.distance == "crossnobis":
        summary["NoiseCovariance"] = sorted({str(person.noise) for person in people})
    if plan.distance == "dprime":
        summary["Observations"] = plan.observations
        summary["ClassifierVoxels"] = plan.classifier.n_voxels
        summary["ClassifierComponents"] = plan.classifier.n_components
    return summary

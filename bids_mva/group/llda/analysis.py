"""Runs the steps of LLDA in order."""

from typing import Any

import numpy as np
import pandas as pd

from bids_mva.derivatives.results import GroupResult
from bids_mva.errors import listing
from bids_mva.group.frames import dimension_columns
from bids_mva.group.llda import published
from bids_mva.group.llda.clusters import FEWEST_PARTICIPANTS, Clusters, collect_clusters
from bids_mva.group.llda.contrasts import mean_contrasts, paired_tests
from bids_mva.group.llda.groups import compare_roi_means
from bids_mva.group.llda.levels import Level, levels_of
from bids_mva.group.llda.maps import weight_maps
from bids_mva.group.llda.one_condition import compare_on_one_condition
from bids_mva.group.study import StudyData
from bids_mva.methods.exchangeability import errors_are_exchangeable
from bids_mva.methods.llda import inference, roc
from bids_mva.methods.llda.elimination import FEWEST_ROIS, Judge, best_step, eliminate
from bids_mva.methods.llda.scatter import Scatter
from bids_mva.methods.llda.solvers import MAX_ITER, Solution, solve_closed, solve_general
from bids_mva.methods.workers import Workers
from bids_mva.settings.llda import LldaSettings
from bids_mva.stats.corrections import familywise_p
from bids_mva.stats.resampling import ALPHA, generator, p_value, resolution_warning


def why_not(study: StudyData, settings: LldaSettings) -> str | None:
    if len(study.rois) < FEWEST_ROIS:
        return (
            f"LLDA weighs ROIs against each other, so it needs {FEWEST_ROIS}; found "
            f"{listing(study.rois)}. Give the participant level several --roi, or an --atlas."
        )
    if len(study.participants) < FEWEST_PARTICIPANTS:
        return f"LLDA needs {FEWEST_PARTICIPANTS} participants, and there is one."
    compares_groups = len(study.conditions) == 1 and settings.group_column
    if not settings.conditions and len(study.conditions) != 2 and not compares_groups:
        return (
            "LLDA needs the conditions to tell apart: name two or more of "
            f"{listing(study.conditions)} with --llda-conditions, or one with "
            "--group-column."
        )
    return None


def run(study: StudyData, settings: LldaSettings, workers: Workers) -> GroupResult:
    if len(settings.conditions or study.conditions) == 1:
        return compare_on_one_condition(study, settings)
    warnings: list[str] = []
    caveats: list[str] = []
    levels = levels_of(study, settings)
    clusters = collect_clusters(study, levels, settings, workers, warnings)
    scatter, two_classes = clusters.scatter, len(levels[0].conditions) == 2
    solution = _solve(scatter)
    if solution.n_iter.max() >= MAX_ITER:
        warnings.append("The weights had not converged; the tests do not depend on them.")
    parts = inference.contributions(scatter, clusters.owners)
    separations = inference.separations(scatter, solution.weights)
    rois: dict[str, Any] = {"roi": clusters.rois, "weight": solution.weights}
    columns: dict[str, Any] = {"rois": rois, **_cluster_columns(clusters, solution, separations)}
    summary: dict[str, Any] = {
        "Maps": "t" if settings.published else "scaled effects",
        "Conditions": list(levels[0].conditions),
        "ROIs": clusters.rois,
        "Levels": [level.name for level in levels if level.name],
        "LevelsPooled": settings.pool_factor,
        "VoxelsPerFeature": settings.voxels,
        "FeatureVectors": settings.vectors,
        "Objective": solution.objectives,
        "Population": "new participants",
        "Statistic": np.linalg.norm(inference.roi_statistics(parts)),
        "Bootstraps": 0,
        "Caveats": caveats,
    }
    rois["statistic"] = inference.roi_statistics(parts)
    judge = _keep_verdicts(clusters, rois)
    if two_classes:
        rng = generator(settings.random_seed, "llda", "roc")
        resamples = roc.draw_resamples(len(clusters.people), settings.n_bootstraps, rng)
    if settings.published and two_classes:
        null, test = roc.bootstrap_null(scatter, clusters.owners, resamples), published.TEST
        judge = published.published_judge(clusters, resamples)
        summary |= published.separation_test(clusters, separations)
        caveats.append(published.CAUTION)
    else:
        null, test = _relabel(clusters, levels, parts, settings, caveats)
    summary |= _test(null, columns, test, caveats)
    rois["n_participants"] = clusters.has.sum(axis=0)
    summary["KeptROIs"] = _eliminate(clusters, columns, judge)
    if two_classes:
        _add_roc(clusters, resamples, columns)
        summary["Bootstraps"] = settings.n_bootstraps
        contrasts = mean_contrasts(clusters, levels)
        of_contrasts, outcome = paired_tests(contrasts, settings)
        rois |= of_contrasts
        summary["Tests"] = {"contrasts": outcome.record("ROIs")}
    if settings.group_column and two_classes:
        compared = compare_roi_means(
            study, settings, clusters.people, clusters.rois, "contrast", contrasts
        )
        columns |= compared.tables
        summary["Tests"] |= compared.tests
        summary["GroupComparisons"] = compared.pairs
        warnings += [*compared.warnings, *compared.caveats]
    elif settings.group_column:
        summary["GroupComparisons"] = []
        warnings.append("Groups were not compared: that needs exactly two --llda-conditions.")
    tables = {name: pd.DataFrame(values) for name, values in columns.items()}
    weights = dict(zip(clusters.rois, solution.weights, strict=True))
    maps = weight_maps(clusters.people, weights, "llda", "overall LLDA weight")
    return GroupResult(summary, tables, [*caveats, *warnings], maps, excluded=clusters.excluded)


def _solve(scatter: Scatter) -> Solution:
    _, n_classes, n_rois = scatter.class_means.shape
    if n_classes == 2:
        return solve_closed(scatter)
    return solve_general(scatter, min(n_classes - 1, n_rois))


def _cluster_columns(
    clusters: Clusters, solution: Solution, separations: np.ndarray
) -> dict[str, Any]:
    labels = {"participant_id": [clusters.people[owner].id for owner in clusters.owners]}
    if any(clusters.levels):
        labels["level"] = clusters.levels
    return {
        "participants": {**labels, "weight": solution.shares, "separation": separations},
        "directions": {
            **{key: np.repeat(names, len(clusters.rois)) for key, names in labels.items()},
            "roi": clusters.rois * len(clusters.owners),
            **dimension_columns(np.concatenate(solution.bases)),
        },
    }


def _relabel(
    clusters: Clusters,
    levels: list[Level],
    parts: np.ndarray,
    settings: LldaSettings,
    caveats: list[str],
) -> tuple[inference.RoiNull, str]:
    """The null of sign flips or permutations, and the name of that test."""
    if settings.published:
        caveats.append(
            "The paper has no test for more than two conditions, so they were permuted within "
            "participants. That holds only if the design treats all conditions alike."
        )
    rng = generator(settings.random_seed, "llda", "relabel")
    if parts.shape[2] > 1 and (settings.published or _must_and_may_permute(clusters, levels)):
        null = inference.relabelled(parts, settings.n_permutations, rng)
        return null, "permutations of the conditions within participants"
    return inference.flipped(parts, settings.n_permutations, rng), "sign flips over participants"


def _must_and_may_permute(clusters: Clusters, levels: list[Level]) -> bool:
    """Whether sign flips are too few to be significant, and the errors allow permutations."""
    if 2.0 ** (1 - len(clusters.people)) <= ALPHA:
        return False
    conditions = list(dict.fromkeys(name for level in levels for name in level.conditions))
    patterns = (person.patterns().columns(person.features()) for person in clusters.people)
    return bool(errors_are_exchangeable(patterns, conditions))


def _test(
    null: inference.RoiNull, columns: dict[str, Any], test: str, caveats: list[str]
) -> dict[str, Any]:
    columns["rois"] |= {"p": p_value(null.statistics), "p_fwe": familywise_p(null.statistics)}
    columns["null"] = {
        "draw": np.arange(len(null.statistics)),
        "overall": null.overall,
        "largest": null.statistics.max(axis=1),
    }
    caveats += resolution_warning("LLDA", null.smallest_p)
    return {
        "P": p_value(null.overall).item(),
        "Test": test,
        "Permutations": len(null.statistics) - 1,
    }


def _keep_verdicts(clusters: Clusters, rois: dict[str, Any]) -> Judge:
    """An ROI keeps the verdict of the full model, which no selection has touched."""

    def judge(kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = inference.contributions(clusters.scatter.features(kept), clusters.owners)
        return inference.roi_statistics(parts), rois["p_fwe"][kept] <= ALPHA

    return judge


def _eliminate(clusters: Clusters, columns: dict[str, Any], judge: Judge) -> list[str]:
    rois, names = columns["rois"], np.array(clusters.rois)
    steps = eliminate(len(names), judge)
    best = best_step(steps)
    rois["kept"], rois["weight_kept"] = np.zeros(len(names), bool), np.full(len(names), np.nan)
    if best is not None:
        rois["kept"][best.rois] = True
        rois["weight_kept"][best.rois] = _solve(clusters.scatter.features(best.rois)).weights
    columns["elimination"] = {
        "step": np.arange(1, len(steps) + 1),
        "n_rois": [len(step.rois) for step in steps],
        "n_significant": [step.n_significant for step in steps],
        "weakest": [names[step.weakest] for step in steps],
        "kept": [step is best for step in steps],
    }
    return names[rois["kept"]].tolist()


def _add_roc(clusters: Clusters, resamples: np.ndarray, columns: dict[str, Any]) -> None:
    llda, lda = (
        roc.roc_curves(weights(clusters.scatter, clusters.owners, resamples))
        for weights in (roc.llda_weights, roc.lda_weights)
    )
    columns["rois"] |= {"auc": llda.areas, "auc_lda": lda.areas}
    rates = roc.FALSE_POSITIVE_RATES
    columns["roc"] = {
        "roi": np.tile(np.repeat(clusters.rois, len(rates)), 2),
        "method": np.repeat(["llda", "lda"], llda.hit_rates.size),
        "false_positive_rate": np.tile(rates.round(2), 2 * len(clusters.rois)),
        "true_positive_rate": np.ravel([llda.hit_rates, lda.hit_rates]),
    }

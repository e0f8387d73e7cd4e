"""Selectivity profiles: the systems that participants share, and how consistent they are."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from bids_mva.derivatives.results import GroupResult
from bids_mva.group.study import StudyData
from bids_mva.group.vmf import cautions
from bids_mva.group.vmf.categories import read_categories
from bids_mva.group.vmf.contrasts import contrast_maps
from bids_mva.group.vmf.groups import compare_systems
from bids_mva.group.vmf.hierarchical import about_hierarchies, fit_hierarchies, hierarchy_tables
from bids_mva.group.vmf.inference import (
    Choice,
    SystemsModel,
    choose,
    smallest_exact_p,
    tested_models,
    untested_models,
    without_matches,
)
from bids_mva.group.vmf.labelling import (
    hierarchical_labelling,
    individual_labelling,
    pooled_labelling,
)
from bids_mva.group.vmf.maps import overlap_maps, system_maps
from bids_mva.group.vmf.overlap import overlap_tables
from bids_mva.group.vmf.sample import ProfileSample, gather, why_not
from bids_mva.group.vmf.shuffles import null_scores
from bids_mva.group.vmf.tables import pooled_tables
from bids_mva.group.vmf.voxels import voxel_sample
from bids_mva.methods.vmf.null import Procedure, SystemsAnalysis
from bids_mva.methods.workers import Workers, on_one_thread
from bids_mva.settings.vmf import VmfSettings
from bids_mva.stats.resampling import resolution_warning

__all__ = ["run", "why_not"]


def run(study: StudyData, settings: VmfSettings, workers: Workers) -> GroupResult:
    categories = read_categories(settings, study.conditions)
    is_hierarchical = settings.model == "hierarchical"
    # An unknown column must be refused before the long null.
    group_of = (
        study.column(settings.group_column) if is_hierarchical and settings.group_column else {}
    )
    sample = gather(study, settings)
    contrasts = contrast_maps(study, sample)
    real, models, caveats = _tested(study, settings, sample, workers)
    choice = choose(sample.procedure, real, models, settings.choose_by, workers)
    chosen = choice.n_systems

    shared = pooled = {k: pooled_labelling(real, k) for k in models}
    alone = {k: individual_labelling(real, k) for k in models}
    contents = pooled_tables(sample, real, models, choice, categories, pooled)
    contents["voxels"], axes = voxel_sample(sample, categories, contrasts, pooled[chosen])
    summary = _summary(study, settings, sample, models, choice) | {
        "Caveats": caveats,
        "Categories": list(categories.of_condition) if categories.declared else None,
        "VoxelAxes": axes,
    }
    warnings = [
        *cautions.about_settings(settings, sample, categories),
        *caveats,
        *cautions.about_flips(sample),
        *cautions.about_voxels(sample, real),
        *cautions.about_models(models, choice),
        *contrasts.warnings,
    ]
    if is_hierarchical:
        fits = fit_hierarchies(real, settings.tolerance)
        shared = {k: hierarchical_labelling(real, fit) for k, fit in fits.items()}
        contents |= hierarchy_tables(sample, real, fits, shared, categories)
        warnings += about_hierarchies(real, fits)
        if group_of:
            groups = compare_systems(study, settings, sample, fits[chosen])
            contents["groups"] = groups.table
            contents["participants"] = pd.DataFrame(contents["participants"]).assign(
                group=[group_of.get(person.id) for person in sample.participants],
                noise_factor=groups.noise_factors,
            )
            summary |= {"GroupColumn": settings.group_column, "GroupCaveats": groups.caveats}
            summary["Tests"] = groups.tests
            warnings += groups.warnings
    contents |= overlap_tables(sample, contrasts, categories, shared, alone)

    mapped = [*shared.values(), *(alone.values() if len(sample.participants) > 1 else ())]
    maps = chain(
        *(system_maps(sample, labelling) for labelling in mapped),
        overlap_maps(sample, contrasts, shared[chosen]),
    )
    frames = {name: pd.DataFrame(rows) for name, rows in contents.items()}
    tables = {name: frame for name, frame in frames.items() if len(frame)}
    return GroupResult(summary, tables, warnings, maps, excluded=sample.excluded)


def _tested(
    study: StudyData, settings: VmfSettings, sample: ProfileSample, workers: Workers
) -> tuple[SystemsAnalysis, dict[int, SystemsModel], list[str]]:
    """The fits, their consistency tests, and what a reader must know of those."""
    procedure, null, n_shuffles = sample.procedure, settings.null, settings.n_draws
    # Run here first, so that the workers find the kernel compiled.
    real = on_one_thread(Procedure.analyse, procedure, 0)
    if len(sample.participants) == 1:
        real = without_matches(real)
        return real, untested_models(real), [cautions.ONE_PARTICIPANT]
    scores = null_scores(
        procedure, real, null, n_shuffles, study.work_dir, workers, settings.may_stop_early
    )
    smallest_p = smallest_exact_p(procedure, null)
    models = tested_models(real, scores, smallest_p)
    withheld = not settings.published and null == "conditions" and sample.exchangeable is False
    caveats = list(cautions.about_validity(sample, withheld))
    if withheld:
        return real, {k: model.untested() for k, model in models.items()}, caveats
    test = "the family-wise test of the systems"
    return real, models, caveats + resolution_warning(test, max(smallest_p, 1 / (n_shuffles + 1)))


def _summary(
    study: StudyData,
    settings: VmfSettings,
    sample: ProfileSample,
    models: Mapping[int, SystemsModel],
    choice: Choice,
) -> dict[str, Any]:
    model, procedure = models[choice.n_systems], sample.procedure
    beta, selection = model.beta, procedure.selection
    population = (
        "new runs of these participants" if settings.null == "blocks" else "participants like these"
    )
    return {
        "Population": population if model.null.size else "this participant",
        "Model": settings.model,
        "Systems": choice.n_systems,
        "SystemsTried": list(models),
        "ChosenBy": choice.criterion,
        "Concentration": model.systems.pooled.concentration,
        "LogLikelihood": model.systems.pooled.log_likelihood,
        "SignificantSystems": (1 + np.flatnonzero(model.significant(settings.published))).tolist(),
        "VerdictColumn": "p_beta" if settings.published else "p_fwe",
        "Null": settings.null,
        "RunsFlipped": procedure.flips,
        "MatchedBy": "cosine" if procedure.by_cosine else "correlation",
        "Permutations": len(model.null),
        "StoppedEarly": settings.may_stop_early and 0 < len(model.null) < settings.n_draws,
        "NullMean": model.null_mean,
        "NullBeta": [beta.a, beta.b] if beta else None,
        "NullBetaKS": beta.ks if beta else None,
        "NullBetaTailShare": beta.tail_share if beta else None,
        "Conditions": list(sample.conditions),
        "Split": procedure.n_parts,
        "ROIs": list(study.rois),
        "Selection": selection.test,
        "SelectionThreshold": None if selection.test == "none" else selection.threshold,
        "MinVoxels": None if selection.test == "none" else selection.fewest,
        "Starts": procedure.search.n_starts,
        "Tolerance": procedure.search.tol,
    }

"""BADA over participants and ROIs (MUSUBADA): the categories are conditions."""

from dataclasses import fields, replace
from itertools import chain

import numpy as np
import pandas as pd

from bids_mva.derivatives.exclusions import Exclusion
from bids_mva.derivatives.results import GroupResult
from bids_mva.errors import DataError, UsageError, listing, unknown_name
from bids_mva.group.bada.alignment import Alignment, align
from bids_mva.group.bada.factors import declared_effects, inertia_table, scores_table
from bids_mva.group.bada.groups import compare_groups
from bids_mva.group.bada.metric import noise_metrics
from bids_mva.group.bada.source import StudySource
from bids_mva.group.bada.strengths import StrengthSource, strength_maps, tested_effects
from bids_mva.group.bada.supplementary import (
    hellinger_table,
    read_descriptions,
    supplementary_table,
)
from bids_mva.group.bada.validity import why_untestable
from bids_mva.group.barycentric.maps import brain_maps
from bids_mva.group.barycentric.outcome import (
    BarycentricNames,
    BarycentricOutcome,
    compute,
    inference_warnings,
    parts_by,
    summary,
)
from bids_mva.group.barycentric.regions import regions
from bids_mva.group.barycentric.tables import common_tables
from bids_mva.group.study import StudyData
from bids_mva.inputs.condition_table import read_condition_table
from bids_mva.methods.bada.analysis import BadaPlan
from bids_mva.methods.bada.recipe import Recipe, Rows, codes
from bids_mva.methods.bada.subtables import Subtables
from bids_mva.methods.factorial import Effect
from bids_mva.methods.workers import Workers
from bids_mva.settings.bada import BadaSettings

_MOST_ROWS = 8000


def why_not(study: StudyData, settings: BadaSettings) -> str | None:
    if not study.rois:
        return "BADA needs an ROI, and no participant has one with a voxel."
    study = _with_rois(study)
    return _shortfall(study, settings, _align(study, settings))


def run(study: StudyData, settings: BadaSettings, workers: Workers) -> GroupResult:
    published = settings.published
    excluded = [Exclusion(p.id, "there is no ROI") for p in study.participants if not p.rois]
    study = _with_rois(study)
    alignment = _align(study, settings)
    descriptions = None
    if settings.descriptions:
        descriptions = read_descriptions(settings.descriptions, alignment.conditions)
    effects, notes = [], list[str]()
    if settings.condition_table:
        table = read_condition_table(settings.condition_table, alignment.conditions)
        effects = declared_effects(table, notes)
    scales_noise = settings.noise_scaling == "auto"
    people = study.participants
    source = StudySource(people, settings.observations, alignment, scales_noise)
    brains = [(person, [person.roi_features(roi) for roi in person.rois]) for person in people]
    subtables = _subtables(source, [len(part) for _, rois in brains for part in rois], settings)
    leave_out = _leave_out(settings, alignment)
    rows = _rows(alignment, subtables, leave_out)
    names = _names(study, alignment, settings.group_column)
    owners = codes(names.subtables["participant_id"].to_numpy(str))
    plan = BadaPlan(
        settings.n_permutations,
        settings.random_seed,
        strata_are_runs=True,
        owners=owners,
        free_rows=published,
        occurrences=names.rows["occurrence"].to_numpy(),
    )
    outcome = compute(names, subtables, rows, plan, settings, workers)
    withheld = why_untestable(study, settings.observations, rows)
    outcome = replace(outcome, withheld=withheld, holds_out_partials=not published)
    replicate = "run" if rows.strata.any() else "block"
    bootstrapped = outcome.bootstrap.barycenters_over_tables(owners) if published else None
    drawn = regions(outcome, settings, rows.strata, "run", bootstrapped)
    whom = "these participants" if len(people) > 1 else "this participant"
    result = GroupResult(
        summary={
            **summary(outcome),
            **drawn.summary,
            **({"RSquaredP": outcome.tests.r_squared_p} if published else {}),
            "Population": f"new {replicate}s of {whom}",
            "Observations": settings.observations,
            "NoiseScaling": scales_noise,
            "Runs": int(rows.strata.max()) + 1,
            "LeaveOut": leave_out,
            "RSquaredPermutes": "single rows, across runs" if published else "blocks within runs",
        },
        tables={
            **common_tables(outcome),
            "regions": drawn.table,
            **supplementary_table(outcome, source, descriptions),
            **hellinger_table(outcome),
        },
        warnings=[
            *alignment.warnings,
            *_cautions(study, settings, leave_out),
            *inference_warnings(outcome, "BADA"),
            *drawn.warnings,
            *notes,
        ],
        maps=brain_maps(outcome, "bada", settings.dimensions, brains),
        excluded=[*excluded, *alignment.excluded],
    )
    if effects:
        result = _with_effects(result, study, settings, outcome, effects)
    return _with_groups(result, study, settings) if settings.group_column else result


def _with_effects(
    result: GroupResult,
    study: StudyData,
    settings: BadaSettings,
    outcome: BarycentricOutcome,
    effects: list[Effect],
) -> GroupResult:
    source = StrengthSource(outcome.names.categories, effects, settings.noise_scaling == "auto")
    tested = tested_effects(study, source, settings)
    return replace(
        result,
        summary={**result.summary, **tested.summary},
        tables={
            **result.tables,
            **tested.tables,
            "effectinertia": inertia_table(outcome, effects),
            "effectscores": scores_table(outcome, effects),
        },
        warnings=[*result.warnings, *tested.warnings],
        maps=chain(result.maps, strength_maps(study, source)),
    )


def _with_groups(result: GroupResult, study: StudyData, settings: BadaSettings) -> GroupResult:
    compared = compare_groups(study, align(study, "runs", settings.supplementary), settings)
    return replace(
        result,
        summary={**result.summary, "Tests": {**result.summary.get("Tests", {}), **compared.tests}},
        tables={**result.tables, **compared.tables},
        warnings=[*result.warnings, *compared.warnings],
    )


def _with_rois(study: StudyData) -> StudyData:
    return replace(study, participants=tuple(p for p in study.participants if p.rois))


def _align(study: StudyData, settings: BadaSettings) -> Alignment:
    for name in settings.supplementary:
        if name not in study.conditions:
            problem = unknown_name("analysed condition", name, study.conditions)
            raise UsageError(f"--bada-supplementary: {problem}")
    return align(study, settings.observations, settings.supplementary)


def _shortfall(study: StudyData, settings: BadaSettings, alignment: Alignment) -> str | None:
    if len(alignment.keys) > _MOST_ROWS:
        return (
            f"BADA takes at most {_MOST_ROWS} rows, and there are {len(alignment.keys)}. "
            "Use --observations blocks or runs."
        )
    if len(alignment.conditions) >= 2:
        return None
    need = "BADA needs two conditions that every participant has in two of the same runs"
    single = [person.id for person in study.participants if len(person.run_indices) < 2]
    if not single:
        return f"{need}; the conditions are {listing(study.conditions)}."
    if len(single) < len(study.participants):
        return f"{need}, and there is one run in {listing(single)}. Use --participant-label."
    if study.input == "bold" and settings.observations == "runs":
        return f"{need}, and there is one run. With repeated blocks, use --observations blocks."
    return f"{need}, or in two blocks, and there is one run without such repeats."


def _subtables(source: StudySource, widths: list[int], settings: BadaSettings) -> Subtables:
    try:
        recipe = Recipe(**{field.name: getattr(settings, field.name) for field in fields(Recipe)})
    except ValueError as error:
        raise UsageError(f"--bada-variant: {error}") from error
    if source.scales_noise and (recipe.takes_counts or recipe.row_scaling == "sum"):
        raise UsageError(
            "Rows that are scaled to sum 1 need positive values, and noise scaling removes each "
            "run's mean. Add --noise-scaling none."
        )
    weights = None
    if settings.column_weights == "subtables":
        weights = [np.full(width, 1 / (width * len(widths))) for width in widths]
    metrics = None
    if settings.column_weights == "noise":
        metrics = noise_metrics(source.participants, settings)
    try:
        return Subtables(source, widths, source.n_rows, recipe, weights, metrics=metrics)
    except ValueError as error:
        raise DataError(f"{error} Change --bada-variant or --bada-row-scaling.") from error


def _leave_out(settings: BadaSettings, alignment: Alignment) -> str:
    has_runs = len({key.run for key in alignment.keys}) > 1
    if settings.leave_out == "auto":
        return "run" if has_runs and not settings.published else "block"
    if settings.leave_out == "run" and not has_runs:
        raise DataError("There is one run, so it cannot be left out. Use --bada-leave-out block.")
    return settings.leave_out


def _rows(alignment: Alignment, subtables: Subtables, leave_out: str) -> Rows:
    frame = alignment.frame()
    labels = np.array([alignment.conditions.index(key.condition) for key in alignment.keys])
    runs = pd.factorize(frame["run"])[0]
    blocks = codes(runs, labels, frame["occurrence"].to_numpy())
    folds = {"run": runs, "block": blocks, "row": np.arange(len(labels))}[leave_out]
    return Rows(labels, subtables.default_masses(len(labels)), blocks, runs, folds)


def _names(study: StudyData, alignment: Alignment, group_column: str | None) -> BarycentricNames:
    subtables = pd.DataFrame(
        [(person.id, roi) for person in study.participants for roi in person.rois],
        columns=["participant_id", "roi"],
    )
    parts = parts_by("participant", subtables["participant_id"]) + parts_by("roi", subtables["roi"])
    if group_column:
        parts += parts_by("group", subtables["participant_id"].map(study.column(group_column)))
    return BarycentricNames(alignment.conditions, alignment.frame(), subtables, parts)


def _cautions(study: StudyData, settings: BadaSettings, leave_out: str) -> list[str]:
    cautions = []
    if settings.published:
        cautions.append(
            "BADA's published test of R² permutes single rows across runs, and its confidence "
            "regions come from fitted scores. Both find differences in pure noise."
        )
    if leave_out != "run":
        cautions.append(
            f"BADA left out a {leave_out} and kept the rest of its run, so its accuracy is biased: "
            "compare it with the mean of the permutations, not with chance."
        )
    if column := settings.group_column:
        groups = study.column(column)
        if missing := [person.id for person in study.participants if person.id not in groups]:
            cautions.append(
                f"{listing(missing)} have no '{column}', so BADA counts them in no group."
            )
    return cautions

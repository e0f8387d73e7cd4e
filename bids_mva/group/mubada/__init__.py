"""BADA with one scan for each participant (MUBADA): the categories are groups of people."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bids_mva.derivatives.maps import BrainMap
from bids_mva.derivatives.results import GroupResult
from bids_mva.errors import DataError, listing
from bids_mva.group.balance import unbalanced_columns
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
from bids_mva.group.barycentric.tables import common_tables, predictions
from bids_mva.group.mubada.diagnosis import binomial_p, classifier_tables, with_sensitivity
from bids_mva.group.mubada.images import Blocks, load_images
from bids_mva.group.mubada.model import ModelImage, MubadaModel
from bids_mva.group.mubada.sample import (
    Covariates,
    MubadaSample,
    build_rows,
    select,
    shortfall,
)
from bids_mva.group.mubada.variables import SheetVariable
from bids_mva.group.study import StudyData
from bids_mva.methods.bada.analysis import BadaPlan
from bids_mva.methods.bada.classifiers import named_classifiers
from bids_mva.methods.bada.columns import ColumnModel, column_models
from bids_mva.methods.bada.recipe import Recipe
from bids_mva.methods.bada.subtables import Subtables
from bids_mva.methods.workers import Workers
from bids_mva.settings.mubada import MubadaSettings
from bids_mva.stats.resampling import p_value


def why_not(study: StudyData, settings: MubadaSettings) -> str | None:
    column = settings.group_column
    try:
        study.column(column)
    except DataError as error:
        return f"MUBADA needs groups. {error} Name their column with --group-column."
    return shortfall(select(study, settings), column)


def run(study: StudyData, settings: MubadaSettings, workers: Workers) -> GroupResult:
    sample = select(study, settings)
    rows, covariates = build_rows(sample)
    sheets = [sheet.encode(sample.scans) for sheet in sample.sheets]
    images = [load_images(kind, sample.visits, settings) for kind in sample.visits[0].kinds]
    blocks = Blocks(images, [np.hstack([values for _, values in sheet]) for sheet in sheets])
    variables = [variable for sheet in sheets for variable, _ in sheet]
    compared = named_classifiers(settings.classifiers, rows.units)
    plan = BadaPlan(settings.n_permutations, settings.random_seed)
    names, subtables = _names(sample, blocks), _subtables(blocks, settings)
    outcome = compute(names, subtables, rows, plan, settings, workers, tuple(compared.values()))
    published = settings.published
    # Once the kinds are balanced, one of pure noise can have most of the fitted inertia.
    outcome = replace(outcome, holds_out_partials=len(images) > 1 and not published)
    bootstrapped = outcome.bootstrap.barycenters() if published else None
    drawn = regions(outcome, settings, rows.units, "participant", bootstrapped)
    tables = common_tables(outcome)
    common = summary(outcome)
    common["Preprocessing"]["RowScaling"] = settings.row_scaling
    imbalance = _imbalance(study, sample, settings)
    return GroupResult(
        summary={
            **common,
            **drawn.summary,
            **({"RSquaredP": float(p_value(outcome.tests.r_squared))} if published else {}),
            "Population": "new participants from these groups",
            "LeaveOut": "participant",
            "GroupColumn": settings.group_column,
            "Caveats": imbalance,
            "GroupSizes": sample.sizes,
            "BinomialP": binomial_p(outcome.held_out.predicted, rows),
            "FixedBinomialP": binomial_p(predictions(outcome)["fixed"], rows),
            "SmoothingFWHM": sample.people[0].smoothing_fwhm,
            "GlobalScaling": settings.global_scaling,
            "Covariates": {v.name: v.levels or "number" for v in covariates.variables},
            "PermutedWithin": settings.permute_within,
            "ImageKinds": [own.kind for own in images if own.kind],
            "JoinedTables": {sheet.name: list(sheet.cells) for sheet in sample.sheets},
        },
        tables={
            **tables,
            "pairs": with_sensitivity(tables["pairs"], outcome),
            **classifier_tables(outcome, compared),
            "regions": drawn.table,
        },
        warnings=[
            *sample.warnings,
            *imbalance,
            *(warning for own in images for warning in own.warnings),
            *_unit_caution(blocks, subtables.recipe),
            *_cautions(sample, covariates, published),
            *inference_warnings(outcome, "MUBADA"),
            *drawn.warnings,
        ],
        maps=_maps(outcome, blocks, settings.dimensions),
        excluded=sample.excluded,
        archives={
            "model": _model(outcome, sample, blocks, settings, covariates, variables).arrays()
        },
    )


def _subtables(blocks: Blocks, settings: MubadaSettings) -> Subtables:
    """Tables of scores have units of their own, so they are always z-scored."""
    table_norm, images = settings.table_norm, blocks.images
    if table_norm == "auto":
        table_norm = "mfa" if blocks.tables or len(images) > 1 else "none"
    recipe = Recipe(column_scaling=settings.column_scaling, table_norm=table_norm)
    sets = [number for number, own in enumerate(images) for _ in own.rois]
    lengths = np.array([own.divisors for own in images])
    return Subtables(
        blocks,
        blocks.widths,
        lengths.shape[1],
        recipe,
        standardised=range(len(sets), len(blocks.widths)),
        lengths=lengths if settings.row_scaling == "unit" else None,
        length_sets=sets,
    )


def _names(sample: MubadaSample, blocks: Blocks) -> BarycentricNames:
    lines = [(own.kind, roi) for own in blocks.images for roi in own.rois]
    lines += [(sheet.name, sheet.name) for sheet in sample.sheets]
    subtables = pd.DataFrame(lines, columns=["image", "roi"])
    if len(blocks.images) == 1:
        subtables = subtables.drop(columns="image")
    parts = [part for column in subtables for part in parts_by(column, subtables[column])]
    return BarycentricNames(list(sample.sizes), sample.frame, subtables, parts)


def _maps(outcome: BarycentricOutcome, blocks: Blocks, n_dimensions: int) -> Iterator[BrainMap]:
    brains = [(own.lender, own.features) for own in blocks.images]
    for found in brain_maps(outcome, "mubada", n_dimensions, brains):
        kind = found.participant.entities.get("desc")
        yield replace(found, entities={**found.entities, "desc": kind}) if kind else found


def _imbalance(study: StudyData, sample: MubadaSample, settings: MubadaSettings) -> list[str]:
    named = study.column(settings.group_column)
    group_of = {person.id: named[person.id] for person in sample.people}
    declared = [settings.group_column, *settings.covariates, settings.permute_within or ""]
    if not (columns := unbalanced_columns(study, group_of, declared)):
        return []
    return [
        f"The groups also differ in {listing(columns)} (participants.tsv), which alone could tell "
        "them apart. To remove a column's effect, name it with --covariates."
    ]


def _unit_caution(blocks: Blocks, recipe: Recipe) -> list[str]:
    if len(blocks.images) == 1 or "mfa" in recipe.table_norm or recipe.column_scaling == "zscore":
        return []
    return [
        f"With --mubada-table-norm {recipe.table_norm}, the kind of image that varies most in its "
        "own units dominates the others. The default, mfa, balances them."
    ]


def _model(
    outcome: BarycentricOutcome,
    sample: MubadaSample,
    blocks: Blocks,
    settings: MubadaSettings,
    covariates: Covariates,
    variables: list[SheetVariable],
) -> MubadaModel:
    images = {}
    for own in blocks.images:
        assert own.lender.geometry is not None
        columns = np.concatenate(list(own.rois.values()))
        images[own.kind] = ModelImage(own.lender.geometry, own.positions, columns)
    models = (model for _, model in column_models(outcome.fit, outcome.subtables))
    return MubadaModel(
        groups=outcome.names.categories,
        images=images,
        smoothing_fwhm=sample.people[0].smoothing_fwhm,
        global_scaling=settings.global_scaling,
        row_scaling=settings.row_scaling,
        covariates=covariates,
        variables=variables,
        category_scores=outcome.fit.category_scores,
        columns=ColumnModel.joined(models, slice(None)),
    )


def _cautions(sample: MubadaSample, covariates: Covariates, published: bool) -> list[str]:
    cautions = []
    if published:
        cautions.append(
            "MUBADA's published confidence regions come from fitted scores, and lie apart in pure "
            "noise too. Its binomial test takes the folds as independent and the groups as equal, "
            "and its test of R² takes them as equally variable."
        )
    sizes = sample.sizes.values()
    if max(sizes) > 1.5 * min(sizes):
        cautions.append(
            f"The groups are unequal: always naming the largest is right for "
            f"{max(sizes) / sum(sizes):.0%} of participants. Read MUBADA's balanced accuracy."
        )
    for variable in covariates.variables:
        values = set(sample.covariates.cells[variable.name].values())
        if (
            not variable.levels
            and 2 < len(values) <= len(sample.people) / 5
            and all(float(value).is_integer() for value in values)
        ):
            cautions.append(
                f"The covariate '{variable.name}' ({listing(sorted(int(v) for v in values))}) was "
                "removed as a linear trend. If these are codes, write them as text, such as site1."
            )
    return cautions

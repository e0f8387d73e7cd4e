"""BADA with one scan for each participant: what it found, and how."""

from bids_mva.derivatives.schemas.barycentric import accuracy_caveat
from bids_mva.report.content import Section
from bids_mva.report.sections import barycentric
from bids_mva.report.sections.barycentric_figures import blocks
from bids_mva.report.sections.context import Context
from bids_mva.report.sections.mubada_classifiers import classifier_blocks
from bids_mva.report.sections.mubada_kinds import kinds_finding, kinds_methods
from bids_mva.report.wording import UNCALIBRATED, counted, joined, p_text, percent, sentences
from bids_mva.stats.resampling import ALPHA

REFERENCE = (
    "Abdi H, Williams LJ, Beaton D, Posamentier M, Harris TS, Krishnan A, Devous MD (2012). "
    "Analysis of regional cerebral blood flow data to discriminate among Alzheimer's disease, "
    "frontotemporal dementia, and elderly controls: a multi-block barycentric discriminant "
    "analysis (MUBADA) methodology. Journal of Alzheimer's Disease."
)


def section(context: Context) -> Section:
    return context.section(
        "MUBADA: can the groups be told apart?",
        _findings(context),
        [*blocks(context, "group"), *classifier_blocks(context)],
        _methods(context),
        [REFERENCE],
        main_figure="map12",
        evidence=barycentric.EVIDENCE,
    )


def _findings(context: Context) -> list[str]:
    summary = context.summary
    verdict = (
        f"{barycentric.some(context)} groups can be told apart by their scans"
        if summary["BalancedAccuracyP"] <= ALPHA
        else "Cross-validation does not show that the groups can be told apart"
    )
    null = context.table("null")["balanced_accuracy"].mean()
    return [
        sentences(
            f"{verdict}: leaving out one participant at a time, the balanced accuracy was "
            f"{percent(summary['BalancedAccuracy'])}, against {percent(null)} with permuted groups "
            f"(p = {p_text(summary['BalancedAccuracyP'])}).",
            accuracy_caveat(context),
        ),
        sentences(
            f"The test permutes {_permuted(context)} ({barycentric.draws(context)}), and speaks "
            f"for {summary['Population']}.",
            f"Of all {summary['Rows']:,} scans, {percent(summary['CrossValidatedAccuracy'])} went "
            f"to their own group (permutation p = {p_text(summary['AccuracyP'])}).",
            f"The binomial test against {percent(summary['ChanceAccuracy'])}, {UNCALIBRATED}, "
            f"gives p = {p_text(summary['BinomialP'])}." * context.published,
        ),
        barycentric.separation(context, uncalibrated=context.published),
        barycentric.pairs(context, "groups"),
        *filter(None, [kinds_finding(context)]),
    ]


def _permuted(context: Context) -> str:
    summary = context.summary
    within = f" within each {summary['PermutedWithin']}" if summary["PermutedWithin"] else ""
    return f"participants{within}" + ", by the Freedman-Lane scheme" * bool(summary["Covariates"])


def _methods(context: Context) -> str:
    summary = context.summary
    groups = [f"{name}, n = {size}" for name, size in summary["GroupSizes"].items()]
    tables = [f"{name} ({joined(columns)})" for name, columns in summary["JoinedTables"].items()]
    others = context.table("classifiers")["classifier"].tolist()[1:]
    return sentences(
        f"The groups of '{summary['GroupColumn']}' ({'; '.join(groups)}) were compared by "
        "multi-block barycentric discriminant analysis (Abdi, Williams, Beaton et al., 2012), "
        f"voxel by voxel on a common grid, with {summary['Rows']:,} scans as rows and "
        f"{summary['Columns']:,} columns in {counted(summary['Subtables'], 'subtable')}.",
        kinds_methods(context),
        f"These tables joined the images, z-scored: {joined(tables)}." * bool(tables),
        "Each scan was divided by its global level." * summary["GlobalScaling"],
        barycentric.preprocessing(context),
        f"The covariates ({joined(summary['Covariates'])}) were regressed out inside each fold."
        * bool(summary["Covariates"]),
        "Accuracy was cross-validated by leaving out all scans of one participant at a time and "
        "refitting.",
        barycentric.omnibus_methods(context, _permuted(context), not context.published),
        "R² was tested by the same permutations, as published." * context.published,
        barycentric.inference(context),
        f"Other classifiers ({joined(others)}) were run on the same folds." * bool(others),
        "Those marked press chose their number of components within each training set, by the "
        "predicted residual sum of squares of five inner folds." * context.has("press"),
    )

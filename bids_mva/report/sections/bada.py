"""BADA over participants and ROIs: what it found, and how."""

from bids_mva.derivatives.schemas.barycentric import accuracy_caveat
from bids_mva.report.content import Section
from bids_mva.report.sections import bada_design, barycentric
from bids_mva.report.sections.barycentric_figures import blocks
from bids_mva.report.sections.context import Context
from bids_mva.report.wording import counted, joined, p_text, percent, sentences, when
from bids_mva.stats.resampling import ALPHA

REFERENCE = (
    "Abdi H, Williams LJ, Connolly AC, Gobbini MI, Dunlop JP, Haxby JV (2012). Multiple subject "
    "barycentric discriminant analysis (MUSUBADA): how to assign scans to categories without using "
    "spatial normalization. Computational and Mathematical Methods in Medicine, 634165."
)
_ROWS = {
    "runs": "one pattern for each run and condition",
    "blocks": "one pattern for each block",
    "trials": "one pattern for each trial",
    "scans": "the single scans of each block",
}


def section(context: Context) -> Section:
    return context.section(
        "BADA: can the conditions be told apart?",
        [*_findings(context), *bada_design.findings(context)],
        [*blocks(context, "condition"), *bada_design.blocks(context)],
        sentences(_methods(context), bada_design.methods(context)),
        [REFERENCE],
        main_figure="map12",
        evidence=barycentric.EVIDENCE,
    )


def _findings(context: Context) -> list[str]:
    summary = context.summary
    accuracy = (
        f"one {summary['LeaveOut']} at a time, {percent(summary['CrossValidatedAccuracy'])} of "
        f"{summary['Rows']:,} observations went to their own condition, against "
        f"{percent(summary['AccuracyNullMean'])} with permuted labels"
    )
    caveat = accuracy_caveat(context)
    separation = barycentric.separation(context, uncalibrated=context.published)
    if reason := barycentric.withheld(context):
        return [reason, sentences(f"Leaving out {accuracy}.", caveat), separation]
    verdict = (
        f"{barycentric.some(context)} conditions can be told apart by their patterns"
        if summary["AccuracyP"] <= ALPHA
        else "Cross-validation does not show that the conditions can be told apart"
    )
    return [
        sentences(
            f"{verdict}: leaving out {accuracy} (p = {p_text(summary['AccuracyP'])}).", caveat
        ),
        f"The test permutes blocks within runs ({barycentric.draws(context)}). It speaks for "
        f"{summary['Population']}, not for other people.",
        separation,
        barycentric.pairs(context, "conditions"),
    ]


def _methods(context: Context) -> str:
    summary = context.summary
    subtables = context.table("subtables")
    supplementary = summary["Settings"]["bada_supplementary"]
    return sentences(
        f"The conditions ({joined(summary['Conditions'])}) were compared by multiple-subject "
        "barycentric discriminant analysis (Abdi, Williams, Connolly et al., 2012) of "
        f"{counted(subtables['participant_id'].nunique(), 'participant')}.",
        f"The {summary['Rows']:,} rows were {_ROWS[summary['Observations']]}, and the "
        f"{summary['Columns']:,} columns formed {counted(summary['Subtables'], 'subtable')}, one "
        f"for each participant and ROI ({joined(subtables['roi'].unique())}).",
        when(summary["NoiseScaling"], context.noise_scaling),
        barycentric.preprocessing(context),
        "Each subtable had the same total weight."
        * (summary["Settings"]["bada_column_weights"] == "subtables"),
        "Within each subtable, the metric was the inverse of the shrunk noise covariance."
        * (summary["Settings"]["bada_column_weights"] == "noise"),
        f"Placed on the map without being fitted: {joined(supplementary)}." * bool(supplementary),
        f"Accuracy was cross-validated by leaving out one {summary['LeaveOut']} at a time and "
        "refitting.",
        "Partial scores came from the held-out rows." * (summary["PartialScores"] == "heldout"),
        barycentric.omnibus_methods(context, "blocks within runs", not context.published),
        f"R² was tested by permuting {summary['RSquaredPermutes']}, as published; this test is not "
        "calibrated." * context.published,
        barycentric.inference(context),
    )

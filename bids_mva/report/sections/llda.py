"""Local linear discriminant analysis: what it found, its figures, and how it was done."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from bids_mva.report.content import Block, Plot, Section
from bids_mva.report.figures import charts
from bids_mva.report.figures.canvas import Key
from bids_mva.report.figures.charts import Curves, Null
from bids_mva.report.figures.rows import MOST_ROWS, Marks, RowPanel, row_chart
from bids_mva.report.palette import GREY, SLATE
from bids_mva.report.sections.context import INTERVAL_HEADERS, P_HEADERS, Context
from bids_mva.report.sections.llda_brains import weights_on_brains
from bids_mva.report.sections.llda_groups import groups_listing, groups_section
from bids_mva.report.wording import (
    UNCALIBRATED,
    counted,
    fixed,
    joined,
    listing,
    only,
    p_text,
    sentences,
    when,
)
from bids_mva.stats.resampling import ALPHA

REFERENCE = (
    "McKeown MJ, Li J, Huang X, Lewis MM, Rhee S, Truong KNY, Wang ZJ (2007). Local linear "
    "discriminant analysis (LLDA) for group and region of interest (ROI)-based fMRI analysis. "
    "NeuroImage, 37, 855-865."
)
_MOST_CURVES = 16
_EVIDENCE = {
    "Do the ROIs together": "null",
    "Do the participants' conditions": "separation",
    "Does an ROI's mean response": "Each ROI's own contrast",
    "Do '": "Groups of participants",
}
_ROC_KEYS = {"lda": Key("Plain LDA", GREY, "_"), "llda": Key("LLDA", SLATE, "_")}


def section(context: Context) -> Section:
    if len(context.summary["Conditions"]) == 1:
        return groups_section(context, REFERENCE)
    rois = context.table("rois").sort_values("statistic", ascending=False, kind="stable")
    return context.section(
        "LLDA: which ROIs tell the conditions apart?",
        _findings(context, rois),
        [*_figures(context, rois), *_tables(context, rois)],
        _methods(context),
        [REFERENCE],
        main_figure="weights",
        evidence=_EVIDENCE,
        terms="Each ROI has a weight in the combination that best separates the conditions.",
    )


def _is_t_test(context: Context) -> bool:
    """The first release ran a t test under --inference published."""
    return not context.has("null")


def _test(context: Context) -> str:
    summary = context.summary
    if _is_t_test(context):
        return f"a {summary['Test']}, {UNCALIBRATED}"
    test = f"{summary['Test']} ({counted(summary['Permutations'], 'draw')})"
    return test + when(summary["SeparationP"] is not None, f", {UNCALIBRATED}")


def _findings(context: Context, rois: pd.DataFrame) -> list[str]:
    summary, names = context.summary, joined(context.summary["Conditions"])
    verdict = f"The test does not show that the ROIs together tell {names} apart"
    if summary["P"] <= ALPHA:
        some = when(len(summary["Conditions"]) > 2, "at least some of ")
        verdict = f"On average over participants, the ROIs together tell {some}{names} apart"
    if _is_t_test(context) or summary["SeparationP"] is not None:
        outcome = "significant" if summary["P"] <= ALPHA else "not significant"
        verdict = f"The published test, which is not calibrated, is {outcome} for {names}"
    significant = rois[rois["p_fwe"] <= ALPHA]
    parts = [
        f"{row.roi} (weight {fixed(row.weight)}, p = {p_text(row.p_fwe)})"
        for row in significant.itertuples()
    ]
    every = counted(len(rois), "ROI")
    single = (
        f"ROIs that are significant after correction over {every}: {joined(parts, 6)}."
        if parts
        else f"No single ROI is significant after correction over {every}."
    )
    groups = [
        f"{' vs '.join(found['Groups'])}, p = {p_text(found['P'])}"
        for found in summary["GroupComparisons"] or []
    ]
    population = (
        "That test is often significant on noise."
        if _is_t_test(context)
        else f"The test speaks for {summary['Population']}."
    )
    if summary["SeparationP"] is not None:
        population += (
            f" The paper's t test of the separations gives p = {p_text(summary['SeparationP'])}; "
            "it is often significant on noise."
        )
    return [
        f"{verdict} (p = {p_text(summary['P'])}).",
        f"The p value comes from {_test(context)}. {population}",
        sentences(
            single,
            "A weight is an ROI's part in the combination, given the others; it does not show that "
            "the ROI alone responds differently.",
        ),
        _contrasts(context, rois),
        when(
            groups, f"Whether groups differ in any ROI's {_compared(context)}: {'; '.join(groups)}."
        ),
    ]


def _contrasts(context: Context, rois: pd.DataFrame) -> str:
    if not context.has("rois", "p_contrast"):
        return ""
    first, second = context.summary["Conditions"]
    parts = [
        f"{row['roi']} (more to {first if row['contrast'] > 0 else second}, "
        f"p = {p_text(row['p_fwe_contrast'])})"
        for row in rois[rois["p_fwe_contrast"] <= ALPHA].to_dict("records")
    ]
    return f"ROIs whose own mean response differs, after correction: {joined(parts, 6) or 'none'}."


def _compared(context: Context) -> str:
    return "mean contrast" if context.has("comparisons") else "weight"


def _figures(context: Context, rois: pd.DataFrame) -> Iterator[Block]:
    summary = context.summary
    weights, significant = rois["weight"].to_numpy(), rois["p_fwe"].to_numpy() <= ALPHA
    label = "Published p" if _is_t_test(context) else "Family-wise p"
    marks = [
        Marks(np.where(significant, weights, np.nan), name=f"{label} ≤ {ALPHA}"),
        Marks(np.where(significant, np.nan, weights), name=f"{label} > {ALPHA}", colour=GREY),
    ]
    first, second, *others = summary["Conditions"]
    yield Plot(
        "weights",
        "ROI weights",
        sentences(
            "Each ROI's weight in the first discriminant; the tests use all discriminants."
            if others
            else f"A positive weight means that a larger response in the ROI speaks for {first}, "
            f"and a negative one that it speaks for {second}.",
            only(MOST_ROWS, len(rois), "ROIs", "strongest"),
        ),
        partial(row_chart, rois["roi"].tolist(), [RowPanel("Weight", marks)]),
    )
    subject = "The same weights, in each participant's own ROIs."
    yield from weights_on_brains(context, "llda", subject)
    people = context.table("participants").sort_values("separation", ascending=False, kind="stable")
    names = people["participant_id"] + (
        ", " + people["level"] if context.has("participants", "level") else ""
    )
    separations, shares = (people[column].to_numpy() for column in ("separation", "weight"))
    panels = [RowPanel(f"Separation ({'F' if others else 't'})", [Marks(separations)])]
    if not others:
        panels.append(RowPanel("Share α (%)", [Marks(100 * shares)], 100 / len(people)))
    yield Plot(
        "separation",
        "Separation by participant",
        sentences(
            "How far the conditions lie apart along the group's weights.",
            "A negative bar is a participant who goes the other way." * (not others),
            "The values grow with the number of vectors drawn, and are not tests.",
            "α is the share in the group's weights; the dashed line is an equal share."
            * (not others),
            only(MOST_ROWS, len(people), "rows", "highest"),
        ),
        partial(row_chart, names.tolist(), panels),
    )
    if not _is_t_test(context):
        draws = context.table("null")["overall"].to_numpy()
        yield Plot(
            "null",
            "Null distribution",
            f"The overall statistic under {summary['Test']}, and as observed.",
            partial(charts.null_histograms, [Null("Overall statistic", draws[1:], {"": draws[0]})]),
        )
    if context.has("roc"):
        yield Plot(
            "roc",
            "ROC curves",
            sentences(
                "How well an ROI's weight in resamples of the participants stands out from its "
                "weight in relabelled resamples. These are not tests: curves rise above the "
                "diagonal on noise too.",
                only(_MOST_CURVES, len(rois), "ROIs", "strongest"),
            ),
            partial(
                charts.curves,
                [_roc(context, roi) for roi in rois["roi"][:_MOST_CURVES]],
                unit_square=True,
            ),
        )


def _roc(context: Context, roi: str) -> Curves:
    tables = {
        key: context.table("roc", roi=roi, method=method) for method, key in _ROC_KEYS.items()
    }
    lines = {
        key: (own["false_positive_rate"].to_numpy(), own["true_positive_rate"].to_numpy())
        for key, own in tables.items()
    }
    return Curves(roi, "False positives", "True positives", lines)


def _tables(context: Context, rois: pd.DataFrame) -> Iterator[Block]:
    yield listing(
        "ROIs",
        "The strongest comes first. Kept means kept by backward elimination; the p values are "
        "those of the model with all ROIs.",
        rois,
        {
            "roi": "ROI",
            "weight": "Weight",
            **P_HEADERS,
            "kept": "Kept",
            "auc": "Area under ROC",
            "auc_lda": "Area, plain LDA",
            "n_participants": "Participants",
        },
    )
    if context.has("rois", "p_contrast"):
        yield listing(
            "Each ROI's own contrast",
            "The mean response to the first condition, less that to the second.",
            rois.sort_values(["p_fwe_contrast", "p_contrast"], kind="stable"),
            {
                "roi": "ROI",
                "contrast": "Contrast",
                **INTERVAL_HEADERS,
                **{f"{column}_contrast": header for column, header in P_HEADERS.items()},
            },
        )
    if context.has("groups"):
        yield groups_listing(context, _compared(context))


def _methods(context: Context) -> str:
    summary = context.summary
    people = context.table("participants")["participant_id"].nunique()
    levels = "were pooled" if summary["LevelsPooled"] else "each had their own direction"
    as_t = summary["Maps"] != "scaled effects"
    maps = "the t map" if as_t else "the map of effects over each voxel's noise level"
    correction = "Bonferroni's method" if _is_t_test(context) else "the largest statistic"
    return sentences(
        f"Local linear discriminant analysis (McKeown et al., 2007) was used to find the "
        f"combination of {len(summary['ROIs'])} ROIs ({joined(summary['ROIs'])}) that separates "
        f"{joined(summary['Conditions'])} in {counted(people, 'participant')}.",
        f"For each participant and condition, {summary['FeatureVectors']:,} feature vectors were "
        f"drawn from {maps}, each holding for every ROI the scaled sum of "
        f"{counted(summary['VoxelsPerFeature'], 'random voxel')}.",
        f"The levels of a second factor ({joined(summary['Levels'])}) {levels}."
        * bool(summary["Levels"]),
        f"Inference was by {_test(context)}, and the ROIs' p values were corrected by "
        f"{correction}.",
        f"ROC curves came from {counted(summary['Bootstraps'], 'bootstrap sample')} of "
        "participants." * bool(summary["Bootstraps"]),
        context.stated("contrasts", "groups"),
    )

"""LLDA of groups on one condition: what it found, its figures, and how it was done."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from bids_mva.report.content import Block, Listing, Plot, Section
from bids_mva.report.figures.rows import MOST_ROWS, Marks, RowPanel, row_chart
from bids_mva.report.palette import condition_colours
from bids_mva.report.sections.context import INTERVAL_HEADERS, P_HEADERS, Context
from bids_mva.report.sections.llda_brains import weights_on_brains
from bids_mva.report.wording import counted, joined, listing, only, p_text, sentences
from bids_mva.stats.resampling import ALPHA

_MOST_PANELS = 3
_EARLIER_TEST = (
    "The test was {}. Each p was the larger of those with and without Hall's correction for "
    "skewness, and was corrected over ROIs by Holm's method and over pairs of groups by "
    "Bonferroni's."
)
_HEADERS = {
    "roi": "ROI",
    "group_a": "First",
    "group_b": "Second",
    "mean_a": "Mean, first",
    "mean_b": "Mean, second",
    **INTERVAL_HEADERS,
    "t": "t",
    "dof": "Degrees of freedom",
    **P_HEADERS,
    "weight": "Weight",
}


def groups_section(context: Context, reference: str) -> Section:
    return context.section(
        "LLDA: in which ROIs do the groups differ?",
        _findings(context),
        _blocks(context),
        _methods(context),
        [reference],
        main_figure="responses",
    )


def _findings(context: Context) -> Iterator[str]:
    summary = context.summary
    (condition,) = summary["Conditions"]
    for pair in summary["GroupComparisons"]:
        first, second = pair["Groups"]
        rows = context.table("groups", group_a=first, group_b=second).sort_values("p_fwe")
        found = [
            f"{row.roi} (higher in {first if row.t > 0 else second}, p = {p_text(row.p_fwe)})"
            for row in rows[rows["p_fwe"] <= ALPHA].itertuples()
        ]
        yield sentences(
            "The test does not show that" if pair["P"] > ALPHA else "The groups",
            f"{first} and {second} differ in their response to {condition} "
            f"(p = {p_text(pair['P'])}).",
            f"ROIs that are significant after correction: {joined(found, 6)}."
            if found
            else "No single ROI is significant after correction.",
        )
    yield f"The test is {summary['Test']}, and speaks for {summary['Population']}."


def _blocks(context: Context) -> Iterator[Block]:
    summary, table = context.summary, context.table("groups")
    table = table.sort_values(["p_fwe", "p"], kind="stable")
    rois, responses = table["roi"].unique().tolist(), context.table("responses")
    cut = only(MOST_ROWS, len(rois), "ROIs", "strongest")
    marks = []
    for name, colour in condition_colours(responses["group"]).items():
        own = responses[responses["group"] == name]
        values = own.pivot(index="roi", columns="participant_id", values="response").reindex(rois)
        marks.append(Marks(values.to_numpy(), "ring", name, colour))
        marks.append(Marks(values.mean(axis=1).to_numpy(), "tick", colour=colour))
    yield Plot(
        "responses",
        "Responses by group",
        sentences("A ring is a participant's mean over the ROI, and a tick a group's mean.", cut),
        partial(row_chart, rois, [RowPanel(f"Response to {summary['Conditions'][0]}", marks)]),
    )
    pairs = [pair["Groups"] for pair in summary["GroupComparisons"]]
    panels = []
    for first, second in pairs[:_MOST_PANELS]:
        own = context.table("groups", group_a=first, group_b=second).set_index("roi")
        weights = np.asarray(own["weight"].reindex(rois), float)
        panels.append(RowPanel(f"{first} against {second}", [Marks(weights)]))
    yield Plot(
        "weights",
        "ROI weights",
        sentences(
            "The combination of ROIs that best tells two groups apart; a positive weight speaks "
            "for the first. It describes this sample, and is not tested.",
            only(len(panels), len(pairs), "pairs of groups"),
            cut,
        ),
        partial(row_chart, rois, panels),
    )
    contrast = "llda" if len(pairs) == 1 else "lldaPair1"
    subject = f"Each ROI's weight for {' against '.join(pairs[0])}."
    yield from weights_on_brains(context, contrast, subject)
    yield groups_listing(context, "mean response")


def groups_listing(context: Context, measure: str) -> Listing:
    keys = ["roi", "group_a", "group_b"]
    table = context.table("groups")
    if context.has("comparisons"):
        table = table.merge(context.table("comparisons")[[*keys, *INTERVAL_HEADERS]], on=keys)
    return listing(
        "Groups of participants",
        f"Whether two groups differ in an ROI's {measure}. The smallest p comes first.",
        table.sort_values(["p_fwe", "p"], kind="stable"),
        _HEADERS,
    )


def _methods(context: Context) -> str:
    summary = context.summary
    sizes = context.table("responses").groupby("group")["participant_id"].nunique()
    groups = "; ".join(f"{name}, n = {size}" for name, size in sizes.items())
    return sentences(
        f"Groups of participants ({groups}) were compared on their mean response to "
        f"{summary['Conditions'][0]} in each of {counted(len(summary['ROIs']), 'ROI')} "
        f"({joined(summary['ROIs'])}).",
        _EARLIER_TEST.format(summary["Test"])
        if summary["Tests"] is None
        else context.stated("groups"),
        "The ROIs' weights are Fisher's discriminant with Ledoit-Wolf shrinkage. It stands in for "
        "the local discriminants of McKeown et al. (2007), which need two conditions in each "
        "participant.",
    )

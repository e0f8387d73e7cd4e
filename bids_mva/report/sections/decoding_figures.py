"""The figures and tables of decoding."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bids_mva.report import brains
from bids_mva.report.brains import Caption
from bids_mva.report.content import Block, Plot
from bids_mva.report.figures.accuracies import MOST_COLUMNS, Accuracies, accuracy_strips
from bids_mva.report.figures.matrices import Shading, labelled_matrices
from bids_mva.report.figures.rows import Marks, RowPanel, row_chart
from bids_mva.report.palette import ACCENT
from bids_mva.report.sections.context import MOST_BRAINS, P_HEADERS, Context
from bids_mva.report.wording import listing, only, sentences
from bids_mva.stats.resampling import ALPHA

_MOST_CONFUSIONS = 6
_MOST_PREVALENCES = 50
_SIGNIFICANT = f"A mean is significant if its family-wise p is at most {ALPHA}."


def blocks(context: Context) -> Iterator[Block]:
    rois = context.table("rois").sort_values("accuracy", ascending=False, kind="stable")
    yield _accuracy(context, rois)
    if len(context.summary["Participants"]) > 1:
        yield _prevalence(rois)
    if context.has("cross"):
        yield _cross(context, rois["roi"].tolist())
    yield from _on_the_brain(context)
    yield _confusion(context, rois["roi"].tolist())
    yield from _tables(context, rois)


def of_roi(context: Context, roi: str) -> Iterator[Block]:
    if roi in context.summary["ROIs"]:
        yield replace(_confusion(context, [roi]), title="Confusion")


def _points(each: pd.DataFrame, rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    wide = each.pivot(index=keys, columns="participant_id", values="accuracy")
    return wide.reindex(rows.set_index(keys).index)


def _accuracy(context: Context, rois: pd.DataFrame) -> Plot:
    points = _points(context.table("participants"), rois, ["roi"])
    found = Accuracies(
        rois["roi"].tolist(),
        points.to_numpy(float),
        rois["p_fwe"].to_numpy() <= ALPHA,
        np.full(len(rois), context.summary["ChanceAccuracy"]),
        rois[["null_mean", "null_95"]].to_numpy(float).T,
        points.columns.tolist(),
    )
    reading = sentences(
        "Balanced accuracy on held-out runs, the highest first. The thin line is chance. The band "
        "is what permuted labels give for the mean; single participants stray further.",
        _SIGNIFICANT,
        only(MOST_COLUMNS, len(rois), "ROIs", "best"),
    )
    return Plot("accuracy", "Accuracy by ROI", reading, partial(accuracy_strips, found))


def _prevalence(rois: pd.DataFrame) -> Plot:
    rois = rois.assign(share=rois["n_significant"] / rois["n_participants"])
    shown = rois.sort_values("share", ascending=False, kind="stable").head(_MOST_PREVALENCES)
    marks = [
        Marks(100 * shown["prevalence_lower"].to_numpy(), name="The population, at least"),
        Marks(100 * shown["share"].to_numpy(), "dot", "Participants significant alone", ACCENT),
    ]
    return Plot(
        "prevalence",
        "Prevalence by ROI",
        sentences(
            "In how many people the ROI can be decoded. The bars are 95% bounds, all together.",
            only(len(shown), len(rois), "ROIs", "best"),
        ),
        partial(row_chart, shown["roi"].tolist(), [RowPanel("Share (%)", marks)]),
    )


def _cross(context: Context, rois: list[str]) -> Plot:
    cross = context.table("cross")
    best = cross.groupby("roi")["accuracy"].transform("mean")
    cross = cross.iloc[np.argsort(-best.to_numpy(), kind="stable")]
    directions = cross["train"] + " → " + cross["test"]
    points = _points(context.table("crossparticipants"), cross, ["roi", "train", "test"])
    found = Accuracies(
        (cross["roi"] + ": " + directions if len(rois) > 1 else directions).tolist(),
        points.to_numpy(float),
        cross["p_fwe"].to_numpy(float) <= ALPHA,
        cross["chance"].to_numpy(float),
        people=points.columns.tolist(),
    )
    reading = sentences(
        "Trained on the level before the arrow, and tested on the one after it. The thin line is "
        "chance.",
        _SIGNIFICANT,
        only(MOST_COLUMNS, len(cross), "columns", "best"),
    )
    title = f"Cross-decoding across {context.summary['Across']}"
    return Plot("cross", title, reading, partial(accuracy_strips, found))


def _on_the_brain(context: Context) -> Iterator[Block]:
    if maps := context.maps("statmap", stat="abovechance"):
        subject = sentences(
            "Each participant's accuracy less chance, in each of their ROIs, significant or not.",
            only(MOST_BRAINS, len(maps), "participants"),
        )
        overlays = [context.overlay(found, found.owner) for found in maps[:MOST_BRAINS]]
        caption = Caption("brain", "Accuracy on the brain", subject)
        yield brains.signed_maps(caption, overlays, "Accuracy less chance")


def _confusion(context: Context, rois: list[str]) -> Plot:
    classes, shares = context.summary["Classes"], {}
    for roi in rois[:_MOST_CONFUSIONS]:
        table = context.table("confusion", roi=roi)
        totals = table.groupby(["participant_id", "actual"])["count"].transform("sum")
        table = table.assign(share=table["count"] / totals / table["participant_id"].nunique())
        wide = table.pivot_table("share", "predicted", "actual", "sum", fill_value=0)
        shares[roi] = 100 * wide.reindex(index=classes, columns=classes, fill_value=0).to_numpy()
    shading = Shading("Percent of the actual class", "Blues", (0, 100))
    colours = None if context.summary["Target"] else context.colours
    return Plot(
        "confusion",
        "Confusion by ROI",
        sentences(
            "What each class was taken for, in percent, as the mean over participants.",
            only(_MOST_CONFUSIONS, len(rois), "ROIs", "best"),
        ),
        partial(
            labelled_matrices, shares, classes, shading, colours, shares, ("Actual", "Predicted")
        ),
    )


def _tables(context: Context, rois: pd.DataFrame) -> Iterator[Block]:
    common = {"accuracy": "Accuracy", "null_mean": "Null", "chance": "Chance", **P_HEADERS}
    yield listing(
        "Decoding by ROI",
        "The best comes first. Prevalence is the least share of the population with the effect.",
        rois,
        {
            "roi": "ROI",
            **common,
            "n_participants": "Participants",
            "n_significant": "Significant alone",
            "prevalence_lower": "Prevalence, at least",
        },
    )
    if context.has("cross"):
        yield listing(
            "Cross-decoding",
            "The smallest p comes first.",
            context.table("cross").sort_values(["p_fwe", "p"], kind="stable"),
            {"roi": "ROI", "train": "Trained on", "test": "Tested on", **common},
        )
    ranks = {roi: rank for rank, roi in enumerate(rois["roi"])}
    yield listing(
        "Decoding by participant",
        "The best ROI comes first. The family-wise p is corrected for one participant's ROIs.",
        context.table("participants").sort_values("roi", key=lambda r: r.map(ranks), kind="stable"),
        {"roi": "ROI", "participant_id": "Participant", **common},
    )

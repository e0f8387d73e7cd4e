"""The figures of models: their fits in every ROI, and a few ROIs in full."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from bids_mva.derivatives.schemas.distatis_models import fit_name
from bids_mva.report.content import Plot
from bids_mva.report.figures.model_fits import FitPanel, model_fit_chart
from bids_mva.report.figures.rows import Marks, RowPanel, row_chart
from bids_mva.report.palette import DISTINCT, INK
from bids_mva.report.sections.context import Context
from bids_mva.report.wording import only, sentences, when
from bids_mva.stats.resampling import ALPHA

_MOST_PANELS = 6
_MOST_MODELS = 20
_MOST_ROIS = 50


def plots(context: Context) -> Iterator[Plot]:
    table = context.table("models")
    if not len(table):
        return
    rois, models = _best_first(table, "roi"), _best_first(table, "model")
    if len(rois) > _MOST_PANELS:
        yield _overview(context, rois, models)
    else:
        rois = table["roi"].unique().tolist()
    yield _in_full(
        context, rois, [m for m in table["model"].unique() if m in models[:_MOST_MODELS]]
    )


def fit_label(context: Context, compared: bool = False) -> str:
    """Where models have ties, the fits that are ``compared`` are ρₐ and not Spearman's."""
    name = "ρₐ" if compared and context.has("models", "rho_a") else fit_name(context)
    return name if name == "ρₐ" else name.capitalize()


def _best_first(table: pd.DataFrame, column: str) -> list[str]:
    """Those with a significant fit come first, as a correlation can be large on noise."""
    ranked = table.assign(is_shown=table["p_fwe"] <= ALPHA)
    ranked = ranked.sort_values(["is_shown", "correlation"], ascending=False, kind="stable")
    return list(ranked[column].unique())


def _overview(context: Context, rois: list[str], models: list[str]) -> Plot:
    shown, drawn = rois[:_MOST_ROIS], models[: len(DISTINCT)]
    table, marks = context.table("models"), []
    for model, colour in zip(drawn, DISTINCT, strict=False):
        own = table[table["model"] == model].set_index("roi").loc[shown]
        fits, is_shown = own["correlation"], own["p_fwe"] <= ALPHA
        marks.append(Marks(fits.where(is_shown).to_numpy(float), "dot", str(model), colour))
        marks.append(Marks(fits.mask(is_shown).to_numpy(float), "ring", "", colour))
    if context.has("models", "ceiling_lower"):
        marks.append(Marks(own["ceiling_lower"].to_numpy(float), "tick", "Lower ceiling", INK))
    return Plot(
        "modelrois",
        "Models by ROI",
        sentences(
            "Each model's mean fit in each ROI.",
            when(context.has("models", "p_fwe"), f"Filled dots fit at a family-wise p ≤ {ALPHA}."),
            only(len(shown), len(rois), "ROIs", "best"),
            only(len(drawn), len(models), "models", "best"),
        ),
        partial(row_chart, shown, [RowPanel(fit_label(context), marks)]),
    )


def _in_full(context: Context, rois: list[str], models: list[str]) -> Plot:
    panels = [_panel(context, roi, models) for roi in rois[:_MOST_PANELS]]
    names = [*models, *["Weighted sum"] * context.has("modelsums")]
    compared = context.has("modelceilings", "p_fwe") or context.has("modelpairs", "p_fwe")
    return Plot(
        "modelfits",
        "Model fits",
        sentences(
            "Large dots are mean fits.",
            when(
                context.has("models", "ceiling_lower"),
                "The band is the noise ceiling, where the true model would lie.",
            ),
            when(context.has("models", "p_fwe"), f"Filled dots fit at a family-wise p ≤ {ALPHA}."),
            when(
                context.has("modelceilings", "p_fwe"),
                "A line to the band marks a model that falls short of it.",
            ),
            when(
                context.has("modelpairs", "p_fwe"),
                "On the right, a model's dot is joined to arrows at the models that fit worse.",
            ),
            when(
                compared and context.summary["ModelBootstraps"],
                "The marks are for these conditions; the tables answer for new ones.",
            ),
            when(
                context.has("modelsums"),
                "The diamond is the weighted sum, scored on participants who were left out. It is "
                "tested only against the ceiling.",
            ),
            only(len(panels), len(rois), "ROIs", "best"),
            only(len(models), context.table("models")["model"].nunique(), "models", "best"),
        ),
        partial(model_fit_chart, names, panels, fit_label(context, compared=True)),
    )


def _panel(context: Context, roi: str, models: list[str]) -> FitPanel:
    def significant(table: str) -> pd.DataFrame:
        rows = context.table(table, roi=roi)
        return rows[rows["p_fwe"] <= ALPHA]

    each = context.table("modelfits", roi=roi)
    column = "rho_a" if context.has("models", "rho_a") else "correlation"
    fits = [each.loc[each["model"] == model, column] for model in models]
    is_shown = [model in set(significant("models")["model"]) for model in models]
    falls_short = [model in set(significant("modelceilings")["model"]) for model in models]
    if context.has("modelsums"):
        fits.append(context.table("modelsumfits", roi=roi)["correlation"])
        falls_short.append(len(significant("modelsums")) > 0)
    beats = np.zeros((len(fits), len(fits)), bool)
    for first, second, difference in significant("modelpairs")[
        ["model_a", "model_b", "difference"]
    ].to_numpy():
        if first in models and second in models:
            better, worse = (first, second) if difference > 0 else (second, first)
            beats[models.index(better), models.index(worse)] = True
    lower, upper = context.table("models", roi=roi).iloc[0][["ceiling_lower", "ceiling_upper"]]
    marks = (np.array(is_shown), np.array(falls_short), beats)
    return FitPanel(roi, np.array(fits, float), (float(lower), float(upper)), *marks)

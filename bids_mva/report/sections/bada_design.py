"""BADA's factorial effects and its comparison of groups: sentences, tables and figures."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from bids_mva.derivatives.names import file_labels
from bids_mva.report.content import Block, Plot
from bids_mva.report.figures import factor_maps as maps
from bids_mva.report.figures.factor_maps import View
from bids_mva.report.figures.rows import MOST_ROWS, Marks, RowPanel, row_chart
from bids_mva.report.palette import ACCENT, GREY, condition_colours
from bids_mva.report.sections.context import COMPARISON_HEADERS, P_HEADERS, Context
from bids_mva.report.wording import joined, listing, only, sentences, when
from bids_mva.stats.resampling import ALPHA

_MOST_MAPS = 7
_PLANE = (1, 2)


def findings(context: Context) -> Iterator[str]:
    if context.has("effects", "p"):
        table = context.table("effects")
        found = table[table["p_fwe"] <= ALPHA].groupby("effect", sort=False)["roi"]
        places = "; ".join(f"{effect} in {joined(rois, 6)}" for effect, rois in found)
        yield (
            f"Effects at a family-wise p ≤ {ALPHA}, by {context.summary['EffectTest']}: "
            f"{places or 'none'}. This speaks for {context.summary['EffectPopulation']}."
        )
    claims = {
        "whose patterns differ in strength": context.table("comparisons", measure="inertia"),
        "whose geometries differ in shape": context.table("comparisons", measure="geometry"),
        "whose partial scores differ, in either way,": context.table("groups"),
    }
    for claim, table in claims.items():
        pairs = table[table["p_fwe"] <= ALPHA].groupby(["group_a", "group_b"], sort=False)["roi"]
        places = "; ".join(f"{joined(names)} in {joined(rois, 6)}" for names, rois in pairs)
        if len(table):
            yield f"Groups {claim} at a family-wise p ≤ {ALPHA}: {places or 'none'}."
    if context.has("groups"):
        yield "This speaks for new participants from these groups."


def methods(context: Context) -> str:
    effects = context.table("effects")["effect"].unique()
    return sentences(
        when(
            context.has("effects", "p"),
            f"The strength of each effect ({joined(effects)}) was the mean product between its "
            "contrasts' patterns in different runs, per voxel.",
        ),
        context.stated("effects"),
        when(
            context.has("groups"),
            "Groups were compared in each ROI on the products between the conditions' patterns in "
            "different runs. These determine the held-out partial scores, and their trace is the "
            "inertia.",
        ),
        context.stated("inertia", "geometry", "groups"),
    )


def blocks(context: Context) -> Iterator[Block]:
    if context.has("effects", "strength"):
        yield _strengths(context)
        headers = {"roi": "ROI", "effect": "Effect", "df": "df", "n_participants": "Participants"}
        yield listing(
            "Effects of the factors",
            "The smallest p comes first. A strength is 0 on average on noise, and can be negative.",
            context.table("effects").sort_values(["p_fwe", "p"], kind="stable"),
            {**headers, "strength": "Strength", **P_HEADERS},
        )
    if context.has("effectinertia"):
        yield _inertia(context)
        effects = context.table("effectscores")["effect"].unique().tolist()
        labels = file_labels(effects)
        for effect in effects[:_MOST_MAPS]:
            yield _map(context, effect, labels[effect], only(_MOST_MAPS, len(effects), "effects"))
    if context.has("comparisons"):
        yield listing(
            "Strength and shape of the groups",
            "For the inertia, the estimate is the first group's mean less the second's. For the "
            "geometry it is the RV of their mean matrices, which only describes.",
            context.table("comparisons").sort_values(["p_fwe", "p"], kind="stable"),
            COMPARISON_HEADERS,
        )
    if context.has("groups"):
        headers = {"roi": "ROI", "group_a": "First", "group_b": "Second"}
        headers |= {"inertia_a": "Inertia of the first", "inertia_b": "Inertia of the second"}
        yield listing(
            "Groups of participants",
            "Whether the groups' partial scores differ, in size or in shape. The inertias show the "
            "size, and an RV near 1 means the same shape.",
            context.table("groups").sort_values(["p_fwe", "p"], kind="stable"),
            {**headers, "rv": "RV", **P_HEADERS},
        )


def _strengths(context: Context) -> Plot:
    table = context.table("effects").dropna(subset="strength")
    each = context.table("participanteffects")
    wide = each.pivot(index=["roi", "effect"], columns="participant_id", values="strength")
    keys = list(zip(table["roi"], table["effect"], strict=True))
    means, is_found = table["strength"].to_numpy(float), (table["p_fwe"] <= ALPHA).to_numpy()
    marks = [
        Marks(wide.loc[keys].to_numpy(float), "cloud", "Participant", GREY),
        Marks(np.where(is_found, np.nan, means), "ring", "Mean"),
        Marks(np.where(is_found, means, np.nan), "dot", f"Mean, family-wise p ≤ {ALPHA}", ACCENT),
    ]
    return Plot(
        "effects",
        "Strength of each effect",
        sentences(
            "How far each effect's patterns agree between runs, in each ROI. Noise lies around 0.",
            only(MOST_ROWS, len(keys), "rows"),
        ),
        partial(row_chart, [", ".join(key) for key in keys], [RowPanel("Strength", marks)]),
    )


def _inertia(context: Context) -> Plot:
    table = context.table("effectinertia")
    on_noise = 100 * table["df"].to_numpy(float) / (len(context.summary["Conditions"]) - 1)
    whole = [
        Marks(100 * table["share"].to_numpy(float)),
        Marks(on_noise, "tick", "Share of the degrees of freedom", ACCENT),
    ]
    panels = [RowPanel("All dimensions (%)", whole)]
    panels += [
        RowPanel(f"Dimension {d} (%)", [Marks(100 * table[f"dim{d}"].to_numpy(float))])
        for d in (1, 2, 3)
        if f"dim{d}" in table
    ]
    return Plot(
        "effectinertia",
        "Inertia by effect",
        "Each effect's share of the fitted inertia, and of the first dimensions. Noise is shared "
        "out too, about as the degrees of freedom are, so go by the strengths.",
        partial(row_chart, table["effect"].tolist(), panels),
    )


def _map(context: Context, effect: str, label: str, note: str) -> Plot:
    fitted, held_out, runs = (
        context.table("effectscores", effect=effect, kind=kind)
        for kind in ("fixed", "heldout", "run")
    )
    centres = maps.centres(fitted, "level", _PLANE)
    views = [
        View("Fitted", centres),
        View(
            "Held out", maps.centres(held_out, "level", _PLANE), maps.places(runs, "level", _PLANE)
        ),
    ]
    shown = fitted.dropna(axis="columns")
    axes = [f"Dimension {d} of the effect" for d in _PLANE if f"dim{d}" in shown]
    return Plot(
        "effectmap",
        f"Map of the effect {effect}",
        sentences(
            "The levels, with all other effects taken out. Fitted ones lie apart on noise too; "
            "held-out ones then lie near the origin. Small dots are single runs.",
            note,
        ),
        partial(maps.factor_maps, views, axes, condition_colours(centres)),
        {"label": label},
    )

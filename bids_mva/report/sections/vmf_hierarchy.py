"""The hierarchical mixture: each participant's own systems, and the comparison of groups."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from bids_mva.derivatives.schemas.vmf import SHARES
from bids_mva.report.content import Block, Plot
from bids_mva.report.figures import charts, rows
from bids_mva.report.figures.charts import Profile
from bids_mva.report.figures.rows import Marks, RowPanel
from bids_mva.report.palette import DISTINCT
from bids_mva.report.sections.context import INTERVAL_HEADERS, P_HEADERS, Context
from bids_mva.report.wording import joined, listing, only, p_text, percent, sentences, when
from bids_mva.stats.resampling import ALPHA

_MOST_SYSTEMS = 15
_MOST_LINES = 60


def findings(context: Context) -> list[str]:
    if not len(groups := context.table("groups")):
        return []
    found = [
        f"the {row['measure']} of system {row['system']} between {row['group_a']} and "
        f"{row['group_b']} (p = {p_text(row['p_fwe'])})"
        for row in groups[groups["p_fwe"] <= ALPHA].sort_values("p_fwe").to_dict("records")
    ]
    verdict = (
        f"These differ (family-wise p ≤ {ALPHA}): {joined(found)}."
        if found
        else "No system is shown to differ between the groups in size or profile (smallest "
        f"family-wise p = {p_text(groups['p_fwe'].min())})."
    )
    return [sentences(verdict, "The comparison speaks for participants like these.")]


def methods(context: Context) -> str:
    if not context.has("hierarchy"):
        return ""
    noise = (
        "Noise was first added to the quieter participants' estimates until the groups were "
        "equally noisy, and the voxels were selected and the participants' systems fitted again."
        if context.has("participants", "noise_factor")
        else "The groups were assumed to be equally noisy."
    )
    return sentences(
        "A hierarchical mixture, in which each participant has their own weights, and profiles "
        "drawn from a von Mises-Fisher distribution around the group's, was then fitted by "
        "variational EM from the pooled fit. The maps come from this model.",
        when(
            context.has("groups"),
            f"The groups of '{context.summary['GroupColumn']}' were compared in each system's size "
            f"and profile. {noise}",
        ),
        context.stated("size", "profile"),
    )


def blocks(context: Context) -> Iterator[Block]:
    k = context.summary["Systems"]
    if not len(systems := context.table("hierarchy", n_systems=k)):
        return
    yield _profiles(context, systems)
    yield _sizes(context)
    yield listing(
        "Systems of the hierarchical fit",
        "Angles are in degrees. The participants' profiles are drawn towards the group's, so the "
        "mean angle understates how far they truly differ.",
        systems,
        {
            "system": "System",
            "weight": "Mean size",
            "weight_sd": "SD",
            "mean_angle": "Participants' angle to the group",
            "angle_to_pooled": "Angle to the pooled system",
            "preferred": "Highest",
            "selective": "Selective",
        },
    )
    if len(groups := context.table("groups")):
        yield listing(
            "Comparison of the groups",
            sentences(
                "A difference is in shares for a size, and in degrees for a profile.", SHARES
            ),
            groups,
            {
                **{"system": "System", "measure": "Measure", "group_a": "A", "group_b": "B"},
                **{"weight_a": "Size in A", "weight_b": "Size in B", "difference": "Difference"},
                **INTERVAL_HEADERS,
                **P_HEADERS,
            },
        )


def _profiles(context: Context, systems: pd.DataFrame) -> Plot:
    panels = []
    for row in systems.head(_MOST_SYSTEMS).to_dict("records"):
        key = {"n_systems": len(systems), "system": row["system"]}
        profile = context.table("hierarchyprofiles", **key)
        own = context.table("participantprofiles", **key)["value"].to_numpy()
        title = f"System {row['system']}, mean size {percent(row['weight'])}"
        lines = own.reshape(-1, len(profile))[:_MOST_LINES]
        panels.append(Profile(title, profile["value"].to_numpy(), lines))
    return Plot(
        "participantprofiles",
        "Each participant's own profiles",
        sentences(
            "Dots are the group's profile in the hierarchical fit, and each line is one "
            "participant's. Lines agree by construction, so they are no evidence for a system.",
            only(_MOST_LINES, len(context.table("participants")), "participants"),
            only(len(panels), len(systems), "systems"),
        ),
        partial(charts.profiles, panels, profile["condition"].tolist(), context.colours),
    )


def _sizes(context: Context) -> Plot:
    k, people = context.summary["Systems"], context.table("participants")
    sizes = context.table("participantsystems", n_systems=k)["weight"].to_numpy().reshape(k, -1)
    groups = people["group"]
    marks = [Marks(sizes[:, groups.isna()], "ring")] * bool(groups.isna().any())
    for number, name in enumerate(sorted(set(groups.dropna()))):
        colour = DISTINCT[number % len(DISTINCT)]
        marks.append(Marks(sizes[:, groups == name], "ring", str(name), colour))
    panel = RowPanel("Share of the participant's voxels", marks)
    return Plot(
        "participantsystems",
        "Each participant's own sizes",
        sentences(
            "Each ring is one participant.",
            when(
                groups.notna().any(),
                "These are the sizes as fitted, which depend on the noise too; see the comparison "
                "of the groups.",
            ),
        ),
        partial(rows.row_chart, [f"System {s}" for s in range(1, k + 1)], [panel]),
    )

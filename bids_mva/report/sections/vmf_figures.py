"""The figures and tables of the von Mises-Fisher mixture."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from bids_mva.report.content import Block, Plot
from bids_mva.report.figures import charts
from bids_mva.report.figures.canvas import Key
from bids_mva.report.figures.charts import Curves, Null, Profile
from bids_mva.report.palette import GREY, SLATE
from bids_mva.report.sections import vmf_hierarchy, vmf_maps, vmf_space
from bids_mva.report.sections.context import Context
from bids_mva.report.wording import fixed, listing, only, p_text, percent, sentences
from bids_mva.stats.resampling import ALPHA

_MOST_SYSTEMS = 15
_MOST_LINES = 60


def blocks(context: Context) -> Iterator[Block]:
    k = context.summary["Systems"]
    systems = context.table("systems", n_systems=k)
    yield _profiles(context, k)
    if context.has("null"):
        yield _matches(context, k)
        yield _null(context, k)
    yield listing(
        "Systems",
        "Only the family-wise p is corrected for the number of systems; sig is −log10 of the Beta "
        "fit's p.",
        systems.merge(context.table("selectivity")),
        {
            "system": "System",
            "weight": "Weight",
            "consistency": "Consistency",
            "preferred": "Highest",
            "selective": "Selective",
            "part_correlation": "Agreement of parts",
            "category_share": "Agreement of exemplars",
            "p_fwe": "p (family-wise)",
            "p_empirical": "p (empirical)",
            "p_beta": "p (Beta fit)",
            "sig": "sig",
        },
    )
    yield from vmf_space.blocks(context)
    yield from vmf_hierarchy.blocks(context)
    yield from vmf_maps.blocks(context)
    if others := [other for other in context.summary["SystemsTried"] if other != k]:
        yield from _across_sizes(context)
    for other in others:
        for plot in [_profiles, _null][: 1 + context.has("null")]:
            own = plot(context, other)
            title, entities = f"{own.title} with K = {other}", {"scale": str(other)}
            yield replace(own, suffix=f"other{own.suffix}", title=title, entities=entities)


def _shown(context: Context, k: int) -> tuple[pd.DataFrame, str]:
    """The systems that are drawn, with a ``star`` if significant; and a note of any others."""
    systems = context.table("systems", n_systems=k)
    shown = systems.sort_values("consistency", ascending=False, kind="stable").head(_MOST_SYSTEMS)
    stars = np.where(shown[context.summary["VerdictColumn"]] <= ALPHA, " *", "")
    which = "most consistent" if context.has("null") else "largest"
    return shown.assign(star=stars).sort_values("system"), only(len(shown), k, "systems", which)


def _profiles(context: Context, k: int) -> Plot:
    (systems, cut), panels = _shown(context, k), []
    for row in systems.to_dict("records"):
        profile = context.table("profiles", n_systems=k, system=row["system"])
        p = row[context.summary["VerdictColumn"]]
        test = "not tested" if pd.isna(p) else f"p = {p_text(p)}"
        if pd.notna(row["consistency"]):
            test = f"consistency {fixed(row['consistency'])}, {test}"
        title = f"System {row['system']}{row['star']}, weight {percent(row['weight'])}\n{test}"
        panels.append(Profile(title, profile["value"].to_numpy()))
    kind = "the uncorrected Beta p, as published" if context.published else "family-wise"
    return Plot(
        "profiles",
        "Profiles",
        sentences(
            "How each system responds to the conditions. Weight is its share of the voxels"
            + f"; p is {kind}, and a star marks p ≤ 0.05" * context.has("null")
            + ".",
            "A condition has a bar for each part of its blocks." * (context.summary["Split"] > 1),
            cut,
        ),
        partial(charts.profiles, panels, profile["condition"].tolist(), context.colours),
    )


def _matches(context: Context, k: int) -> Plot:
    (systems, cut), panels = _shown(context, k), []
    for number, star in systems[["system", "star"]].to_numpy():
        profile = context.table("profiles", n_systems=k, system=number)
        own = context.table("individuals", n_systems=k, system=number)["value"].to_numpy()
        lines = own.reshape(-1, len(profile))[:_MOST_LINES]
        panels.append(Profile(f"System {number}{star}", profile["value"].to_numpy(), lines))
    return Plot(
        "matches",
        "Each participant's matched profiles",
        sentences(
            "Dots are the pooled profile, and each line is its match in one participant's own fit. "
            "Matching picks the most alike, so lines follow the dots in part on noise too.",
            only(_MOST_LINES, len(context.table("participants")), "participants"),
            cut,
        ),
        partial(charts.profiles, panels, profile["condition"].tolist(), context.colours),
    )


def _null(context: Context, k: int) -> Plot:
    (systems, cut), fit = _shown(context, k), None
    draws = context.table("null", n_systems=k)["consistency"].to_numpy()
    a, b = context.table("models", n_systems=k)[["beta_a", "beta_b"]].to_numpy(float)[0]
    if np.isfinite(a):
        x = np.linspace(
            max(draws.min(), -0.999),
            min(max(draws.max(), systems["consistency"].max()), 0.999),
            200,
        )
        log_density = (
            (a - 1) * np.log((1 + x) / 2) + (b - 1) * np.log((1 - x) / 2) - special.betaln(a, b)
        )
        fit = np.array([x, np.exp(log_density) / 2])
    observed = dict(zip(systems["system"].astype(str), systems["consistency"], strict=True))
    return Plot(
        "null",
        "Null distribution",
        sentences(
            "The consistency of every system of every shuffle, and the observed systems by number. "
            "The family-wise test is stricter than this picture: it compares each with a shuffle's "
            "best system.",
            cut,
        ),
        partial(charts.null_histograms, [Null("Consistency", draws, observed, fit=fit)]),
    )


def _across_sizes(context: Context) -> Iterator[Block]:
    models, k = context.table("models").sort_values("n_systems"), context.summary["Systems"]

    def panel(axis: str, columns: dict[str, Key], counts: bool = False) -> Curves:
        sizes = models["n_systems"].to_numpy()
        lines = {key: (sizes, models[column].to_numpy(float)) for column, key in columns.items()}
        return Curves("", "Number of systems, K", axis, lines, counts)

    observed = Key("Observed", SLATE, "o")
    panels = [
        panel("Held-out log likelihood", {"held_out_likelihood": observed}),
        panel(
            "Mean consistency",
            {"mean_consistency": observed, "null_mean": Key("Shuffled", GREY, "s")},
        ),
        panel("Systems that replicate", {"n_replicated": observed}, counts=True),
    ]
    reading = (
        "More systems help while the likelihood of held-out participants rises. A system "
        "replicates if it is significant, and more like its matches than like any other pooled "
        "system."
    )
    if not context.has("null"):
        panels = panels[:1]
        reading = "More systems help while the likelihood of held-out voxels rises."
    yield Plot("sizes", "Comparison across K", reading, partial(charts.curves, panels))
    pairs = context.table("correspondence")
    swapped = pairs.rename(
        columns={
            "n_systems": "other_n_systems",
            "other_n_systems": "n_systems",
            "system": "other_system",
            "other_system": "system",
        }
    )
    pairs = (
        pd.concat([pairs, swapped])
        .query("n_systems == @k")
        .sort_values(["system", "other_n_systems"])
    )
    yield listing(
        f"The systems of K = {k} at other K",
        "A correlation near 1 means that the system does not depend on K.",
        pairs,
        {
            "system": "System",
            "other_n_systems": "Other K",
            "other_system": "Its match",
            "correlation": "Correlation",
        },
    )

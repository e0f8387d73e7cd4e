"""What DISTATIS says and shows of clusters of participants."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from bids_mva.derivatives.names import file_labels
from bids_mva.report.content import Block, Heading, Plot
from bids_mva.report.figures import factor_maps as maps
from bids_mva.report.figures.factor_maps import View
from bids_mva.report.palette import GREY, condition_colours
from bids_mva.report.sections.context import P_HEADERS, Context
from bids_mva.report.wording import counted, fixed, joined, listing, only, sentences, when
from bids_mva.stats.resampling import ALPHA

_MOST_NAMED = 24


def finding(context: Context) -> str:
    if not context.has("clusters", "p_fwe"):
        return ""
    if not len(found := _found(context)):
        return "The test finds no clusters of participants, which takes a clear gap between them."
    parts = [
        f"{row['n_clusters']:.0f} in {row['roi']} (stability {fixed(row['stability'])})"
        for _, row in found.iterrows()
    ]
    return (
        f"The participants fall into clusters, at a family-wise p ≤ {ALPHA}: {joined(parts, 4)}. "
        "There the compromise mixes different geometries."
    )


def figures(context: Context, most: int) -> Iterator[Block]:
    rois, labels = _found(context)["roi"].tolist(), file_labels(context.table("rois")["roi"])
    if rois:
        yield Heading("Clusters of participants")
    for roi in rois[:most]:
        members = context.table("clustermembers", roi=roi)
        names = "Cluster " + members.set_index("participant_id")["cluster"].astype(int).astype(str)
        entities, cut = {"label": labels[roi]}, only(most, len(rois), "ROIs with clusters")
        points = maps.centres(context.table("rvmap", roi=roi), "participant_id", (1, 2))
        inks = condition_colours(names)
        colours = {person: inks.get(names.get(person), GREY) for person in points}
        yield Plot(
            "clusters",
            f"Clusters in {roi}",
            sentences(
                "The RV map, with one colour for each cluster.",
                when(len(points) > len(names), "Grey participants are in none."),
                "Clusters may also lie apart on later dimensions.",
                cut,
            ),
            partial(
                maps.factor_maps,
                [View("", points, most_named=_MOST_NAMED)],
                ["RV dimension 1", "RV dimension 2"],
                colours,
            ),
            entities,
        )
        if len(context.table("eigenvalues", roi=roi)) > 1:
            yield Plot(
                "clusterviews",
                f"Views by cluster in {roi}",
                "The conditions as each cluster places them, on average, on the map of the "
                "compromise. Lines lead to their places in the compromise.",
                partial(maps.map_tiles, _views(context, roi, names), context.colours),
                entities,
            )


def tables(context: Context) -> Iterator[Block]:
    if not len(found := _found(context)):
        return
    yield listing(
        "Clusters of participants",
        "The separation is the distance between the two sides of the best split, in standard "
        "deviations. A stability of 1 means that subsamples always give the same clusters.",
        found,
        {
            "roi": "ROI",
            "n_clusters": "Clusters",
            "separation": "Separation",
            "null_mean": "Without a gap",
            "stability": "Stability",
            **P_HEADERS,
        },
    )
    members = context.table("clustermembers").sort_values(["roi", "cluster"], kind="stable")
    headers = {"roi": "ROI", "cluster": "Cluster", "participant_id": "Participant"}
    yield listing("Members of the clusters", "", members, {**headers, "stability": "Stability"})


def methods(context: Context) -> str:
    if not context.has("clusters", "p_fwe"):
        return ""
    return sentences(
        "The participants were split in two on what their matrices did not all share, and the gap "
        "between the sides was tested against "
        f"{counted(context.summary['ClusterDraws'], 'simulated gradient')} with no gap"
        f"{when(len(context.table('clusters')) > 1, ', with Bonferroni correction over ROIs')}.",
        when(
            len(_found(context)),
            "Each side was split again while that was significant. Stability was the mean Jaccard "
            "index with the clusters of subsamples of three quarters of the participants.",
        ),
    )


def _found(context: Context) -> pd.DataFrame:
    table = context.table("clusters")
    return table[table["n_clusters"] > 1].sort_values("separation", ascending=False)


def _views(context: Context, roi: str, names: pd.Series) -> list[View]:
    centres = maps.centres(context.table("scores", roi=roi), "condition", (1, 2))
    scores, views = context.table("partialscores", roi=roi), []
    for name, own in scores.groupby(scores["participant_id"].map(names)):
        means = maps.centres(own, "condition", (1, 2))
        title = f"{name} ({counted(own['participant_id'].nunique(), 'participant')})"
        clouds = {condition: np.array([point]) for condition, point in means.items()}
        views.append(View(title, centres, clouds, ties=True))
    return views

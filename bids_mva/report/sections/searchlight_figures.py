"""The figures and tables of the searchlight."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from nibabel.affines import apply_affine

from bids_mva.derivatives.maps import AnyMap, decoded
from bids_mva.report import brains
from bids_mva.report.brains import Caption, Overlay
from bids_mva.report.content import Block, Plot
from bids_mva.report.figures.group_map import GroupVolume, group_map
from bids_mva.report.sections.context import MOST_BRAINS, Context
from bids_mva.report.wording import listing, only, percent, sentences, when
from bids_mva.stats.resampling import ALPHA

_TITLES = {
    "crossnobis": "Crossnobis distance",
    "accuracy": "Accuracy",
    "effect": "Effect of '{}'",
    "model": "Model '{}'",
}
_PLACES = {"volume": "voxels", "surface": "vertices", "grayordinates": "grayordinates"}
_MOST_GROUP_MAPS = 12
_P_HEADERS = {"p_fwe": "p (family-wise, TFCE)", "p_max_t": "p (family-wise, largest t)"}


def map_title(row: Mapping[Any, Any]) -> str:
    return _TITLES[row["measure"]].format(row["name"])


def places_of(context: Context) -> str:
    return _PLACES[context.summary["Geometry"]]


def blocks(context: Context) -> Iterator[Block]:
    maps = context.table("maps")
    tested = maps[maps["p"].notna()].to_dict("records")
    for row in tested[:_MOST_GROUP_MAPS]:
        yield from _of_the_group(context, row)
    if tested:
        headers = {"map": "Map", "n_participants": "Participants", "t": "Largest t"}
        headers |= {"n_significant": f"Significant {places_of(context)}", **_P_HEADERS}
        drawn = when(len(tested) > _MOST_GROUP_MAPS, f"The first {_MOST_GROUP_MAPS} are drawn.")
        reading = sentences("Each map's least p, by either correction.", drawn)
        yield listing("Group maps", reading, _titled(maps), headers)
    if context.has("clusters"):
        yield _clusters(context)
    yield from _of_participants(context)


def _titled(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(map=[*map(map_title, table.to_dict("records"))])


def _shared(context: Context, **entities: str) -> AnyMap | None:
    """Unlike ``Context.maps``, also one that lies in no participant's space."""
    fitting = (
        m for m in context.result.maps if m.shared and entities.items() <= m.entities.items()
    )
    return next(fitting, None)


def _of_the_group(context: Context, row: Mapping[Any, Any]) -> Iterator[Block]:
    label, summary = row["contrast"], context.summary
    t, clusters = _shared(context, contrast=label, stat="t"), _shared(context, seg=label)
    tested = _shared(context, seg="searchlightCoverage")
    assert t and tested
    suffix, title = row["measure"], f"{map_title(row)}: the group's t"
    entities = {"contrast": label} if pd.notna(row["name"]) else {}
    significant = f"where the family-wise p of TFCE is at most {ALPHA}"
    if summary["Geometry"] == "volume":
        reading = sentences(
            f"Student's t, in {summary['GroupSpace']}.",
            f"Colours are full {significant}, and faint elsewhere. The slices meet at the peak of "
            "the largest cluster."
            if clusters
            else "Nothing is significant. The slices meet at the largest t.",
        )
        draw = partial(_draw, t, tested, clusters, summary["GroupSpace"].startswith("MNI152"))
        yield Plot(suffix, title, reading, draw, entities)
    elif context.maps("statmap", **t.entities):
        values = t.flat() * (clusters.flat() > 0) if clusters else t.flat()
        subject = f"Only {significant}." if clusters else "Nothing is significant, so all is shown."
        overlay = Overlay("Group", context.overlay(t, "").anatomy, values)
        opaque = float(values[values > 0].min()) if clusters else None
        yield brains.signed_maps(
            Caption(suffix, title, subject, "", entities), [overlay], "t", opaque
        )


def _draw(t: AnyMap, tested: AnyMap, clusters: AnyMap | None, is_mni: bool) -> Figure:
    def volume(found: AnyMap) -> np.ndarray:
        return np.asarray(decoded(found.encoded()[0]).dataobj)

    affine, values, inside = decoded(t.encoded()[0]).affine, volume(t), volume(tested) > 0
    numbers = volume(clusters) if clusters else np.zeros(values.shape)
    best = np.where(numbers == 1 if clusters else inside, values, -np.inf).argmax()
    peak = tuple(apply_affine(affine, np.unravel_index(best, values.shape)))
    return group_map(GroupVolume(affine, values, inside, numbers > 0, peak, is_mni))


def _clusters(context: Context) -> Block:
    headers = {"map": "Map", "cluster": "Cluster", "size": places_of(context).title()}
    headers |= {"structure": "Structure", "vertex": "Vertex", "x": "x", "y": "y", "z": "z"}
    headers |= {"mean": "Mean at the peak", "t": "t", **_P_HEADERS}
    reading = (
        "Connected significant places, each with its peak in millimetres. TFCE speaks for a "
        "cluster, and the largest t for the peak itself. A mean at a peak is too high, since the "
        "peak was chosen for it."
    )
    return listing("Clusters", reading, _titled(context.table("clusters")), headers)


def _of_participants(context: Context) -> Iterator[Block]:
    chance = context.summary["ChanceAccuracy"]
    for stat, suffix, name in (
        ("crossnobis", "participants", "Distance"),
        ("accuracy", "accuracies", "Accuracy less chance"),
    ):
        maps = context.maps("statmap", contrast="searchlight", stat=stat)
        overlays = [context.overlay(found, found.owner) for found in maps[:MOST_BRAINS]]
        if stat == "accuracy":
            overlays = [_less(overlay, chance, context) for overlay in overlays]
        subject = sentences(
            "In each one's own space, and not tested.",
            when(stat == "accuracy", f"Chance is {percent(chance)}."),
            only(len(overlays), len(maps), "participants"),
        )
        if overlays:
            caption = Caption(suffix, f"Each participant's {_TITLES[stat].lower()}", subject)
            yield brains.signed_maps(caption, overlays, name)


def _less(overlay: Overlay, chance: float, context: Context) -> Overlay:
    """An accuracy may truly be 0, which a distance is only where nothing was searched."""
    assert overlay.values is not None
    distances = context.maps("statmap", contrast="searchlight", stat="crossnobis")
    searched = next(found for found in distances if found.owner == overlay.title).flat() != 0
    return Overlay(overlay.title, overlay.anatomy, (overlay.values - chance) * searched)

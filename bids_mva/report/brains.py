"""Saved maps as a block of a page: slices of volumes, and views of the cortex for surfaces."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bids_mva.derivatives.fileset import damaged
from bids_mva.derivatives.participant import Participant
from bids_mva.errors import DataError
from bids_mva.inputs.cortex_views import CortexViews, vertex_positions
from bids_mva.inputs.geometry import Geometry, Grayordinates, Surface, Volume, spread
from bids_mva.inputs.images import open_image
from bids_mva.inputs.meshes import template_views
from bids_mva.report.content import Block, Plot
from bids_mva.report.figures.companions import companions
from bids_mva.report.figures.cortex import Cortex, cortex_maps
from bids_mva.report.figures.slices import Brain, Labelled, Signed, brain_slices
from bids_mva.report.wording import joined, listing, sentences, when

_HEMISPHERES = {"L": "left hemisphere", "R": "right hemisphere"}
_NO_MESH = (
    "No mesh of this space was among the participant's inputs, and the one that comes with the "
    "program fits only fsaverage. So this is a table; open the saved maps in a surface viewer."
)
_ORIENTATION = "Slices follow the data's own grid; letters mark their sides."
_VIEWS = "Each hemisphere is seen from outside, from inside and from below; sulci are darker."
_NO_SUBCORTEX = "Structures outside the cortex are not drawn; the figure's table has them."


@dataclass(frozen=True)
class Anatomy:
    """What a map is drawn over: flat arrays over ``geometry``, with any T1w image or mesh.

    ``on_template`` says that ``views`` are not the participant's own. In ``regions``, the value k
    is ``region_names[k - 1]``.
    """

    geometry: Geometry
    background: np.ndarray
    analysed: np.ndarray
    t1w: np.ndarray | None = None
    views: CortexViews | None = None
    on_template: bool = False
    regions: np.ndarray | None = None
    region_names: Sequence[str] = ()


@dataclass(frozen=True)
class Overlay:
    title: str
    anatomy: Anatomy
    values: np.ndarray | None


@dataclass(frozen=True)
class Caption:
    """``subject`` says what the maps are; ``colours`` is added where they are drawn."""

    suffix: str
    title: str
    subject: str
    colours: str = ""
    entities: Mapping[str, str] | None = None


def anatomy_of(person: Participant, with_rois: bool = False) -> Anatomy:
    """``with_rois``, the viewer names the ROI under the pointer."""
    geometry = person.geometry
    assert geometry is not None
    positions, background = person.positions(), person.background()
    if person.input == "bold" and np.sum(background < 0) > 0.2 * np.count_nonzero(background):
        # Data without a baseline have a mean image of rounding errors; only its extent is real.
        background = (background != 0).astype(np.float32)
    own = person.cortex_views()
    return Anatomy(
        geometry,
        np.nan_to_num(background),
        spread(np.ones(len(positions), bool), positions, geometry),
        person.anatomy(),
        own or template_views(person.entities.get("space", ""), geometry),
        own is None,
        _roi_numbers(person, positions, geometry) if with_rois else None,
        person.rois,
    )


def read_map(output_dir: Path, paths: Sequence[str]) -> np.ndarray:
    """One map, flat; a surface has a file for each hemisphere."""
    try:
        return open_image([output_dir / path for path in paths]).single()
    except DataError as error:
        raise damaged(output_dir / paths[0], "it cannot be read as an image") from error


def structures(geometry: Geometry) -> dict[str, np.ndarray]:
    """The positions of each hemisphere or CIFTI structure; none for a volume."""
    if isinstance(geometry, Surface):
        return {_HEMISPHERES[side]: own for side, own in vertex_positions(geometry).items()}
    if isinstance(geometry, Grayordinates):
        left, right = (
            geometry.axis.name == f"CIFTI_STRUCTURE_CORTEX_{s}" for s in ("LEFT", "RIGHT")
        )
        kinds = {"left cortex": left, "right cortex": right, "other structures": ~(left | right)}
        return {kind: np.flatnonzero(inside) for kind, inside in kinds.items() if inside.any()}
    return {}


def can_be_drawn(anatomy: Anatomy) -> bool:
    return isinstance(anatomy.geometry, Volume) or anatomy.views is not None


def signed_maps(
    caption: Caption, overlays: Sequence[Overlay], name: str, opaque: float | None = None
) -> Block:
    """Maps on one scale. Colours fade below ``opaque``, or else below a part of the largest."""
    maps = [(overlay, overlay.values) for overlay in overlays if overlay.values is not None]
    sizes = [np.abs(values[np.isfinite(values) & (values != 0)]) for _, values in maps]
    limit = max((float(np.percentile(own, 99.5)) for own in sizes if len(own)), default=1.0)
    limit = float(f"{max(limit, 2 * (opaque or 0)):.2g}")
    return maps_block(caption, overlays, Signed(name, limit, opaque or 0.35 * limit), _ranges(maps))


def label_maps(
    caption: Caption, overlays: Sequence[Overlay], names: Sequence[str], outlined: bool = False
) -> Block:
    """Maps in which the value k stands for ``names[k - 1]``."""
    rows = [
        (overlay.title, part, name, int(count))
        for overlay in overlays
        if overlay.values is not None
        for part, at in _parts(overlay.anatomy.geometry).items()
        for name, count in zip(names, np.bincount(overlay.values[at].astype(int))[1:], strict=False)
        if count
    ]
    table = pd.DataFrame(rows, columns=["Map", "Part", "Label", "Count"])
    if all(overlay.values is None for overlay in overlays):
        table = _ranges([(overlay, overlay.anatomy.background) for overlay in overlays])
    return maps_block(caption, overlays, Labelled(names, outlined), table)


def maps_block(
    caption: Caption, overlays: Sequence[Overlay], scale: Signed | Labelled, table: pd.DataFrame
) -> Block:
    """A figure with ``table`` as its table; or the table alone, for surfaces without a mesh."""
    drawn = [overlay for overlay in overlays if can_be_drawn(overlay.anatomy)]
    if not drawn:
        return listing(caption.title, sentences(caption.subject, _NO_MESH), table)
    if isinstance(drawn[0].anatomy.geometry, Volume):
        draw, how = partial(brain_slices, list(map(_brain, drawn)), scale), _ORIENTATION
    else:
        draw, how = partial(cortex_maps, list(map(_cortex, drawn)), scale), _on_meshes(overlays)
    reading = sentences(caption.subject, caption.colours, how)
    tabulated = partial(_with_table, draw, table)
    return Plot(caption.suffix, caption.title, reading, tabulated, caption.entities or {})


def _roi_numbers(person: Participant, positions: np.ndarray, geometry: Geometry) -> np.ndarray:
    members = [positions[person.roi_features(roi)] for roi in person.rois]
    numbers = np.zeros(geometry.size, np.int16)
    # Small ROIs go on top, so that one that holds them does not hide them.
    for index in sorted(range(len(members)), key=lambda index: -len(members[index])):
        numbers[members[index]] = index + 1
    return numbers


def _ranges(maps: Sequence[tuple[Overlay, np.ndarray]]) -> pd.DataFrame:
    rows = [
        (overlay.title, part, len(own), own.min(), own.mean(), own.max())
        for overlay, values in maps
        for part, at in _parts(overlay.anatomy.geometry).items()
        if len(own := values[at][overlay.anatomy.analysed[at]].astype(float))
    ]
    return pd.DataFrame(rows, columns=["Map", "Part", "Analysed", "Smallest", "Mean", "Largest"])


def _parts(geometry: Geometry) -> Mapping[str, np.ndarray | slice]:
    return {"volume": slice(None)} if isinstance(geometry, Volume) else structures(geometry)


def _brain(overlay: Overlay) -> Brain:
    own = overlay.anatomy
    assert isinstance(own.geometry, Volume)
    arrays = (own.background, own.analysed, overlay.values, own.t1w, own.regions)
    return Brain(overlay.title, own.geometry, *arrays, own.region_names)


def _cortex(overlay: Overlay) -> Cortex:
    anatomy, sides = overlay.anatomy, list(vertex_positions(overlay.anatomy.geometry))
    assert anatomy.views is not None
    values = np.zeros(anatomy.geometry.size) if overlay.values is None else overlay.values
    return Cortex(overlay.title, anatomy.views, sides[0] + sides[-1], values)


def _on_meshes(overlays: Sequence[Overlay]) -> str:
    anatomies = [overlay.anatomy for overlay in overlays if overlay.anatomy.views]
    lacking = [overlay.title for overlay in overlays if not overlay.anatomy.views]
    return sentences(
        _VIEWS,
        "The mesh is fsaverage5, and only values at its vertices are drawn."
        if any(anatomy.on_template for anatomy in anatomies)
        else "Each mesh is a participant's own.",
        when("other structures" in structures(anatomies[0].geometry), _NO_SUBCORTEX),
        when(lacking, f"No mesh is on hand for {joined(lacking, 6)}."),
    )


def _with_table(draw: Callable[[], Figure], table: pd.DataFrame) -> Figure:
    figure = draw()
    companions(figure).table = table
    return figure

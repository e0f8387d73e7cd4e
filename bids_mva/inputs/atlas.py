"""Turns an atlas into named regions on a participant's grid."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

import nibabel as nib
import numpy as np

from bids_mva.errors import DataError, listing, unknown_name
from bids_mva.inputs import limits
from bids_mva.inputs.atlas_files import find_atlas
from bids_mva.inputs.geometry import Geometry, Surface, Volume
from bids_mva.inputs.images import Image, hemisphere_of, open_image, reading
from bids_mva.inputs.label_tables import LabelTable, is_no_region, side_in_name
from bids_mva.inputs.placement import Placer
from bids_mva.inputs.region_names import region_names, table_to_write, volume_names
from bids_mva.inputs.sampling import voxel_centres
from bids_mva.inputs.text import file_size
from bids_mva.inputs.thresholds import threshold_on_scale

_PLAIN_BACKGROUND = ("???", "unknown", "background", "medial_wall")
_LEAST_ON_ITS_SIDE = 0.75


@dataclass(frozen=True)
class Region:
    """``label`` is what the atlas calls it, and ``name`` is that made distinct.

    ``positions`` may be none on the participant's grid.
    """

    name: str
    label: str
    key: int
    positions: np.ndarray
    has_namesake: bool


@dataclass(frozen=True)
class Atlas:
    """``walls`` are the labels that were left out, other than the plainest for the background.

    ``remedy`` says how to name the regions, where they have only numbers.
    """

    regions: Sequence[Region]
    walls: Sequence[str] = ()
    remedy: str = ""

    def has(self, name: str) -> bool:
        return any(region.name == name for region in self.regions)

    def matching(self, pattern: str) -> list[Region]:
        """By name, by a label that several share, with wildcards, or else by number."""
        regions = self.regions
        found = (
            [region for region in regions if region.name == pattern]
            or [
                region
                for region in regions
                if fnmatchcase(region.name, pattern)
                or (region.has_namesake and fnmatchcase(region.label, pattern))
            ]
            or [region for region in regions if region.label == pattern]
        )
        numbered = [region for region in regions if str(region.key) == pattern]
        if not found and len(numbered) != 1:
            names = [region.name for region in regions]
            raise DataError(
                f"--atlas: {unknown_name('region', pattern, names)} {self.remedy}".strip()
            )
        return found or [replace(numbered[0], name=pattern)]


def read_atlas(placer: Placer, request: str, threshold: float | None) -> Atlas:
    """A name that both hemispheres' files use gets the prefix ``L_`` or ``R_``."""
    found = find_atlas(placer, request)
    placer.sources += found.paths
    if len(found.paths) == 1:
        sides = {"": _regions(placer, found.paths[0], found.space, threshold)}
    else:
        sides = {
            hemisphere_of(path): _regions(placer, path, found.space, threshold)
            for path in sorted(found.paths, key=hemisphere_of)
        }
    uses = Counter(region.name for regions in sides.values() for region in regions)
    every = [
        replace(region, name=f"{hemi}_{region.name}") if uses[region.name] > 1 else region
        for hemi, regions in sides.items()
        for region in regions
    ]
    regions = [region for region in every if not is_no_region(region.label)]
    first = found.paths[0]
    limits.check_limit(first, len(regions), limits.ROIS, "regions", "Is it a label image?")
    if not regions:
        raise DataError(f"{first} has no label above 0. Check the atlas.")
    if len(sides) < len(found.paths) or len({region.name for region in regions}) < len(regions):
        raise DataError(
            f"{listing(found.paths)} must be one file a hemisphere, with names that stay distinct "
            "after L_ and R_. Narrow the pattern, or rename the regions."
        )
    walls = [region.label for region in every if is_no_region(region.label)]
    walls = [label for label in walls if label.lower() not in _PLAIN_BACKGROUND]
    has_names = any(region.label != str(region.key) for region in regions)
    return Atlas(regions, walls, "" if has_names else _how_to_name(first))


def _how_to_name(path: Path) -> str:
    return (
        f"To name the regions, write {table_to_write(path)} with the columns index and name, or "
        "put the atlas's own table of labels beside it."
    )


def _regions(
    placer: Placer, path: Path, space: str | None, threshold: float | None
) -> list[Region]:
    target = placer.target
    geometry, labels, embedded, n_volumes = _read_labels(placer, path, threshold)
    placed = placer.place(path, labels, geometry, space)
    keys = np.unique(labels[labels > 0]).tolist()
    limits.check_limit(path, len(keys), 2 * limits.ROIS, "labels", "Is it a label image?")
    table = LabelTable(embedded)
    if not (isinstance(geometry, Surface) and embedded):
        described = range(1, n_volumes + 1) if n_volumes > 1 else keys
        table = region_names(placer, path, described, embedded)
    if n_volumes > 1 and not table.names:
        table = volume_names(placer, path, n_volumes)
    if unnamed := [key for key in keys if key not in table.names]:
        target.warnings.append(
            f"{path.name}: no table has the labels {listing(unnamed)}, so these regions are named "
            f"by their number. {_how_to_name(path)}"
        )
    if isinstance(geometry, Volume) and (space or target.space_of_voxels).startswith("MNI"):
        target.warnings.extend(_sides_warnings(path, geometry, labels, table))
    # One participant's atlas may lack a label, and its namesake must keep the name it has in all.
    is_personal = not embedded and "hemi-" not in path.name and target.files.id in str(path)
    rivals = sorted({*keys, *(key for key in table.names if is_personal and key > 0)})
    distinct = table.distinct(rivals)
    order = np.argsort(placed, kind="stable")
    bounds = np.searchsorted(placed[order], [[key, key + 1] for key in keys])
    return [
        Region(distinct[key], label, key, order[start:end], distinct[key] != label)
        for key, (start, end) in zip(keys, bounds, strict=True)
        for label in [table.names.get(key) or str(key)]
    ]


def _read_labels(
    placer: Placer, path: Path, threshold: float | None
) -> tuple[Geometry, np.ndarray, dict[int, str], int]:
    """The geometry, its labels, their names if the file holds any, and its number of volumes."""
    if path.suffix == ".annot":
        file_size(path)
        with reading(path):
            keys, _, annotated = nib.freesurfer.read_annot(path)
        names = {key + 1: name.decode() for key, name in enumerate(annotated)}
        return Surface({hemisphere_of(path): len(keys)}), keys + 1, names, 1
    image = open_image([path])
    if image.n_frames > 1 and threshold is not None and path.suffix != ".gii":
        return image.geometry, _most_probable(placer, image, threshold), {}, image.n_frames
    if image.n_frames > 1:
        raise DataError(f"{path} has a volume for each region. Give --roi-threshold to use it.")
    values = np.nan_to_num(image.single(), posinf=0, neginf=0)
    if np.abs(values - np.rint(values)).max() > 1e-3 or np.abs(values).max() > 1e9:
        raise DataError(
            f"{path} holds values that are not whole numbers, so it is not a label image. Resample "
            "labels by nearest neighbour; for a probability map use --roi and --roi-threshold."
        )
    return image.geometry, np.rint(values).astype(np.int32), image.label_names(), 1


def _most_probable(placer: Placer, image: Image, threshold: float) -> np.ndarray:
    """The volume, from 1, in which each voxel is highest; 0 where none is above the threshold."""
    best, labels = np.full(image.geometry.size, -np.inf), np.zeros(image.geometry.size, int)
    lowest = 0.0
    for number, frame in enumerate((f for some in image.frames() for f in some), start=1):
        labels[frame > best] = number
        best, lowest = np.fmax(best, frame), np.fmin.reduce(frame, initial=lowest)
    threshold = threshold_on_scale(placer, image.paths[0], threshold, float(lowest), best.max())
    return np.where(best > threshold, labels, 0)


def _sides_warnings(path: Path, grid: Volume, labels: np.ndarray, table: LabelTable) -> list[str]:
    """A shifted table, or an atlas with one label for both sides, names the wrong hemisphere."""
    sides = {key: side for key, name in table.names.items() if (side := side_in_name(name))}
    positions = np.flatnonzero(np.isin(labels, list(sides)))
    keys, region = np.unique(labels[positions], return_inverse=True)
    is_right = voxel_centres(grid, positions)[:, 0] > 0
    right_shares = np.bincount(region, is_right) / np.bincount(region)
    astray = [
        table.names[key]
        for key, share in zip(keys.tolist(), right_shares, strict=True)
        if (share if sides[key] == "R" else 1 - share) < _LEAST_ON_ITS_SIDE
    ]
    if 2 * len(astray) <= len(keys):
        return []
    return [
        f"{path.name}: {len(astray)} of the {len(keys)} regions that are named for a hemisphere "
        f"lie partly or wholly in the other, such as '{astray[0]}'. Check the table of labels, and "
        "whether the atlas has one label for both sides."
    ]

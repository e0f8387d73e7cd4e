"""Reads images of every format as frames over a geometry. NIfTI is streamed."""

import html
import logging
import math
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

import nibabel as nib
import numpy as np
from isal import igzip, isal_zlib
from nibabel.cifti2 import Cifti2HeaderError
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError, ImageDataError

from bids_mva.errors import DataError, listing
from bids_mva.inputs import limits
from bids_mva.inputs.cifti import open_cifti
from bids_mva.inputs.geometry import Geometry, Surface, Volume, grayordinates_of
from bids_mva.inputs.names import parse_entities
from bids_mva.inputs.templates import FSAVERAGE_VERTICES
from bids_mva.inputs.text import file_size

VOLUME_EXTENSIONS = (".nii", ".nii.gz")
CIFTI_EXTENSIONS = (".dtseries.nii", ".dscalar.nii", ".dlabel.nii")
IMAGE_EXTENSIONS = (*VOLUME_EXTENSIONS, ".func.gii", ".shape.gii", ".label.gii", *CIFTI_EXTENSIONS)
_BYTES_PER_READ = 1 << 20
_CIFTI_TILE = (32, 512)
_EXTENSION = re.compile(
    r"(\.(d?label|d?scalar|dtseries|func|shape))?"
    r"\.(nii|gii|mg[hz]|annot|img|hdr|HEAD|BRIK|[tc]sv|txt|xml|lut|ctab)(\.gz)?$"
)
_OF_SURFACES = (".gii", ".annot", ".mgh", ".mgz")
# The two files of an image: its header, and where its voxels may be.
_PAIRS = {".hdr": (".img",), ".HEAD": (".BRIK", ".BRIK.gz")}
_READ_ERRORS: tuple[Any, ...] = (
    *(ImageFileError, HeaderDataError, ImageDataError, ExpatError, zlib.error, isal_zlib.error),
    *(ParseError, Cifti2HeaderError),
    *(EOFError, OSError, ValueError, KeyError, IndexError, TypeError, OverflowError),
)

logging.getLogger("nibabel.global").setLevel(logging.CRITICAL)


@dataclass(frozen=True)
class Image:
    """One file, or one for each hemisphere. Opening reads no more than the header of a volume."""

    paths: tuple[Path, ...]
    geometry: Geometry
    n_frames: int

    def frames(self) -> Iterator[np.ndarray]:
        """The values in order, as arrays of shape (some frames, all positions)."""
        if isinstance(self.geometry, Surface):
            yield np.hstack([_surface_frames(path) for path in self.paths])
            return
        with reading(self.paths[0]):
            if dense := open_cifti(self.paths[0]):
                yield from _cifti_frames(np.asarray(dense.proxy).reshape(dense.shape, order="F"))
                return
            image: Any = nib.load(self.paths[0])
            if isinstance(image, nib.Nifti1Image):
                yield from _stream(self.paths[0], image.dataobj, self.geometry.size, self.n_frames)
            else:
                yield np.asarray(image.dataobj).reshape(self.geometry.size, -1, order="F").T

    def frame_names(self) -> list[str]:
        """The names of CIFTI's or GIFTI's maps, or of AFNI's sub-bricks; none for other files."""
        with reading(self.paths[0]):
            if dense := open_cifti(self.paths[0]):
                return dense.map_names()
            image: Any = nib.load(self.paths[0])
            if isinstance(image, nib.GiftiImage):
                names = [array.meta.get("Name", "") for array in image.darrays]
            else:
                names = _afni_names(image.header)
        return names if len(names) == self.n_frames and any(names) else []

    def label_names(self) -> dict[int, str]:
        """The table of labels within a CIFTI or GIFTI file."""
        with reading(self.paths[0]):
            if self.paths[0].suffix == ".gii":
                image: Any = nib.load(self.paths[0])
                return image.labeltable.get_labels_as_dict()
            dense = open_cifti(self.paths[0])
            return dense.label_names() if dense else {}

    def single(self) -> np.ndarray:
        """The one frame of a map, a mask or a scan."""
        self.check_single()
        (frames,) = self.frames()
        return frames[0]

    def check_single(self) -> None:
        if self.n_frames != 1:
            raise DataError(
                f"{self.paths[0]} has {self.n_frames} volumes where one is expected. Average "
                "them, or save the one that you mean as a file of its own."
            )


def open_image(paths: Sequence[Path]) -> Image:
    for path in paths:
        file_size(path)
    if all(map(is_surface, paths)):
        return _open_hemispheres(paths)
    if len(paths) > 1:
        raise DataError(
            f"{listing(paths)} are not all surfaces, so they are not the hemispheres of one image. "
            "Give one file for both."
        )
    return _open_file(paths[0])


def is_surface(path: Path) -> bool:
    """FreeSurfer saves a hemisphere's values as a volume with one row of voxels.

    In NIfTI, where a row cannot be so long, it folds the row in two dimensions.
    """
    if path.suffix in (".gii", ".annot"):
        return True
    if path.suffix not in _OF_SURFACES and path.name[:3] not in ("lh.", "rh."):
        return False
    grid = _open_file(path).geometry
    if not isinstance(grid, Volume) or grid.shape[1] > 1:
        return False
    return grid.shape[2] == 1 or grid.size in FSAVERAGE_VERTICES


def other_files(path: Path) -> list[Path]:
    """Of an image whose header and voxels are two files, the one that ``path`` is not."""
    for header, voxels in _PAIRS.items():
        if path.suffix == header:
            places = [path.with_suffix(ending) for ending in voxels]
            return [next(filter(os.path.lexists, places), places[0])]
        if path.name.endswith(voxels):
            return [path.with_name(stem_of(path) + header)]
    return []


def stem_of(path: Path) -> str:
    """The name without the extension of an image or a table. Other dots stay: ``lh.aparc``."""
    return _EXTENSION.sub("", path.name)


def _open_file(path: Path) -> Image:
    for part in (path, *other_files(path)):
        file_size(part)
    with reading(path):
        geometry: Geometry
        if dense := open_cifti(path):
            geometry, dtype = grayordinates_of(dense.models), dense.proxy.dtype
            n_frames, n_positions = dense.shape
            if n_positions != geometry.size:
                raise ValueError("its header lists another number of grayordinates than it holds")
        else:
            image: Any = nib.load(path)
            shape = tuple(int(length) for length in image.shape)
            geometry, dtype = _volume(image, shape), image.get_data_dtype()
            n_frames = math.prod(shape[3:])
    remedy = "Its header may be damaged."
    limits.check_limit(path, geometry.size, limits.VOXELS_IN_VOLUME, "voxels", remedy)
    limits.check_limit(path, n_frames, limits.VOLUMES, "volumes", remedy)
    _check_content(path, dtype, geometry.size * n_frames)
    return Image((path,), geometry, n_frames)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turns the many errors of a damaged image into one that names the file."""
    try:
        yield
    except PermissionError:
        raise
    except _READ_ERRORS as error:
        raise DataError(
            f"{path} cannot be read as an image ({error}). It may be cut short or damaged: copy "
            "or download it again."
        ) from error


def loose_entities(path: Path) -> dict[str, str]:
    """Of a name that need not end with a suffix, such as ``aal_space-MNI152NLin6Asym.nii``."""
    return parse_entities(path.name.partition(".")[0].split("_"))


def named_hemisphere(path: Path) -> str | None:
    """By BIDS's entity, or as FreeSurfer and Workbench name it: ``lh.aparc``, ``atlas.L.32k``."""
    sides, parts = {"lh": "L", "rh": "R"}, path.name.split(".")
    if path.suffix in _OF_SURFACES:
        sides |= {"L": "L", "R": "R"}
    named = (sides.get(part) for part in (parts if path.suffix in _OF_SURFACES else parts[:1]))
    return loose_entities(path).get("hemi") or next(filter(None, named), None)


def hemisphere_of(path: Path) -> str:
    hemi = named_hemisphere(path)
    if hemi not in ("L", "R"):
        raise DataError(
            f"{path} names no hemisphere. Start its name with lh. or rh., or put hemi-L or "
            "hemi-R in it."
        )
    return hemi


def _volume(image: Any, shape: tuple[int, ...]) -> Volume:
    affine = np.asarray(image.affine, dtype=float)
    if min(shape) < 1 or not np.isfinite(affine).all() or np.linalg.matrix_rank(affine) < 4:
        raise ValueError("its header gives no valid grid")
    code = int(image.header["sform_code"]) if isinstance(image, nib.Nifti1Pair) else 0
    return Volume((*shape, 1, 1)[:3], affine, code or 2)


def _afni_names(header: Any) -> list[str]:
    """From a .HEAD file, or from the attributes that AFNI adds to a NIfTI header."""
    if isinstance(header, nib.brikhead.AFNIHeader):
        return header.get_volume_labels() or []
    for extension in getattr(header, "extensions", ()):
        text = extension.content.decode(errors="replace")
        if found := re.search(r'atr_name="BRICK_LABS"[^>]*>([^<]*)<', text):
            return html.unescape("".join(re.findall(r'"([^"]*)"', found[1]))).split("~")
    return []


def _check_content(path: Path, dtype: np.dtype, n_values: int) -> None:
    if dtype.kind not in "iuf":
        raise DataError(f"{path} holds values of the type {dtype}. They must be real numbers.")
    data = other_files(path)[0] if path.suffix in _PAIRS else path
    most = file_size(data) * (limits.COMPRESSION if data.suffix in (".gz", ".mgz") else 1)
    if n_values * dtype.itemsize > most:
        raise DataError(
            f"{path} is too small for the {n_values:,} values that its header gives. It is cut "
            "short or damaged: copy or download it again."
        )


def _stream(path: Path, proxy: Any, n_voxels: int, n_frames: int) -> Iterator[np.ndarray]:
    frame_bytes = n_voxels * proxy.dtype.itemsize
    step = max(1, _BYTES_PER_READ // frame_bytes)
    with igzip.open(path, "rb") if path.suffix == ".gz" else path.open("rb") as file:
        file.seek(proxy.offset)
        for start in range(0, n_frames, step):
            count = min(step, n_frames - start)
            content = file.read(count * frame_bytes)
            if len(content) < count * frame_bytes:
                raise EOFError(f"it ends before volume {start + count} of {n_frames}")
            values = np.frombuffer(content, proxy.dtype).reshape(count, n_voxels)
            scaled = proxy.slope != 1 or proxy.inter != 0
            yield values * float(proxy.slope) + float(proxy.inter) if scaled else values
        file.read(1)  # reaches the checksum, which gzip then verifies


def _cifti_frames(values: np.ndarray) -> Iterator[np.ndarray]:
    """On disk each grayordinate's frames lie together. Tiles turn them within the cache."""
    n_frames, width = _CIFTI_TILE
    for start in range(0, len(values), n_frames):
        some = values[start : start + n_frames]
        turned = np.empty(some.shape, some.dtype)
        for column in range(0, some.shape[1], width):
            turned[:, column : column + width] = some[:, column : column + width]
        yield turned


def _open_hemispheres(paths: Sequence[Path]) -> Image:
    ordered = sorted(paths, key=hemisphere_of)
    shapes = {hemisphere_of(path): _surface_frames(path).shape for path in ordered}
    lengths = {n_frames for n_frames, _ in shapes.values()}
    if len(shapes) < len(paths) or len(lengths) > 1:
        raise DataError(f"{listing(paths)} must be one file a hemisphere, all of the same length.")
    geometry = Surface({hemi: n_vertices for hemi, (_, n_vertices) in shapes.items()})
    return Image(tuple(ordered), geometry, lengths.pop())


def _surface_frames(path: Path) -> np.ndarray:
    if path.suffix != ".gii":
        return np.vstack(list(_open_file(path).frames()))
    with reading(path):
        image: Any = nib.load(path)
        return np.vstack([np.atleast_2d(array.data.T) for array in image.darrays])

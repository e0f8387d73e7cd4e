"""Takes an image's values at the positions of another geometry. Shapes are never just matched."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from bids_mva.errors import DataError
from bids_mva.inputs import limits
from bids_mva.inputs.geometry import Geometry, Grayordinates, Surface, Volume
from bids_mva.inputs.images import Image

_FWHM_IN_SD = np.sqrt(8 * np.log(2))


def read_series(
    image: Image,
    target: Geometry,
    positions: np.ndarray,
    kept: np.ndarray | None = None,
    fwhm: float | None = None,
) -> np.ndarray:
    """The ``kept`` frames at ``positions`` of ``target``, as float32 (frames, positions).

    A volume on another grid is interpolated linearly, and is NaN outside its field of view.
    """
    kept = np.ones(image.n_frames, dtype=bool) if kept is None else kept
    check_series(image, target, len(positions), fwhm)
    series = np.empty((int(kept.sum()), len(positions)), dtype=np.float32)
    for row, values in zip(series, read_frames(image, target, positions, kept, fwhm), strict=True):
        row[:] = values
    return series


def read_frames(
    image: Image, target: Geometry, positions: np.ndarray, kept: np.ndarray, fwhm: float | None
) -> Iterator[np.ndarray]:
    """The rows of ``read_series``, one at a time."""
    sample = _sampler(image.geometry, target, positions)
    frames = (frame for some in image.frames() for frame in some)
    for frame, wanted in zip(frames, kept, strict=True):
        if wanted:
            with np.errstate(over="ignore", invalid="ignore"):
                values = sample(_smooth(frame, image.geometry, fwhm) if fwhm else frame)
                values = values.astype(np.float32, copy=False)
            yield values


def check_series(image: Image, target: Geometry, n_positions: int, fwhm: float | None) -> None:
    """Raise what ``read_series`` would, from the header alone."""
    path, is_volume = image.paths[0], isinstance(image.geometry, Volume)
    count, remedy = n_positions * image.n_frames, "Give a brain mask, or a coarser grid."
    limits.check_limit(path, count, limits.VALUES_IN_RUN, "values in the mask", remedy)
    if fwhm and not is_volume:
        raise DataError(f"{path} is a surface, and --smoothing-fwhm smooths only volumes.")
    if not image.geometry.matches(target) and not (is_volume and isinstance(target, Volume)):
        raise DataError(
            f"{path} has other vertices than the participant's first image. Give all in one "
            "space and density, or choose some with --bids-filter-file."
        )


def nearest_values(name: str, values: np.ndarray, source: Geometry, target: Geometry) -> np.ndarray:
    """A mask's or atlas's ``values`` at every position of ``target``, and 0 where it has none."""
    if source.matches(target):
        return values
    if isinstance(source, Volume) and isinstance(target, Volume):
        mapping = np.linalg.inv(source.affine) @ target.affine
        volume = ndimage.affine_transform(
            source.unflatten(values),
            mapping,
            output_shape=target.shape,
            order=0,
            mode="grid-constant",
        )
        return volume.ravel(order="F")
    if _share_meshes(source, target):
        structures = sorted({*_meshes(source), *_meshes(target)})
        ours, theirs = _sites(source, structures), _sites(target, structures)
        order = np.argsort(ours)
        nearest = order[np.minimum(np.searchsorted(ours[order], theirs), len(ours) - 1)]
        return np.where(ours[nearest] == theirs, values[nearest], 0)
    raise DataError(
        f"{name} is {_format(source)}, and the data are {_format(target)}. Give masks and labels "
        "in the format and space of the data."
    )


def voxel_centres(grid: Volume | Grayordinates, positions: np.ndarray | None = None) -> np.ndarray:
    """The millimetres (voxels, 3) of a volume's ``positions``, or of all voxels."""
    if isinstance(grid, Grayordinates):
        return apply_affine(grid.axis.affine, grid.axis.voxel[grid.axis.volume_mask])
    positions = np.arange(grid.size) if positions is None else positions
    voxels = np.unravel_index(positions, grid.shape, order="F")
    return apply_affine(grid.affine, np.stack(voxels, axis=1))


def values_at(values: np.ndarray, source: Volume, points: np.ndarray, order: int) -> np.ndarray:
    """At ``points`` (n, 3) in millimetres: the nearest value, or with ``order`` 1 a linear mean."""
    voxels = apply_affine(np.linalg.inv(source.affine), points).T
    return ndimage.map_coordinates(
        source.unflatten(values), voxels, order=order, mode="grid-constant"
    )


def _sampler(
    source: Geometry, target: Geometry, positions: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    if source.matches(target):
        return partial(np.take, indices=positions)
    assert isinstance(source, Volume) and isinstance(target, Volume)
    mapping = np.linalg.inv(source.affine) @ target.affine
    voxels = np.array(np.unravel_index(positions, target.shape, order="F"))
    # Rounded, so that a voxel on the very edge of the grid does not fall just outside it.
    coordinates = (mapping[:3, :3] @ voxels + mapping[:3, 3:]).round(4)
    return lambda frame: ndimage.map_coordinates(
        source.unflatten(frame.astype(np.float32)), coordinates, order=1, cval=np.nan
    )


def _smooth(frame: np.ndarray, geometry: Geometry, fwhm: float) -> np.ndarray:
    """As nilearn's ``smooth_img``, except that a NaN stays one."""
    assert isinstance(geometry, Volume)
    finite = np.isfinite(frame)
    sigmas = fwhm / _FWHM_IN_SD / np.linalg.norm(geometry.affine[:3, :3], axis=0)
    volume = geometry.unflatten(np.where(finite, frame, 0).astype(np.float32))
    return np.where(finite, ndimage.gaussian_filter(volume.T, sigmas[::-1]).ravel(), np.nan)


def _meshes(geometry: Geometry) -> dict[str, int]:
    if isinstance(geometry, Surface):
        sides = {"L": "CIFTI_STRUCTURE_CORTEX_LEFT", "R": "CIFTI_STRUCTURE_CORTEX_RIGHT"}
        return {sides[hemi]: count for hemi, count in geometry.vertices.items()}
    return dict(geometry.axis.nvertices) if isinstance(geometry, Grayordinates) else {}


def _share_meshes(source: Geometry, target: Geometry) -> bool:
    ours, theirs = _meshes(source), _meshes(target)
    shared = ours.keys() & theirs.keys()
    grids = [g.axis.affine for g in (source, target) if isinstance(g, Grayordinates)]
    grids = [affine for affine in grids if affine is not None]
    same_grid = len(grids) < 2 or np.allclose(grids[0], grids[1], atol=1e-3)
    overlap = bool(shared) or len(grids) == 2  # an atlas of the subcortex may have no mesh
    return overlap and same_grid and all(ours[name] == theirs[name] for name in shared)


def _sites(geometry: Geometry, structures: Sequence[str]) -> np.ndarray:
    """A number for each position: from its structure and vertex, or from its voxel."""
    if not isinstance(geometry, Grayordinates):
        meshes = _meshes(geometry).items()
        return np.concatenate([(structures.index(name) << 32) + np.arange(n) for name, n in meshes])
    axis = geometry.axis
    sites = -1 - axis.voxel.astype(np.int64) @ [1, 1 << 20, 1 << 40]
    for name in axis.nvertices:
        on_mesh = axis.name == name
        sites[on_mesh] = (structures.index(name) << 32) + axis.vertex[on_mesh]
    return sites


def _format(geometry: Geometry) -> str:
    if isinstance(geometry, Volume):
        return "a volume"
    return f"on surfaces of {' and '.join(map(str, _meshes(geometry).values()))} vertices"

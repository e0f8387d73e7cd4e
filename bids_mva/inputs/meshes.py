"""The meshes that surface and CIFTI data can be drawn on: a participant's own, or fsaverage5."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from bids_mva.inputs.cortex_views import CortexViews, Mesh, cortex_views, vertex_positions
from bids_mva.inputs.geometry import Geometry, Surface
from bids_mva.inputs.images import reading
from bids_mva.inputs.spaces import OWN_SPACES, Target, named_space
from bids_mva.inputs.templates import FSAVERAGE_VERTICES
from bids_mva.inputs.text import file_size

_BEST_FIRST = ("midthickness", "pial", "white", "smoothwm", "inflated")
FSAVERAGE5_VERTICES = 10_242


@dataclass(frozen=True)
class MeshFiles:
    """``paths`` holds each hemisphere's candidates, the best first."""

    paths: Mapping[str, Sequence[Path]]
    geometry: Geometry

    def views(self) -> CortexViews | None:
        """None unless each hemisphere has a mesh with as many vertices as the data."""
        meshes = {}
        for hemisphere, positions in vertex_positions(self.geometry).items():
            candidates = map(_solid_mesh, self.paths[hemisphere])
            fitting = next((m for m in candidates if len(m.points) == len(positions)), None)
            if fitting is None:
                return None
            meshes[hemisphere] = fitting
        return cortex_views(meshes, self.geometry)


def find_meshes(target: Target) -> MeshFiles | None:
    spaces = (None, *OWN_SPACES) if target.space in ("fsnative", "native") else (target.space,)
    files = [
        file
        for suffix in _BEST_FIRST
        for file in target.files.own
        if (file.suffix, file.extension) == (suffix, ".surf.gii")
        and named_space(file.entities) in spaces
        and not target.on_other_anatomy(file.entities)
    ]
    paths = {
        hemisphere: [file.path for file in files if file.entities.get("hemi") == hemisphere]
        for hemisphere in vertex_positions(target.geometry)
    }
    return MeshFiles(paths, target.geometry) if paths and all(paths.values()) else None


def template_views(space: str, geometry: Geometry) -> CortexViews | None:
    """On fsaverage5, which nilearn's package holds; None for data in any other space."""
    if not space.startswith("fsaverage") or not isinstance(geometry, Surface):
        return None
    if not all(
        count in FSAVERAGE_VERTICES and count >= FSAVERAGE5_VERTICES
        for count in geometry.vertices.values()
    ):
        return None
    return _on_fsaverage5(tuple(geometry.vertices.items()))


def fsaverage5_files(hemisphere: str) -> tuple[Path, ...]:
    """The pial and the white surface, which nilearn's package holds."""
    from nilearn.datasets import fetch_surf_fsaverage  # a slow import, which volumes never need

    files, side = fetch_surf_fsaverage("fsaverage5"), {"L": "left", "R": "right"}[hemisphere]
    return tuple(Path(files[f"{surface}_{side}"]) for surface in ("pial", "white"))


@cache
def _on_fsaverage5(vertices: tuple[tuple[str, int], ...]) -> CortexViews:
    meshes = {}
    for hemisphere in "LR":
        pial, white = map(read_mesh, fsaverage5_files(hemisphere))
        meshes[hemisphere] = Mesh((pial.points + white.points) / 2, pial.faces)
    return cortex_views(meshes, Surface(dict(vertices)))


def read_mesh(path: Path) -> Mesh:
    """From GIFTI, or from FreeSurfer's own format."""
    file_size(path)
    with reading(path):
        if path.name.endswith((".gii", ".gii.gz")):
            image: Any = nib.load(path)
            points, faces = map(np.asarray, image.agg_data(("pointset", "triangle")))
        else:
            points, faces = nib.freesurfer.read_geometry(path)
        if (points.shape[1:], faces.shape[1:]) != ((3,), (3,)):
            raise ValueError("it is not a mesh of triangles")
        if not np.isfinite(points).all() or faces.min() < 0 or faces.max() >= len(points):
            raise ValueError("its triangles do not make a surface")
    return Mesh(points.astype(float), faces.astype(np.int32))


def _solid_mesh(path: Path) -> Mesh:
    mesh = read_mesh(path)
    with reading(path):
        if not np.ptp(mesh.points, axis=0).all():
            raise ValueError("it is flat, and has no sides to be seen from")
    return mesh

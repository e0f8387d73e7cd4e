"""Finds and reads the mid-thickness mesh of each hemisphere."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_mva.errors import MissingInputError
from bids_mva.inputs.geometry import Grayordinates, Surface
from bids_mva.inputs.images import reading
from bids_mva.inputs.meshes import FSAVERAGE5_VERTICES, fsaverage5_files, read_mesh
from bids_mva.inputs.names import BidsFile, parse_name
from bids_mva.inputs.spaces import OWN_SPACES, Target, named_space, same_space
from bids_mva.inputs.templates import is_fsaverage
from bids_mva.inputs.text import is_fetched

CORTICES = {"CIFTI_STRUCTURE_CORTEX_LEFT": "L", "CIFTI_STRUCTURE_CORTEX_RIGHT": "R"}


@dataclass(frozen=True)
class MeshFile:
    """The mesh lies midway between ``paths``. It is a template's unless it ``is_own``."""

    paths: tuple[Path, ...]
    is_own: bool

    def read(self) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates (vertices, 3) in millimetres, and the triangles (triangles, 3)."""
        surfaces = [read_mesh(path) for path in self.paths]
        with reading(self.paths[-1]):
            return np.mean([mesh.points for mesh in surfaces], axis=0), surfaces[0].faces


def find_midthickness(target: Target) -> dict[str, MeshFile]:
    """By hemisphere: the participant's own mesh with the data's vertices, or else a template's."""
    meshes = {}
    for hemi, count in _vertex_counts(target).items():
        fitting = (
            mesh for mesh in _candidates(target, hemi, count) if len(mesh.read()[0]) == count
        )
        if (mesh := next(fitting, None)) is None:
            raise MissingInputError(_what_is_missing(target, hemi, count))
        meshes[hemi] = mesh
    return meshes


def _vertex_counts(target: Target) -> dict[str, int]:
    geometry = target.geometry
    if isinstance(geometry, Surface):
        return dict(geometry.vertices)
    assert isinstance(geometry, Grayordinates)
    return {CORTICES.get(name, name): count for name, count in geometry.axis.nvertices.items()}


def _candidates(target: Target, hemi: str, count: int) -> Iterator[MeshFile]:
    space, roots = target.space, list(target.files.layout.datasets.values())

    def meshes(files: Sequence[BidsFile]) -> list[BidsFile]:
        kind = ("midthickness", ".surf.gii", hemi)
        return [f for f in files if (f.suffix, f.extension, f.entities.get("hemi")) == kind]

    def is_in_space(file: BidsFile) -> bool:
        named = named_space(file.entities) or "fsnative"
        return space == "native" or same_space(named, space) or {named, space} <= set(OWN_SPACES)

    own = [f for f in meshes(target.files.own) if not target.on_other_anatomy(f.entities)]
    own = list(filter(is_in_space, own))
    yield from (MeshFile((f.path,), True) for f in dict.fromkeys([*target.nearest(own), *own]))
    if space in OWN_SPACES:
        return
    shared = [parse_name(path, root) for root in roots for path in sorted(root.glob("tpl-*/*.gii"))]
    shared = [f for f in (*target.files.layout.top_files, *shared) if is_fetched(f.path)]
    for file in filter(is_in_space, meshes(shared)):
        yield MeshFile((file.path,), False)
    for root in roots if space.startswith("fsaverage") else ():
        for folder in (root, root / "sourcedata" / "freesurfer", root.parent / "freesurfer"):
            surfaces = folder / space / "surf"
            paths = tuple(surfaces / f"{hemi.lower()}h.{name}" for name in ("white", "pial"))
            if all(map(Path.exists, paths)):
                yield MeshFile(paths, False)
    # TemplateFlow has the middle of fsaverage's cortex only in its finest mesh.
    for file in shared:
        if file.suffix == "pial" and file.entities.get("hemi") == hemi and is_in_space(file):
            white = file.path.with_name(file.path.name.replace("_pial.", "_white."))
            if is_fetched(white):
                yield MeshFile((white, file.path), False)
    if count == FSAVERAGE5_VERTICES and (is_fsaverage(space) or space == "native"):
        yield MeshFile(fsaverage5_files(hemi), False)


def _what_is_missing(target: Target, hemi: str, count: int) -> str:
    space = target.space
    named = "" if space in (*OWN_SPACES, "native") else f"_space-{space}"
    remedy = "Run the participant level with fMRIPrep's folder, and its anat/, among --derivatives"
    if named:
        remedy += f", or with a folder that holds tpl-{space}/*_midthickness.surf.gii"
    return (
        f"No hemi-{hemi}{named}_midthickness.surf.gii with {count:,} vertices was found. {remedy}."
    )

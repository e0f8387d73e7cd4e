"""Lays a mask, an atlas or a sphere on the grid of the data, and records how."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bids_mva.errors import DataError, UsageError, listing
from bids_mva.inputs.geometry import Geometry, Grayordinates, Surface, Volume, spread
from bids_mva.inputs.sampling import nearest_values, values_at, voxel_centres
from bids_mva.inputs.spaces import OWN_SPACES, Target, same_space
from bids_mva.inputs.spheres import Sphere
from bids_mva.inputs.templates import FSAVERAGE_VERTICES, is_fsaverage, surface_in_name
from bids_mva.inputs.transforms import NoTransformError, Step, find_steps, map_points


@dataclass
class Placer:
    """``declared`` is the space of ``--atlas-space``, and ``patterns`` are all typed paths and
    spheres.

    ``sources`` gathers the files that were read, and ``carried`` the transforms of each space.
    ``assumptions`` are sentences for the user, and ``readings`` say how files were read where their
    content alone does not tell, so that a fit that read them otherwise is replaced.
    """

    target: Target
    declared: str | None = None
    patterns: Sequence[str] = ()
    sources: list[Path] = field(default_factory=list)
    carried: dict[str, list[Step]] = field(default_factory=dict)
    assumptions: list[str] = field(default_factory=list)
    readings: list[list[str]] = field(default_factory=list)
    _declared_applies: bool = False
    _points: dict[str, np.ndarray] = field(default_factory=dict)

    def assume(self, sentence: str, is_doubtful: bool = False) -> None:
        """For ``--dry-run`` and the participant's page. A doubtful assumption is also a warning."""
        if sentence not in self.assumptions:
            self.assumptions.append(sentence)
            if is_doubtful:
                self.target.warnings.append(sentence)

    def why_unreachable(self, space: str, path: Path | None = None) -> str | None:
        """``path`` is a file in that space, beside which a transform may lie."""
        try:
            if not self.is_of_voxels(space):
                find_steps(replace(self.target, warnings=[]), space, _folders_near(path))
        except NoTransformError as error:
            return str(error)
        return None

    def is_declared(self, space: str | None) -> bool:
        agrees = bool(space and self.declared and same_space(space, self.declared))
        self._declared_applies |= agrees
        return agrees

    def place(
        self, path: Path, values: np.ndarray, geometry: Geometry, space: str | None
    ) -> np.ndarray:
        """The nearest of ``values`` at every position of the data, and 0 where there is none."""
        target = self.target
        on_voxels = isinstance(geometry, Volume) and target.has_voxels
        if space is None and not (on_voxels and isinstance(target.geometry, Grayordinates)):
            geometry = self._on_our_mesh(path, geometry)
            return nearest_values(str(path), values[: geometry.size], geometry, target.geometry)
        if not isinstance(geometry, Volume) or not on_voxels:
            reason = "fMRIPrep's transforms carry only volumes. Use a file in the data's space."
            raise self._refusal(path, str(space), reason)
        points = self._points_in(space, path.name, path)
        return self._at_voxels(values_at(values, geometry, points, order=0))

    def place_sphere(self, text: str, sphere: Sphere) -> np.ndarray:
        """Whether each position of the data is in it. ``text`` is the sphere as it was typed."""
        target, space = self.target, self.declared
        if not target.has_voxels:
            raise DataError(f"{text} needs voxels, and the data are on a surface. Give a mask.")
        if space is None and target.space_of_voxels in (*OWN_SPACES, "native"):
            raise UsageError(
                f"The data of {target.files.id} are in no template's space, so {text} needs "
                "--atlas-space: the template of its coordinates, such as MNI152NLin2009cAsym."
            )
        self.is_declared(space)
        self.assume(f"{text} is in millimetres of {space or target.space_of_voxels}.")
        return self._at_voxels(sphere.holds(self._points_in(space, text)))

    def check_declared_applied(self) -> None:
        if self.declared and not self._declared_applies:
            raise UsageError(
                f"--atlas-space {self.declared} applies to no file: each atlas or mask is in "
                "another space by its name or its folder. Leave the flag out, or correct the name."
            )

    def is_of_voxels(self, space: str) -> bool:
        return same_space(space, self.target.space_of_voxels)

    def _points_in(self, space: str | None, what: str, path: Path | None = None) -> np.ndarray:
        """Where each voxel of the data lies in ``space``, (voxels, 3). ``what`` needs them."""
        grid = self.target.geometry
        assert not isinstance(grid, Surface)
        if isinstance(grid, Grayordinates):
            self.assume(
                f"{what} is laid on CIFTI's voxels in the subcortex and cerebellum, which are "
                f"taken to be in {self.target.space_of_voxels}. No vertex of the cortex is in it.",
                is_doubtful=True,
            )
        if space is None or self.is_of_voxels(space):
            return voxel_centres(grid)
        if space not in self._points:
            try:
                steps = find_steps(self.target, space, _folders_near(path))
            except NoTransformError as error:
                raise self._refusal(path or what, space, str(error)) from None
            self._points[space] = map_points(voxel_centres(grid), steps)
            self.sources += [step.path for step in steps]
            self.carried[space] = steps
        through = listing(step.path.name for step in self.carried[space])
        self.assume(f"{what} is in {space}, and is carried to the data through {through}.")
        return self._points[space]

    def _at_voxels(self, values: np.ndarray) -> np.ndarray:
        """One value for each voxel of the data, as one for each position."""
        grid = self.target.geometry
        if isinstance(grid, Grayordinates):
            return spread(values, np.flatnonzero(grid.axis.volume_mask), grid)
        return values

    def _on_our_mesh(self, path: Path, geometry: Geometry) -> Geometry:
        """The data's mesh of fsaverage, for a hemisphere on a finer one; else its own geometry."""
        ours = self.target.geometry
        named = surface_in_name(path) if not isinstance(geometry, Volume) else None
        space = "fsaverage" if is_fsaverage(self.target.space) else self.target.space
        # Their finest meshes have the same number of vertices, in other places.
        if {named, space} == {"fsLR", "fsaverage"}:
            raise self._refusal(path, str(named), "Use a file on the meshes of the data.")
        if space != "fsaverage":
            return geometry
        if not (isinstance(geometry, Surface) and isinstance(ours, Surface)):
            return geometry
        ((hemi, count),) = geometry.vertices.items()
        needed = ours.vertices.get(hemi, count)
        if count <= needed or not {count, needed} <= set(FSAVERAGE_VERTICES):
            return geometry
        self.assume(
            f"{path.name} is taken to be on fsaverage's mesh of {count:,} vertices, whose first "
            f"{needed:,} are those of the data."
        )
        return Surface({hemi: needed})

    def _refusal(self, path: Path | str, space: str, reason: str) -> DataError:
        return DataError(
            f"{path} is in the space {space}, and the data of {self.target.files.id} are in "
            f"{self.target.space}. Resampling does not warp it. {reason}"
        )


def _folders_near(path: Path | None) -> list[Path]:
    """Its own and the one above, which for a file of TemplateFlow holds all the templates."""
    return [path.parent, path.parent.parent] if path else []

"""Decides which space a mask or an atlas is in, and lays it on the grid of the data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bids_mva.errors import DataError, UsageError, listing
from bids_mva.inputs.geometry import Geometry, Grayordinates, Surface, Volume, spread
from bids_mva.inputs.images import CIFTI_EXTENSIONS, VOLUME_EXTENSIONS, is_surface, loose_entities
from bids_mva.inputs.layout import generators
from bids_mva.inputs.names import BidsFile, parse_name
from bids_mva.inputs.sampling import nearest_values, values_at, voxel_centres
from bids_mva.inputs.spaces import OWN_SPACES, Target, named_space, same_space
from bids_mva.inputs.spheres import Sphere
from bids_mva.inputs.templates import FSAVERAGE_VERTICES, is_fsaverage, template_in_name
from bids_mva.inputs.transforms import NoTransformError, Step, find_steps, map_points
from bids_mva.spelling import is_path


@dataclass(frozen=True)
class Located:
    """One image, or one for each hemisphere. ``space`` is None for that of the data."""

    paths: Sequence[Path]
    space: str | None = None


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

    def by_pattern(self, pattern: str) -> Located:
        target, paths = self.target, self.target.by_pattern(pattern)
        path, personal = paths[0], self.is_personal(pattern, paths[0])
        entities = parse_name(path, path.parent).entities
        if len({self._named(other, personal) for other in paths}) > 1:
            raise DataError(f"{listing(paths)} are in different spaces. Narrow '{pattern}'.")
        named = self._named(path, personal)
        space = self._space_of(path, named, personal)
        if not named and not is_surface(path) and not path.name.endswith(CIFTI_EXTENSIONS):
            space = self._template_of_volume(path, space, personal)
        if not personal and (space or target.space) in OWN_SPACES:
            raise DataError(
                f"{path} is one file for all participants (its pattern has no {{subject}}), and "
                f"{space or target.space} is each one's own space. Resampling does not warp it. If "
                "it is in a template's space, name that with --atlas-space."
            )
        if space is None and not personal and target.space == "native":
            if target.data[0].datatype == "func":
                target.warnings.append(
                    f"{path.name} is used for every participant, but the data name no space. It "
                    "is right only if they are all in the space of that file."
                )
        elif (space or target.space) in OWN_SPACES and target.on_other_anatomy(entities):
            raise DataError(
                f"{path} is in the T1w space of its own session, and the data are of another. Put "
                "{session} in the pattern, or choose that session with --session-label."
            )
        if space is None and not any(path.name in text for text in self.assumptions):
            self.assume(f"{path.name} is taken to be in the space of the data, {target.space}.")
        fits_native = target.space == "native" and space in OWN_SPACES and not target.unaligned
        here = space is None or fits_native or same_space(space, target.space)
        return Located(paths, None if here else space)

    def choose(self, files: Sequence[BidsFile]) -> tuple[list[BidsFile], str | None]:
        """Of files outside the data's space, those of the one space that a transform leads to."""
        target = self.target
        by_space: dict[str, list[BidsFile]] = {}
        for file in files:
            space = named_space(file.entities) or ("T1w" if file.datatype == "anat" else None)
            is_volume = file.extension in VOLUME_EXTENSIONS
            if space and is_volume and not target.on_other_anatomy(file.entities):
                by_space.setdefault(space, []).append(file)
        if not by_space or not target.has_voxels:
            return [], None
        spaces = [space for space in by_space if self.is_declared(space)] or list(by_space)
        reachable = [space for space in spaces if not self.why_unreachable(space)] or spaces[:1]
        reachable = list(filter(self._is_of_voxels, reachable)) or reachable
        if "T1w" not in reachable and len(reachable) > 1:
            raise DataError(
                f"{listing(by_space[space][0].path.name for space in reachable)} are in several "
                f"spaces: {listing(reachable)}. Choose one with --atlas-space."
            )
        space = "T1w" if "T1w" in reachable else reachable[0]
        return target.nearest(by_space[space]), space

    def why_unreachable(self, space: str, path: Path | None = None) -> str | None:
        """``path`` is a file in that space, beside which a transform may lie."""
        try:
            if not self._is_of_voxels(space):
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

    def is_personal(self, pattern: str, path: Path) -> bool:
        person = self.target.files.id
        return "{subject}" in pattern or person in (*path.stem.split("_"), *path.parts)

    def _named(self, path: Path, personal: bool) -> str | None:
        if named := named_space(parse_name(path, path.parent).entities):
            return named
        # Outside BIDS a name may end with its space, in free words such as MNI or native.
        named, space = named_space(loose_entities(path)), self.target.space
        if not named or space == "native" or space.lower().startswith(named.lower()):
            return None
        return named if not personal or named.startswith("MNI") else None

    def _space_of(self, path: Path, named: str | None, personal: bool) -> str | None:
        declared = self.declared
        # The flag may complete a name, such as MNI, or a template without its cohort.
        if declared and named and "+" not in named and declared.startswith(named):
            named = declared
        if named:
            self.is_declared(named)
            return named
        if any(
            (file.path, file.datatype) == (path, "anat") and "fmriprep" in generators(file.root)
            for file in self.target.files.own
        ):
            return None if is_surface(path) or path.name.endswith(CIFTI_EXTENSIONS) else "T1w"
        if declared and personal and self._has_shared_file():
            self.target.warnings.append(
                f"{path.name} is the participant's own and names no space, so it is taken to be in "
                f"that of the data. If it is in {declared}, put space-{declared} in its name."
            )
            return None
        self.is_declared(declared)
        return declared

    def _template_of_volume(self, path: Path, space: str | None, personal: bool) -> str | None:
        """For a volume that has no entity of space. ``space`` is what the flag or its folder says.

        Words such as FSLMNI152 in its name count where nothing else tells. In a participant's own
        file they may only tell where it came from.
        """
        template, ours = template_in_name(path), self.target.space_of_voxels
        if personal or ours == "native":
            return space
        if space and template and not same_space(space, template):
            self.assume(
                f"The name of {path.name} suggests the template {template}, but it is taken to be "
                f"in {space}, as --atlas-space says.",
                is_doubtful=True,
            )
        elif not space and not template and ours.startswith("MNI"):
            self.assume(
                f"{path.name} names no template, so it is taken to be in that of the data, {ours}. "
                "The MNI templates differ by millimetres: name the right one with --atlas-space.",
                is_doubtful=True,
            )
        elif not space and template:
            if ours.startswith("MNI") and (reason := self.why_unreachable(template, path)):
                self.assume(
                    f"By its name, {path.name} is in {template}, but it is laid on data in {ours} "
                    f"as it is, so its regions may be off by millimetres. {reason}",
                    is_doubtful=True,
                )
                return None
            self.assume(f"By its name, {path.name} is in the template {template}.")
            return template
        return space

    def _is_of_voxels(self, space: str) -> bool:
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
        if space is None or self._is_of_voxels(space):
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
        # fsLR's finest mesh has as many vertices as fsaverage's, in another order.
        if not is_fsaverage(self.target.space) or re.search("fs_?LR", path.name):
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

    def _has_shared_file(self) -> bool:
        return any(
            not is_path(text) or not self.is_personal(text, self.target.by_pattern(text)[0])
            for text in self.patterns
        )

    def _refusal(self, path: Path | str, space: str, reason: str) -> DataError:
        return DataError(
            f"{path} is in the space {space}, and the data of {self.target.files.id} are in "
            f"{self.target.space}. Resampling does not warp it. {reason}"
        )


def _folders_near(path: Path | None) -> list[Path]:
    """Its own and the one above, which for a file of TemplateFlow holds all the templates."""
    return [path.parent, path.parent.parent] if path else []

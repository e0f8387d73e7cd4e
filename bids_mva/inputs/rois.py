"""Finds a participant's brain mask and ROIs, as positions in the geometry of the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from bids_mva.errors import DataError, MissingInputError, UsageError, listing, unknown_name
from bids_mva.inputs import limits
from bids_mva.inputs.anatomy import T1wImage, anatomy_of_maps, find_anatomy
from bids_mva.inputs.atlas import Atlas, Region, read_atlas
from bids_mva.inputs.images import open_image
from bids_mva.inputs.locating import Located, choose_space, locate_pattern
from bids_mva.inputs.meshes import MeshFiles, find_meshes
from bids_mva.inputs.names import BidsFile, is_within
from bids_mva.inputs.placement import Placer
from bids_mva.inputs.spaces import Target, named_space, typed_space
from bids_mva.inputs.spheres import is_sphere, parse_sphere, parts_of
from bids_mva.inputs.thresholds import threshold_on_scale
from bids_mva.settings import Settings
from bids_mva.spelling import is_path

BRAIN = "brain"
_MASK_SUFFIXES = ("mask", "probseg")


@dataclass(frozen=True)
class Rois:
    """``brain`` is every position where there is no brain mask. ``regions`` lie within it, and so
    do ``searched``, where each functional ROI is looked for.

    ``carried`` holds the transforms of each other space that ROIs came from. ``labels`` say how
    the atlas was read, where its files alone do not tell, and ``assumptions`` say so to the user.
    """

    brain: np.ndarray
    has_brain_mask: bool
    regions: dict[str, np.ndarray]
    sources: list[Path]
    searched: dict[str, np.ndarray] = field(default_factory=dict)
    carried: dict[str, list[Path]] = field(default_factory=dict)
    anatomy: T1wImage | None = None
    labels: Sequence[Sequence[str]] = ()
    meshes: MeshFiles | None = None
    assumptions: Sequence[str] = ()


def find_rois(target: Target, settings: Settings, searched: Mapping[str, str | None]) -> Rois:
    """``searched`` holds the region of each functional ROI, if it names one."""
    requests, options = settings.common.roi, settings.participant
    given = [options.atlas, *(roi.partition("=")[2] for roi in requests), *searched.values()]
    declared = options.atlas_space and typed_space(options.atlas_space)
    placed = [t for t in given if t and (is_path(t) or any(map(is_sphere, parts_of(t))))]
    placer = Placer(target, declared, placed)
    finder = _Finder(placer, options.roi_threshold)
    brain_files = _brain_masks(target)
    inside = _Finder(placer, None).intersection(brain_files, None)
    if options.atlas is not None:
        finder.atlas = read_atlas(placer, options.atlas, options.roi_threshold)

    regions: dict[str, np.ndarray] = {}
    if not requests and finder.atlas and not any(searched.values()):
        regions = finder.each("*")
    elif not requests and not searched:
        regions = {BRAIN: np.flatnonzero(inside)}
    for request in requests:
        for name, positions in finder.resolve(request).items():
            if name in regions:
                raise UsageError(f"--roi names '{name}' twice. Give each ROI a name of its own.")
            regions[name] = positions
    if doubled := [name for name in searched if name in regions]:
        raise UsageError(f"--functional-roi: other ROIs are called {listing(doubled)}. Rename.")
    limits.check_limit("--roi", len(regions) + len(searched), limits.ROIS, "ROIs", "Merge some.")
    areas = {
        name: regions[region] if region in regions else finder.area(region or BRAIN)
        for name, region in searched.items()
    }
    placer.check_declared_applied()

    _check_overlap(target, {**regions, **{searched[n] or BRAIN: areas[n] for n in areas}}, inside)
    regions, areas = (
        {name: positions[inside[positions]] for name, positions in some.items()}
        for some in (regions, areas)
    )
    return Rois(
        np.flatnonzero(inside),
        bool(brain_files),
        regions,
        placer.sources,
        areas,
        {space: [step.path for step in steps] for space, steps in placer.carried.items()},
        find_anatomy(target) if placer.carried else anatomy_of_maps(target),
        placer.readings,
        find_meshes(target),
        placer.assumptions,
    )


def _check_overlap(target: Target, regions: Mapping[str, np.ndarray], inside: np.ndarray) -> None:
    if not any(inside[positions].any() for positions in regions.values()):
        raise DataError(
            f"{target.files.id}: the ROIs {listing(regions)} hold no voxel of the brain. Check "
            f"that the masks are not empty, and are in the space of the data ({target.space})."
        )
    cut = [name for name, at in regions.items() if (~inside[at]).sum() * 2 > len(at)]
    if cut and cut != [BRAIN]:
        target.warnings.append(
            f"{target.files.id}: most of these ROIs lies outside the brain mask: {listing(cut)}."
        )


def _brain_masks(target: Target) -> list[BidsFile]:
    masks = [f for f in target.images(["mask"]) if BRAIN in _labels(f)]
    of_these_runs = [
        file
        for file in masks
        if any(is_within(file.acquisition, run.acquisition) for run in target.data)
    ]
    return target.best_fitting(of_these_runs)


def _labels(file: BidsFile) -> set[str]:
    return {file.entities[key] for key in ("label", "desc") if key in file.entities}


@dataclass
class _Finder:
    """Turns what the user typed into positions."""

    placer: Placer
    threshold: float | None
    atlas: Atlas | None = None

    def resolve(self, request: str) -> dict[str, np.ndarray]:
        """The ROIs of one value of ``--roi``."""
        is_region = self.atlas is not None and self.atlas.has(request)
        name, _, definition = (request, "", "") if is_region else request.partition("=")
        if not name or is_path(name) or is_sphere(name):
            raise UsageError(
                f"--roi '{request}' needs a name first, as in VT=masks/{{subject}}.nii.gz."
            )
        if definition:
            return {name: self._defined(definition)}
        return self.each(name) if self._is_of_atlas(name) else {name: self._labelled(name)}

    def area(self, text: str) -> np.ndarray:
        """One region: a path, a mask's label, a sphere, or regions of the atlas."""
        defined = is_path(text) or is_sphere(text) or self._is_of_atlas(text)
        return self._defined(text) if defined else self._labelled(text)

    def each(self, pattern: str) -> dict[str, np.ndarray]:
        regions = self._matching(pattern)
        if apart := [region.name for region in regions if region.has_namesake]:
            self.placer.readings.append(["kept apart", *apart])
            self.placer.target.warnings.append(
                f"Labels of the atlas share a name, and are kept apart as {listing(apart)}. To "
                "join them, use --roi NAME=REGION."
            )
        return {region.name: region.positions for region in regions}

    def intersection(self, files: Sequence[BidsFile], space: str | None) -> np.ndarray:
        """The masks of several runs are intersected, and those of two hemispheres joined."""
        self.placer.sources += [file.path for file in files]
        by_run: dict[object, list[Path]] = {}
        for file in files:
            by_run.setdefault(frozenset(file.acquisition.items()), []).append(file.path)
        inside = np.ones(self.placer.target.geometry.size, dtype=bool)
        for paths in by_run.values():
            inside &= self._mask(Located(paths, space))
        return inside

    def _is_of_atlas(self, name: str) -> bool:
        is_mask = name == BRAIN or self._candidates(name)
        return self.atlas is not None and (self.atlas.has(name) or not is_mask)

    def _candidates(self, name: str) -> list[BidsFile]:
        return [file for file in self.placer.target.images(_MASK_SUFFIXES) if name in _labels(file)]

    def _matching(self, pattern: str) -> list[Region]:
        assert self.atlas is not None
        if walls := [label for label in self.atlas.walls if fnmatchcase(label, pattern)]:
            self.placer.readings.append(["left out", *walls])
        return self.atlas.matching(pattern)

    def _defined(self, definition: str) -> np.ndarray:
        if is_path(definition):
            found = locate_pattern(self.placer, definition)
            self.placer.sources += found.paths
            return np.flatnonzero(self._mask(found))
        is_region = self.atlas is not None and self.atlas.has(definition)
        merged = []
        for part in [definition] if is_region else parts_of(definition):
            if is_sphere(part) and not is_region:
                merged.append(np.flatnonzero(self.placer.place_sphere(part, parse_sphere(part))))
            elif self.atlas:
                merged += [region.positions for region in self._matching(part)]
            else:
                raise UsageError(
                    f"--roi: '{definition}' must be the path of an image, sphere(X,Y,Z,RADIUS), "
                    "or, with --atlas, regions joined by '+'."
                )
        return np.unique(np.concatenate(merged))

    def _labelled(self, name: str) -> np.ndarray:
        target, candidates = self.placer.target, self._candidates(name)
        if name == BRAIN:
            return np.arange(target.geometry.size)
        if not candidates:
            known = {label for file in target.images(_MASK_SUFFIXES) for label in _labels(file)}
            raise MissingInputError(
                f"{target.files.id}: {unknown_name('mask', name, sorted(known))} Add its dataset "
                f"to --derivatives, or give a path: {name}=masks/sub-{{subject}}.nii.gz"
            )
        files, space = target.best_fitting(candidates), None
        elsewhere = (
            f"{target.files.id}: the data are in the space {target.space}, and the masks of "
            f"'{name}' are not: {listing(file.path.name for file in candidates)}."
        )
        if not files:
            files, space = choose_space(self.placer, candidates)
            if space is None:
                raise DataError(f"{elsewhere} Choose another --space or --session-label.")
            if reason := self.placer.why_unreachable(space):
                raise DataError(f"{elsewhere} {reason}")
        self.placer.is_declared(named_space(files[0].entities))
        files = [file for file in files if file.suffix == "mask"] or files
        if len({(file.root, file.space, *sorted(_labels(file))) for file in files}) > 1:
            raise DataError(
                f"{target.files.id} has several masks for '{name}': "
                f"{listing(file.path for file in files)}. Choose with --roi {name}=PATTERN."
            )
        return np.flatnonzero(self.intersection(files, space))

    def _mask(self, found: Located) -> np.ndarray:
        inside, threshold = np.zeros(self.placer.target.geometry.size, dtype=bool), self.threshold
        for path in found.paths:
            image = open_image([path])
            values = np.nan_to_num(image.single())
            marked = values[values != 0]
            is_binary = not len(marked) or np.ptp(marked) <= 1e-3 * abs(float(marked[0]))
            if threshold is None and not is_binary:
                raise DataError(
                    f"{path} is not binary: its values run from {marked.min():g} to "
                    f"{marked.max():g}. Give --roi-threshold for a probability map, or use --atlas "
                    "for labels."
                )
            if threshold is None or is_binary:
                chosen = values != 0
            else:
                extremes = float(values.min()), float(values.max())
                chosen = values > threshold_on_scale(self.placer, path, threshold, *extremes)
            inside |= self.placer.place(path, chosen.astype("u1"), image.geometry, found.space) > 0
        return inside

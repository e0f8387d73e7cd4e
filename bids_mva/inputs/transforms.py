"""Finds fMRIPrep's transforms between two spaces, and maps points through them.

A file named ``from-A_to-B`` resamples images from A to B, so it maps the points of B to A. To lay
an atlas on the data, each voxel of the data is mapped to the atlas's space and looked up there.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from bids_mva.errors import DataError, listing
from bids_mva.inputs import limits
from bids_mva.inputs.layout import generators
from bids_mva.inputs.names import BidsFile, is_within
from bids_mva.inputs.spaces import OWN_SPACES, Target, named_space, typed_space
from bids_mva.inputs.templates import FSL_TEMPLATE, transform_name, transform_places
from bids_mva.inputs.text import file_size, how_to_fetch, is_fetched, read_text

_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
_GRIDS_OF_A_RUN = ("boldref", "scanner")
# TemplateFlow has a transform between these, in both directions.
_BRIDGED = {FSL_TEMPLATE, "MNI152NLin2009cAsym"}


class NoTransformError(LookupError):
    """Says which transform is missing. The caller knows what it was needed for."""


@dataclass(frozen=True)
class Step:
    """Only an affine can be ``inverted``."""

    path: Path
    inverted: bool = False


def find_steps(target: Target, space: str, near: Sequence[Path] = ()) -> list[Step]:
    """The transforms that take the voxels of the data to ``space``.

    Where fMRIPrep made none to that template, they go to another, and on through TemplateFlow's
    transform between the two. That is looked for in the datasets, and in the folders ``near``.
    """
    try:
        return _by_way_of_anatomy(target, space)
    except NoTransformError as error:
        if space in OWN_SPACES:
            raise
        lack = str(error)
    routes = _routes_to_templates(target)
    folders = [*target.files.layout.datasets.values(), *near]
    for template, steps in routes.items():
        if path := next(filter(is_fetched, transform_places(space, template, folders)), None):
            return [*steps, Step(path)]
    for name in (transform_name(space, other) for other in routes if {space, other} == _BRIDGED):
        lack += (
            f" Or use TemplateFlow's {name}, which is found beside the atlas and in TemplateFlow's "
            f"own folder. {how_to_fetch(name)}"
        )
    raise NoTransformError(lack)


def _routes_to_templates(target: Target) -> dict[str, list[Step]]:
    """The data's own template comes first, and takes no step."""
    is_template = target.space_of_voxels not in (*OWN_SPACES, "native")
    routes: dict[str, list[Step]] = {target.space_of_voxels: []} if is_template else {}
    ends = [_ends(target, file) for file in _of_anatomy(target)]
    for name in sorted({start for start, _ in ends} - {*OWN_SPACES, "orig", *routes}):
        with suppress(NoTransformError):
            routes[name] = _by_way_of_anatomy(target, name)
    return routes


def _by_way_of_anatomy(target: Target, space: str) -> list[Step]:
    anatomy = _anatomy(target)
    if target.space == anatomy:
        steps = []
    elif target.unaligned:
        steps = [_from_run(target)]
    elif target.space != "native":
        steps = [_between(target, anatomy, target.space_of_voxels)]
    elif space == "fsnative":  # like every file of the anatomy, it is taken to fit such data
        steps = []
    else:
        raise NoTransformError(
            "No transform is known to lead to data that name no space. Put their space in their "
            "names, or for --betas-table give it with --space."
        )
    return steps if space == anatomy else [*steps, _between(target, space, anatomy)]


def steps_from_templates(target: Target) -> dict[str, list[Step]]:
    """By template, the transforms that take its points to data in the participant's own space."""
    anatomy = _anatomy(target)
    if target.space == "native":
        raise NoTransformError(
            "The data name no space. Put it in their names, or for --betas-table give it with "
            "--space."
        )
    onwards = [] if target.space == anatomy else [_between(target, target.space, anatomy)]
    ends = [_ends(target, file) for file in _of_anatomy(target)]
    templates = sorted({end for start, end in ends if start == anatomy and end not in OWN_SPACES})
    if not templates:
        raise NoTransformError(
            f"No from-{anatomy}_to-<template> transform was found. Run the participant level with "
            "fMRIPrep's folder, and its anat/, among --derivatives."
        )
    return {name: [_between(target, anatomy, name), *onwards] for name in templates}


def map_points(points: np.ndarray, steps: Sequence[Step]) -> np.ndarray:
    """``points`` (n, 3), in RAS millimetres, through each of ``steps`` in turn."""
    for step in steps:
        file_size(step.path)
        if step.path.suffix == ".h5":
            points = _through_composite(points, step.path)
        else:
            affine = _read_affine(step.path)
            points = apply_affine(np.linalg.inv(affine) if step.inverted else affine, points)
    return points


def _anatomy(target: Target) -> str:
    return target.space if target.space in ("T2w", "anat") else "T1w"


def _transforms(target: Target) -> list[BidsFile]:
    return [
        file
        for file in target.files.own
        if {"from", "to"} <= file.entities.keys()
        and file.extension in (".h5", ".txt")
        and file.entities.get("mode", "image") == "image"
    ]


def _from_run(target: Target) -> Step:
    run = target.data[0]
    for file in _transforms(target) if len(target.data) == 1 else ():
        scan = {k: v for k, v in file.acquisition.items() if k not in ("from", "to", "mode")}
        if (
            (file.root, file.extension, file.entities["to"]) == (run.root, ".txt", "T1w")
            and file.entities["from"] in _GRIDS_OF_A_RUN
            and is_within(scan, run.acquisition)
        ):
            return Step(file.path, inverted=True)
    raise NoTransformError(
        f"{run.path.name} is on its own grid, and has no from-boldref_to-T1w transform. Use "
        "--space T1w (fMRIPrep's --output-spaces T1w)."
    )


def _of_anatomy(target: Target) -> list[BidsFile]:
    session = target.anatomy_session
    return [
        file
        for file in _transforms(target)
        if "task" not in file.entities and file.entities.get("ses") == session
    ]


def _between(target: Target, source: str, destination: str) -> Step:
    on_hand = _of_anatomy(target)
    found = [file for file in on_hand if _ends(target, file) == (source, destination)]
    if not found:
        # Some versions of fMRIPrep leave the cohort out of a transform's name.
        plain = (source.partition("+")[0], destination.partition("+")[0])
        found = [file for file in on_hand if _ends(target, file) == plain]
        target.warnings.extend(
            f"{file.path.name} names no cohort, and is taken to be from {source} to {destination}."
            for file in found
        )
    found = [file for file in found if file.root == target.data[0].root] or found
    found = [file for file in found if file.extension == ".h5"] or found
    if len(found) > 1:
        raise DataError(
            f"{target.files.id} has several transforms from {source} to {destination}: "
            f"{listing(file.path for file in found)}. Keep one, or choose with --derivatives."
        )
    if not found:
        raise NoTransformError(_what_is_on_hand(target, on_hand, source, destination))
    if found[0].root != target.data[0].root and "fmriprep" in generators(target.data[0].root):
        target.warnings.append(
            f"{found[0].path.name} is from another dataset than the data. It is right only if both "
            "have the same T1w space: check the ROIs on the participant's page."
        )
    return Step(found[0].path)


def _ends(target: Target, file: BidsFile) -> tuple[str, str]:
    """The two spaces. A template gets the cohort in which the dataset has the participant."""
    spaces = {named_space(other.entities) for other in target.files.own if other.root == file.root}

    def with_cohort(space: str) -> str:
        if "cohort" in file.entities and space not in OWN_SPACES:
            return f"{space}+{file.entities['cohort']}"
        cohorts = [name for name in spaces if name and name.startswith(f"{space}+")]
        return cohorts[0] if len(cohorts) == 1 else space

    source, destination = (with_cohort(typed_space(file.entities[key])) for key in ("from", "to"))
    return source, destination


def _what_is_on_hand(
    target: Target, on_hand: Sequence[BidsFile], source: str, destination: str
) -> str:
    ends = [_ends(target, file) for file in on_hand]
    if source in OWN_SPACES and destination not in OWN_SPACES:
        missing, direction = destination, "to"
        spaces = {end for start, end in ends if start == source}
    else:
        missing, direction = source, "from"
        spaces = {start for start, end in ends if end == destination}
    session = f" in the session {target.anatomy_session}" if target.anatomy_session else ""
    remedy = (
        "Add fMRIPrep's folder, with its anat/, to --derivatives."
        if missing in OWN_SPACES
        else "Use a file in one of those spaces, or add the output of fMRIPrep with "
        f"--output-spaces {missing.replace('+', ':cohort-')} to --derivatives."
    )
    return (
        f"{target.files.id} has no from-{source}_to-{destination} transform{session}. It has "
        f"transforms {direction} these spaces: {listing(sorted(spaces - {'orig'}))}. {remedy}"
    )


def _read_affine(path: Path) -> np.ndarray:
    """An ITK affine in a text file, for RAS millimetres."""
    text = read_text(path)
    fields = dict(re.findall(r"^(\w+):(.*)$", text, re.MULTILINE))
    affine = np.eye(4)
    try:
        parameters = np.array(fields["Parameters"].split(), dtype=float).reshape(4, 3)
        center = np.array(fields["FixedParameters"].split(), dtype=float).reshape(3)
        affine[:3, :3] = parameters[:3]
        affine[:3, 3] = parameters[3] + center - parameters[:3] @ center
        if text.count("FixedParameters") > 1 or not abs(np.linalg.det(affine)) > 0:
            raise ValueError
    except (KeyError, ValueError) as error:
        raise DataError(f"{path} is not one ITK affine transform. Copy it again.") from error
    return _LPS_TO_RAS @ affine @ _LPS_TO_RAS


def _through_composite(points: np.ndarray, path: Path) -> np.ndarray:
    from nitransforms.io.base import TransformIOError
    from nitransforms.io.itk import ITKCompositeH5, ITKLinearTransform

    try:
        _check_declared_size(path)
        parts = ITKCompositeH5.from_filename(path)
        for part in reversed(parts):  # ITK applies the last part first
            if isinstance(part, ITKLinearTransform):
                points = apply_affine(part.to_ras(), points)
            else:
                points = points + _displacements(part, points)
        if not parts or not np.isfinite(points).all():
            raise ValueError("it has no parts, or values that are not numbers")
    except PermissionError:
        raise
    except (OSError, LookupError, ValueError, TypeError, TransformIOError) as error:
        raise DataError(
            f"{path} cannot be read as a composite ITK transform of affines and displacement "
            f"fields ({error}). Copy it again from its source."
        ) from error
    return points


def _check_declared_size(path: Path) -> None:
    """HDF5 fills in the values that a file declares and does not hold, however many they are."""
    import h5py

    arrays: list[Any] = []
    with h5py.File(path) as file:
        file.visititems(lambda _, item: arrays.append(item) if hasattr(item, "nbytes") else None)
        n_values, n_bytes = (
            sum(getattr(a, name) or 0 for a in arrays) for name in ("size", "nbytes")
        )
    remedy = "It is damaged: copy it again."
    limits.check_limit(path, n_values, limits.VALUES_IN_TRANSFORM, "values", remedy)
    if n_bytes > limits.COMPRESSION * file_size(path):
        raise ValueError(f"it is too small for the {n_values:,} values that it declares")


def _displacements(field: Any, points: np.ndarray) -> np.ndarray:
    """As ANTs applies a field: linearly, and 0 outside it.

    nitransforms' own ``map`` is cubic, and wraps around for points on the grid but beyond it.
    """
    vectors = np.asarray(field.dataobj)
    voxels = apply_affine(np.linalg.inv(field.affine), points)
    inside = np.all((voxels >= -0.5) & (voxels < np.array(vectors.shape[:3]) - 0.5), axis=1)
    along = [
        ndimage.map_coordinates(vectors[..., axis], voxels.T, order=1, mode="nearest")
        for axis in range(3)
    ]
    return np.stack(along, axis=1) * inside[:, None]

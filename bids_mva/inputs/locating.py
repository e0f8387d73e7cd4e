"""Decides which space a mask or an atlas is in: by its entities, the flag, or its name."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bids_mva.errors import DataError, listing
from bids_mva.inputs.images import CIFTI_EXTENSIONS, VOLUME_EXTENSIONS, is_surface, loose_entities
from bids_mva.inputs.layout import generators
from bids_mva.inputs.names import BidsFile, parse_name
from bids_mva.inputs.placement import Placer
from bids_mva.inputs.spaces import OWN_SPACES, named_space, same_space
from bids_mva.inputs.templates import template_in_name
from bids_mva.spelling import is_path


@dataclass(frozen=True)
class Located:
    """One image, or one for each hemisphere. ``space`` is None for that of the data."""

    paths: Sequence[Path]
    space: str | None = None


def locate_pattern(placer: Placer, pattern: str) -> Located:
    """The files of a path that the user typed, with their space."""
    target, paths = placer.target, placer.target.by_pattern(pattern)
    path, personal = paths[0], is_personal(placer, pattern, paths[0])
    entities = parse_name(path, path.parent).entities
    if len({_named(placer, other, personal) for other in paths}) > 1:
        raise DataError(f"{listing(paths)} are in different spaces. Narrow '{pattern}'.")
    named = _named(placer, path, personal)
    space = _space_of(placer, path, named, personal)
    if not named and _is_volume(path):
        space = _template_of_volume(placer, path, space, personal)
    if not personal and (space or target.space) in OWN_SPACES:
        raise DataError(
            f"{path} is one file for all participants (its pattern has no {{subject}}), and "
            f"{space or target.space} is each one's own space. Resampling does not warp it. If "
            "it is in a template's space, name that with --atlas-space: MNI152NLin6Asym is FSL's, "
            "and MNI152NLin2009cAsym is fMRIPrep's default."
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
    if space is None and not any(path.name in text for text in placer.assumptions):
        placer.assume(f"{path.name} is taken to be in the space of the data, {target.space}.")
    fits_native = target.space == "native" and space in OWN_SPACES and not target.unaligned
    here = space is None or fits_native or same_space(space, target.space)
    return Located(paths, None if here else space)


def choose_space(placer: Placer, files: Sequence[BidsFile]) -> tuple[list[BidsFile], str | None]:
    """Of files outside the data's space, those of the one space that a transform leads to."""
    target = placer.target
    by_space: dict[str, list[BidsFile]] = {}
    for file in files:
        space = named_space(file.entities) or ("T1w" if file.datatype == "anat" else None)
        is_volume = file.extension in VOLUME_EXTENSIONS
        if space and is_volume and not target.on_other_anatomy(file.entities):
            by_space.setdefault(space, []).append(file)
    if not by_space or not target.has_voxels:
        return [], None
    spaces = [space for space in by_space if placer.is_declared(space)] or list(by_space)
    reachable = [space for space in spaces if not placer.why_unreachable(space)] or spaces[:1]
    reachable = list(filter(placer.is_of_voxels, reachable)) or reachable
    if "T1w" not in reachable and len(reachable) > 1:
        raise DataError(
            f"{listing(by_space[space][0].path.name for space in reachable)} are in several "
            f"spaces: {listing(reachable)}. Choose one with --atlas-space."
        )
    space = "T1w" if "T1w" in reachable else reachable[0]
    return target.nearest(by_space[space]), space


def is_personal(placer: Placer, pattern: str, path: Path) -> bool:
    person = placer.target.files.id
    return "{subject}" in pattern or person in (*path.stem.split("_"), *path.parts)


def _is_volume(path: Path) -> bool:
    return not is_surface(path) and not path.name.endswith(CIFTI_EXTENSIONS)


def _named(placer: Placer, path: Path, personal: bool) -> str | None:
    if named := named_space(parse_name(path, path.parent).entities):
        return named
    # Outside BIDS a name may end with its space, in free words such as MNI or native.
    named, space = named_space(loose_entities(path)), placer.target.space
    if not named or space == "native" or space.lower().startswith(named.lower()):
        return None
    return named if not personal or named.startswith("MNI") else None


def _space_of(placer: Placer, path: Path, named: str | None, personal: bool) -> str | None:
    declared = placer.declared
    # The flag may complete a name, such as MNI, or a template without its cohort.
    if declared and named and "+" not in named and declared.startswith(named):
        named = declared
    if named:
        placer.is_declared(named)
        return named
    if any(
        (file.path, file.datatype) == (path, "anat") and "fmriprep" in generators(file.root)
        for file in placer.target.files.own
    ):
        return "T1w" if _is_volume(path) else None
    if declared and personal and _has_shared_file(placer):
        placer.target.warnings.append(
            f"{path.name} is the participant's own and names no space, so it is taken to be in "
            f"that of the data. If it is in {declared}, put space-{declared} in its name."
        )
        return None
    placer.is_declared(declared)
    return declared


def _template_of_volume(
    placer: Placer, path: Path, space: str | None, personal: bool
) -> str | None:
    """For a volume that has no entity of space. ``space`` is what the flag or its folder says.

    Words such as FSLMNI152 in its name count where nothing else tells. In a participant's own
    file they may only tell where it came from.
    """
    template, ours = template_in_name(path), placer.target.space_of_voxels
    if personal or ours == "native":
        return space
    if space and template and not same_space(space, template):
        placer.assume(
            f"The name of {path.name} suggests the template {template}, but it is taken to be "
            f"in {space}, as --atlas-space says.",
            is_doubtful=True,
        )
    elif not space and not template and ours.startswith("MNI"):
        placer.assume(
            f"{path.name} names no template, so it is taken to be in that of the data, {ours}. "
            "The MNI templates differ by millimetres: name the right one with --atlas-space.",
            is_doubtful=True,
        )
    elif not space and template:
        if ours.startswith("MNI") and (reason := placer.why_unreachable(template, path)):
            placer.assume(
                f"By its name, {path.name} is in {template}, but it is laid on data in {ours} "
                f"as it is, so its regions may be off by millimetres. {reason}",
                is_doubtful=True,
            )
            return None
        placer.assume(f"By its name, {path.name} is in the template {template}.")
        return template
    return space


def _has_shared_file(placer: Placer) -> bool:
    return any(
        not is_path(text) or not is_personal(placer, text, placer.target.by_pattern(text)[0])
        for text in placer.patterns
    )

"""Finds FreeSurfer's parcellations in its own folder, and the names of their regions."""

import os
from pathlib import Path

from bids_mva.inputs.geometry import Volume
from bids_mva.inputs.spaces import Target

_VOLUMES = {"aparcaseg": "aparc+aseg.mgz", "aseg": "aseg.mgz"}


def find_parcellation(target: Target, name: str) -> list[Path]:
    """``aparcaseg`` or ``aseg`` for volumes; an annotation, such as ``aparc``, for surfaces."""
    if isinstance(target.geometry, Volume):
        if name not in _VOLUMES or (target.space == "native" and not target.unaligned):
            return []
        names = [Path("mri", _VOLUMES[name])]
    elif target.space.startswith(("fsnative", "fsaverage")):
        names = [Path("label", f"{hemi}.{name}.annot") for hemi in ("lh", "rh")]
    else:
        return []
    for root in target.files.layout.datasets.values():
        for folder in (root, root / "sourcedata" / "freesurfer", root.parent / "freesurfer"):
            for subject in _subject_names(target, folder):
                paths = [folder / subject / relative for relative in names]
                if all(map(os.path.lexists, paths)):
                    return paths
    return []


def _subject_names(target: Target, folder: Path) -> list[str]:
    """What FreeSurfer may call the participant, the likeliest first."""
    if target.space.startswith("fsaverage"):
        return [target.space]
    person = target.files.id
    found = [path.name for path in folder.glob(f"{person}_ses-*") if "." not in path.name]
    if not found:
        return [person]
    if len(target.anatomies) > 1:
        session = target.anatomy_session
        return [f"{person}_ses-{session}", person] if session else [person]
    sessions = {run.entities.get("ses") for run in target.data}
    if len(found) == 1 and (target.anatomies or sessions == {None}):
        return [person, *found]
    # One anatomy made of several sessions is named after them all: ses-pre-post.
    wanted = (target.anatomies - {None}) or sessions
    found = [name for name in found if wanted <= set(name.partition("_ses-")[2].split("-"))]
    return [person, *found] if len(found) == 1 else [person]


def find_colour_table() -> Path | None:
    path = Path(os.environ.get("FREESURFER_HOME", ""), "FreeSurferColorLUT.txt")
    return path if "FREESURFER_HOME" in os.environ and path.is_file() else None

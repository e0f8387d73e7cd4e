"""What is known of the common templates: their names, their meshes, and TemplateFlow's folders."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

FSL_TEMPLATE = "MNI152NLin6Asym"
# The vertices of each of these meshes are the first ones of every finer one.
FSAVERAGE_VERTICES = (642, 2_562, 10_242, 40_962, 163_842)

_IN_FILE_NAMES = {
    r"MNI152NLin6Asym|FSL_?MNI152|^(HarvardOxford|Juelich)-.*prob": FSL_TEMPLATE,
    # The versions a, b and c of 2009 sample one brain, in the same coordinates.
    r"2009[abc]_?Asym|ICBM_?2009[abc](?!_?Sym)": "MNI152NLin2009cAsym",
    r"MNI152NLin6Sym": "MNI152NLin6Sym",
    r"2009[abc]_?Sym": "MNI152NLin2009cSym",
    r"Colin_?27": "MNIColin27",
}


def template_in_name(path: Path) -> str | None:
    """That of a volume whose name has no entities, such as ``Schaefer_FSLMNI152_2mm.nii.gz``."""
    found = (name for words, name in _IN_FILE_NAMES.items() if re.search(words, path.name, re.I))
    return next(found, None)


def surface_in_name(path: Path) -> str | None:
    """``fsLR`` or ``fsaverage``, if the name has one. Workbench calls fsLR ``fsaverage_LR``."""
    name = re.sub("fs(average)?_LR", "fsLR", path.name)
    named = [space for space in ("fsLR", "fsaverage") if space in name]
    return named[0] if len(named) == 1 else None


def is_fsaverage(space: str) -> bool:
    return bool(re.fullmatch(r"fsaverage\d?", space))


def transform_name(source: str, destination: str) -> str:
    """TemplateFlow's name for the transform that resamples images of ``source``."""
    return f"tpl-{destination}_from-{source}_mode-image_xfm.h5"


def transform_places(source: str, destination: str, folders: Iterable[Path]) -> list[Path]:
    """Where that transform may lie: in ``folders``, or in TemplateFlow's own."""
    cache = os.environ.get("TEMPLATEFLOW_HOME") or os.path.expanduser("~/.cache/templateflow")  # noqa: PTH111 (there may be no home)
    name = transform_name(source, destination)
    return [
        place / name
        for folder in (*folders, Path(cache))
        for place in (folder / f"tpl-{destination}", folder)
    ]

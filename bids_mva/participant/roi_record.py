"""What a participant's result keeps of how its ROIs came about, for the page to show."""

from typing import Any

import numpy as np

from bids_mva.errors import AppError
from bids_mva.inputs.rois import Rois


def roi_entries(rois: Rois) -> dict[str, Any]:
    """The manifest's entries on the transforms that carried ROIs, and on what was assumed."""
    names = {space: [path.name for path in paths] for space, paths in rois.carried.items()}
    entries = {"CarriedFrom": names, "Assumptions": list(rois.assumptions)}
    return {key: value for key, value in entries.items() if value}


def anatomy_arrays(rois: Rois, warnings: list[str]) -> dict[str, np.ndarray]:
    """A T1w image or a mesh shapes no result, so one that cannot be read stops nothing."""
    try:
        if views := rois.meshes and rois.meshes.views():
            return {"cortex/positions": views.positions, "cortex/shades": views.shades}
        return {"anatomy": rois.anatomy.read()} if rois.anatomy else {}
    except (AppError, PermissionError) as error:
        warnings.append(f"The page cannot show the ROIs on the anatomy. {error}")
        return {}

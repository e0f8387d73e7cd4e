"""The participant level from the user's own distance matrices."""

from functools import partial
from pathlib import Path

import numpy as np

from bids_mva.derivatives.participant import Participant
from bids_mva.errors import DataError, listing, unknown_name
from bids_mva.inputs.matrices import read_matrix, without_zero_triangle
from bids_mva.inputs.names import BidsFile, natural_key
from bids_mva.inputs.runs import check_one_image, group_by_run
from bids_mva.participant.job import Fitted, Job, Request
from bids_mva.problems import Problems

_ROUNDING = 1e-4


def prepare(request: Request) -> Job:
    person, common = request.subject.id, request.settings.common
    files = [file for file in request.data if not common.roi or _roi(file) in common.roi]
    if not files:
        found = sorted({_roi(file) for file in request.data})
        raise DataError(f"{person}: {unknown_name('ROI', common.roi[0], found)}")
    problems = Problems()
    read = {file: problems.attempt(_read, file.path, request.warnings) for file in files}
    problems.raise_any()
    matrices = {file: matrix for file, matrix in read.items() if matrix is not None}
    found = sorted({name for names, _ in matrices.values() for name in names}, key=natural_key)
    conditions = [name for name in found if not common.conditions or name in common.conditions]
    if len(conditions) < 2:
        raise DataError(f"{person}: fewer than 2 of --conditions are among {listing(found)}.")
    request.check_conditions(conditions)

    rois = sorted({_roi(file) for file in files}, key=natural_key)
    runs = group_by_run(files)
    arrays = {"condition_names": np.array(conditions), "roi_names": np.array(rois)}
    for number, run in enumerate(runs):
        for file in run:
            check_one_image([other for other in run if _roi(other) == _roi(file)])
            names, matrix = matrices[file]
            if absent := [name for name in conditions if name not in names]:
                request.warnings.append(f"{file.path.name} lacks the conditions {listing(absent)}.")
            order = [names.index(name) if name in names else len(names) for name in conditions]
            aligned = np.pad(matrix, (0, 1), constant_values=np.nan)[np.ix_(order, order)]
            np.fill_diagonal(aligned, 0)
            arrays[f"distances/{rois.index(_roi(file))}/{number}"] = aligned
    labelled = tuple(request.run(run[0]) for run in runs)
    participant = Participant(
        person,
        "distances",
        "distance",
        labelled,
        tuple(conditions),
        tuple(rois),
        None,
        arrays,
        request.entities,
    )
    plan = {"matrices": [file.path.name for file in files], "conditions": conditions, "ROIs": rois}
    fit = partial(Fitted, participant, (), {"TMaps": {}, "SpatialSidecar": {}})
    return Job(plan, found, [file.path for file in files], {}, fit)


def _roi(file: BidsFile) -> str:
    name = file.entities.get("label") or file.entities.get("desc") or "all"
    return f"{file.entities['hemi']}_{name}" if "hemi" in file.entities else name


def _read(path: Path, warnings: list[str]) -> tuple[tuple[str, ...], np.ndarray]:
    matrix = read_matrix(path)
    if not matrix.names:
        raise DataError(f"{path} starts with numbers. Add a header of condition names.")
    return matrix.names, symmetric_matrix(matrix.values, path.name, warnings)


def symmetric_matrix(matrix: np.ndarray, source: str, warnings: list[str]) -> np.ndarray:
    """An empty cell takes its mirror image, and two that differ their mean. Changes ``matrix``."""
    diagonal = np.nan_to_num(np.diag(matrix))
    if diagonal.any() and all(((matrix == 0).sum(axis) == 1).all() for axis in (0, 1)):
        raise DataError(
            f"{source} has one 0 in each row, but not on the diagonal, so its rows and columns "
            "seem to be in different orders. Add a first column that names the rows."
        )
    np.fill_diagonal(matrix, np.nan)
    if np.isnan(matrix).all():
        raise DataError(f"{source} holds no distance. Fill it in, or remove it.")
    tolerance = _ROUNDING * np.nanmax(np.abs(matrix))
    if np.abs(diagonal).max() > tolerance:
        if np.median(diagonal) >= np.nanmedian(matrix):
            raise DataError(
                f"{source} has a diagonal as large as its other cells, so it holds similarities. "
                "Convert them to distances, such as 1 − r."
            )
        warnings.append(f"{source}: the diagonal is not 0, and is set to 0.")
    if (one_triangle := without_zero_triangle(matrix)) is not None:
        warnings.append(f"{source}: one triangle is all 0, so the other is used for both.")
        matrix = one_triangle
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    if np.nanmax(np.abs(matrix - matrix.T)) > tolerance:
        warnings.append(f"{source} is not symmetric, so its two triangles are averaged.")
    return (matrix + matrix.T) / 2

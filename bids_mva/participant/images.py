"""The participant level from one image for each participant and session."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bids_mva.derivatives.participant import Participant, roi_arrays
from bids_mva.errors import DataError, listing
from bids_mva.inputs.geometry import Geometry
from bids_mva.inputs.images import open_image
from bids_mva.inputs.names import BidsFile
from bids_mva.inputs.rois import Rois
from bids_mva.inputs.runs import group_by_run
from bids_mva.inputs.sampling import check_series
from bids_mva.inputs.scans import global_level, read_scan
from bids_mva.participant.features import select_features
from bids_mva.participant.job import Fitted, Job, Request, roi_plan
from bids_mva.participant.maps import MapWriter
from bids_mva.participant.roi_record import roi_entries

_NOT_THE_MEASURE = ("sub", "ses", "run", "hemi")


def prepare(request: Request, kind: str | None = None) -> Job:
    """``kind`` is the images' name in --image-kinds."""
    measures = sorted({_measure(file) for file in request.data})
    scans = group_by_run(request.data)
    if len(measures) > 1 or any(len({f.entities.get("hemi") for f in s}) < len(s) for s in scans):
        found = listing(file.path.name for file in request.data)
        raise DataError(
            f"{request.subject.id} has several images for the kind '{kind}': {found}. Add an "
            "entity to it in --image-kinds, or choose the dataset with --derivatives."
            if kind
            else f"{request.subject.id} has several kinds of image: {found}. Name those to "
            "analyse together, as in --image-kinds PET=pet GM=label-GM_probseg; or choose one with "
            '--bids-filter-file, as in {"images": {"suffix": "probseg", "label": "GM"}}.'
        )
    images = [open_image([file.path for file in scan]) for scan in scans]
    geometry = images[0].geometry
    for image in images:
        image.check_single()
        check_series(
            image, image.geometry, geometry.size, request.settings.participant.smoothing_fwhm
        )
        if not image.geometry.matches(geometry):
            raise DataError(
                f"{image.paths[0]} and {images[0].paths[0]} are on different grids. Resample all "
                "images of the study onto one."
            )
    rois = request.find_rois([scan[0] for scan in scans], geometry)
    plan = {"scans": [file.path.name for file in request.data], **roi_plan(rois)}
    sources = [*(file.path for file in request.data), *rois.sources]
    fit = partial(_fit, request, scans, geometry, rois, kind)
    return Job(plan, (), sources, {"measure": measures[0]}, fit, rois.labels)


def _measure(file: BidsFile) -> str:
    parts = [
        f"{key}-{value}" for key, value in file.entities.items() if key not in _NOT_THE_MEASURE
    ]
    return "_".join([*parts, file.suffix])


def _fit(
    request: Request,
    scans: Sequence[Sequence[BidsFile]],
    geometry: Geometry,
    rois: Rois,
    kind: str | None,
) -> Fitted:
    person, fwhm = request.subject.id, request.settings.participant.smoothing_fwhm
    values = np.array([read_scan([file.path for file in scan], fwhm)[1] for scan in scans])
    usable = np.isfinite(values).all(axis=0)
    warnings: list[str] = []
    if n_lost := np.sum(~usable[rois.brain]):
        warnings.append(f"{person}: {n_lost} voxels are NaN in some scan, and are left out.")
    positions, columns = select_features(person, rois.regions, usable, warnings)
    arrays = roi_arrays(positions, columns)
    arrays["images"] = values[:, positions]
    arrays["levels"] = np.array([global_level(scan) for scan in values])
    arrays["background"] = np.where(usable, values[0], 0)
    runs = tuple(request.run(scan[0]) for scan in scans)
    participant = Participant(
        person,
        "images",
        "image",
        runs,
        (),
        tuple(columns),
        geometry,
        arrays,
        request.entities | ({"desc": kind} if kind else {}),
        warnings=tuple(warnings),
    )
    writer = MapWriter(request, participant, geometry, positions)
    files = writer.rois(rois.sources or [scans[0][0].path])
    return Fitted(participant, files, {**writer.about, **roi_entries(rois)})

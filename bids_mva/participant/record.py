"""The settings that a participant was fitted with, and whether a saved fit still holds."""

from collections.abc import Sequence
from dataclasses import asdict
from itertools import chain
from typing import Any

import numpy as np

from bids_mva.derivatives.files import plain
from bids_mva.derivatives.fileset import altered_files, is_intact
from bids_mva.derivatives.fitted_flags import flag_digests, without_place
from bids_mva.derivatives.manifest import (
    SavedParticipant,
    digest_of,
    load_participant,
    manifest_path,
)
from bids_mva.derivatives.origin import origin_entries
from bids_mva.errors import AppError, listing
from bids_mva.participant.job import Job, Request
from bids_mva.settings import Settings
from bids_mva.settings.participant import ParticipantSettings
from bids_mva.settings.recorded import differing_settings

# Raise a number when other results come from the same inputs and settings: all are then refitted.
REVISIONS = {"bold": 1, "betas": 1, "images": 1, "distances": 1}
# Where the input lies, and how it was found, may differ between the jobs of one study.
_NOT_THE_MODEL = (
    "derivatives",
    "input",
    "betas_table",
    "assume_preprocessed",
    "stats_model",
    "contrast",
)
_OF_ANY_IMAGE = ("atlas", "roi_threshold", "smoothing_fwhm")
_OF_LOCALIZERS = ("localizer", "localizer_runs", "functional_roi", "functional_roi_voxels")
_OF_KIND = {
    "betas": (*_OF_ANY_IMAGE, "atlas_space", *_OF_LOCALIZERS),
    "images": (*_OF_ANY_IMAGE, "atlas_space", "image_kinds"),
    "distances": _OF_ANY_IMAGE,
}
# Any other is recorded only when it is set, so that a new flag changes no earlier fit's digest.
_ALWAYS_RECORDED = (
    *_OF_ANY_IMAGE,
    *("condition_column", "block_column", "block_gap", "confounds", "fd_threshold"),
    *("dvars_threshold", "hrf", "high_pass", "noise_model", "signal_scaling", "dummy_scans"),
    *("keep", "trial_model", "scan_delay"),
)


def recorded_settings(request: Request, job: Job, kind: str) -> dict[str, Any]:
    """The settings that shape this kind of input's result, which all participants must share."""
    common, person = request.settings.common, request.subject.id
    options, defaults = asdict(request.settings.participant), asdict(ParticipantSettings())
    record = {
        name: value
        for name, value in options.items()
        if name in _OF_KIND.get(kind, options)
        and name not in _NOT_THE_MODEL
        and (name in _ALWAYS_RECORDED or value != defaults[name])
    }
    if "functional_roi" in record:
        record["functional_roi"] = [
            without_place(roi.text, person) for roi in request.functional_rois
        ]
    if isinstance(columns := record.get("condition_column"), tuple) and len(columns) == 1:
        record["condition_column"] = columns[0]
    record["atlas"] = options["atlas"] and without_place(options["atlas"], person)
    record["roi"] = [without_place(roi, person) for roi in common.roi]
    record["conditions"] = sorted(common.conditions)
    record["session_label"] = sorted(common.session_label)
    record["contrast"] = request.contrasts
    if model := request.stats_model:
        record["stats_model"] = model.digest
    return plain({**record, **job.model})


def source_roles(request: Request, job: Job) -> str:
    """A digest of which file served as what. The same files can be other conditions or ROIs."""
    return digest_of([list(map(request.sources.uri, job.sources)), job.labels])


def origin_of(request: Request, job: Job, typed: Settings) -> dict[str, Any]:
    """The manifest's entries on where the inputs lie, and on the flags as they were ``typed``."""
    sources, table = request.sources, typed.participant.betas_table
    return {
        "DatasetLinks": sources.links(job.sources),
        **origin_entries(request.subject.id, map(sources.uri, job.sources), sources, table),
        "FlagDigests": flag_digests(typed),
    }


def reason_to_fit(request: Request, job: Job, kind: str) -> str | None:
    """Why the saved result cannot stand; None if it can."""
    output_dir = request.settings.output_dir
    path = output_dir / manifest_path(request.entities)
    if not path.exists():
        return "it has no finished result yet"
    try:
        saved = load_participant(output_dir, path)
    except AppError:
        return "its manifest cannot be read"
    manifest = saved.manifest
    if saved.revision != REVISIONS[kind]:
        return f"this version computes it otherwise than version {manifest.get('Version')} did"
    if changed := differing_settings(manifest["Settings"], recorded_settings(request, job, kind)):
        return f"the settings {listing(changed)} have changed"
    if changed := request.sources.changes(job.sources, manifest["Sources"]):
        return f"the inputs {listing(changed)} have changed"
    if manifest["SourceRoles"] != source_roles(request, job):
        return "its inputs now stand for other runs, conditions or ROIs"
    # The group level falls back on the saved row, which may lack a column but must not be wrong.
    row = request.attributes
    if row and (changed := [n for n, v in manifest["Attributes"].items() if row.get(n) != v]):
        return f"its {listing(changed)} in participants.tsv have changed"
    if altered := altered_files(output_dir, manifest):
        return f"its files {listing(altered)} are missing or altered"
    read_later = [manifest["Arrays"], *chain(*manifest["TMaps"].values())]
    if broken := [name for name in read_later if not is_intact(output_dir / name)]:
        return f"its files {listing(broken)} are damaged"
    if job.designs and not _has_designs(saved, job.designs):
        return "this version builds its design otherwise"
    return None


def _has_designs(saved: SavedParticipant, designs: Sequence[np.ndarray]) -> bool:
    """So that a correction to a rare kind of input refits those whom it concerns, and no others."""
    try:
        before = [run.design for run in saved.open().run_models()]
    except AppError:
        return False
    return len(before) == len(designs) and all(
        old.shape == new.shape and np.allclose(old, new, rtol=1e-5, atol=1e-8)
        for old, new in zip(before, designs, strict=True)
    )

"""Saves a participant under a manifest, and opens it again. No file name is ever parsed."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import Any

from bids_mva.derivatives.archive import Archive
from bids_mva.derivatives.atomic import locked, write_atomically
from bids_mva.derivatives.dataset import add_dataset_links, generated_by, ignoring_invalid
from bids_mva.derivatives.files import OutputFile, archive_files, json_bytes, plain
from bids_mva.derivatives.fileset import damaged, read_manifest, save_fileset
from bids_mva.derivatives.image_kinds import described_kinds, opened_kinds
from bids_mva.derivatives.marks import Mark
from bids_mva.derivatives.names import file_stem, participant_folder
from bids_mva.derivatives.packing import RunVariances, Unpacked, packed
from bids_mva.derivatives.participant import Participant, Run
from bids_mva.errors import AppError
from bids_mva.inputs.geometry import geometry_from
from bids_mva.inputs.names import natural_key

# What each entry must be: a type, a list of one kind, or named entries of one kind.
_ENTRIES: dict[str, Any] = {
    "Participant": str,
    "Input": str,
    "Statistic": str,
    "Space": str,
    "Arrays": str,
    "Tasks": [str],
    "Conditions": [str],
    "ROIs": [str],
    "Contrasts": [str],
    "Warnings": [str],
    "Runs": [dict],
    "Entities": {str: str},
    "Attributes": {str: str},
    "Settings": dict,
    "SpatialSidecar": dict,
    "DatasetLinks": {str: str},
    "Sources": {str: dict},
    "SourceRoles": str,
    "TMaps": {str: [str]},
}
# Manifests of the first release lack these.
_LATER_ENTRIES: dict[str, Any] = {
    "Revision": int,
    "StudyName": str,
    "InputFolders": {str: str},
    "InRawDataset": bool,
    "UnusedRuns": [str],
    "BetasTable": {str: str},
    "FlagDigests": {str: str},
    "ImageKinds": {str: dict},
    "KindSidecars": {str: dict},
    "Assumptions": [str],
}
# Group results hold digests in which this text stands for the first revision.
_FIRST_REVISION = "0.1.0"
# These say what the arrays mean, so a change to one would silently give other results.
_SEALED = ("Input", "Statistic", "Runs", "Conditions", "ROIs", "Contrasts", "Geometry", "Arrays")


@dataclass(frozen=True)
class SavedParticipant:
    output_dir: Path
    path: Path
    manifest: Mapping[str, Any]

    @property
    def id(self) -> str:
        return self.manifest["Participant"]

    @property
    def revision(self) -> int:
        return self.manifest.get("Revision", 1)

    @cached_property
    def digest(self) -> str:
        """Changes whenever the participant is fitted from other inputs, settings or revision."""
        contents = {uri: entry.get("Digest") for uri, entry in self.manifest["Sources"].items()}
        fitting = map(self.manifest.get, ("SourceRoles", "Settings"))
        revision = _FIRST_REVISION if self.revision == 1 else self.revision
        return digest_of([contents, *fitting, revision])

    @property
    def withdrawal(self) -> Mark:
        """The inputs from which the participant's data are gone, each with the reason."""
        return Mark(self.output_dir, f"withdrawn_{self.path.name}", self.digest)

    @property
    def refit(self) -> Mark:
        """The ``Reason`` of a refit that was begun, and has not replaced this fit."""
        return Mark(self.output_dir, f"refit_{self.path.name}", self.digest)

    def open(self) -> Participant:
        manifest = self.manifest
        arrays = self.output_dir / manifest["Arrays"]
        if not arrays.is_file() or arrays.stat().st_size != manifest["Files"][manifest["Arrays"]]:
            raise damaged(arrays, "it is missing, or has changed since it was written")
        geometry = manifest["Geometry"] and geometry_from(manifest["Geometry"])
        runs = tuple(Run(run["Name"], run["Session"], run["Task"]) for run in manifest["Runs"])
        whole = Participant(
            self.id,
            manifest["Input"],
            manifest["Statistic"],
            runs,
            tuple(manifest["Conditions"]),
            tuple(manifest["ROIs"]),
            geometry or None,
            Unpacked(Archive(arrays)),
            manifest["Entities"],
            tuple(manifest["Contrasts"]),
            manifest["Settings"].get("smoothing_fwhm"),
            tuple(manifest["Warnings"]),
        )
        return replace(whole, kinds=opened_kinds(whole, manifest.get("ImageKinds", {})))


def manifest_path(entities: Mapping[str, str]) -> PurePosixPath:
    return participant_folder(entities, "") / f"{file_stem(entities, 'manifest')}.json"


def datatype_of(participant: Participant) -> str:
    return "anat" if participant.input == "images" else "func"


def save_participant(
    output_dir: Path,
    participant: Participant,
    files: Iterable[OutputFile],
    about: Mapping[str, Any],
    variances: Sequence[RunVariances] = (),
) -> None:
    """``about`` holds the entries that do not follow from ``participant``."""
    entities, geometry = participant.entities, participant.geometry
    stem = participant_folder(entities, datatype_of(participant)) / file_stem(entities, "arrays")
    sidecar = {
        "Description": "The arrays that the group level reads.",
        "Sources": list(about["Sources"]),
    }
    manifest = {
        "GeneratedBy": generated_by(),
        "Participant": participant.id,
        "Input": participant.input,
        "Statistic": participant.statistic,
        "Entities": entities,
        "Runs": [{"Name": r.name, "Session": r.session, "Task": r.task} for r in participant.runs],
        "Conditions": participant.conditions,
        "ROIs": participant.rois,
        "Contrasts": participant.contrasts,
        "Warnings": participant.warnings,
        **about,
        "Geometry": geometry and geometry.describe(),
        **({"ImageKinds": described_kinds(participant)} if participant.kinds else {}),
        "Arrays": f"{stem}.npz",
    }
    manifest["Checksum"] = _checksum(plain(manifest))
    add_dataset_links(output_dir, about["DatasetLinks"])
    files = chain(files, archive_files(stem, packed(participant.arrays, variances), sidecar))
    save_fileset(output_dir, manifest_path(entities), ignoring_invalid(output_dir, files), manifest)


def amend_manifest(saved: SavedParticipant, entries: Mapping[str, Any]) -> None:
    """Change entries that do not shape the result, unless another job has replaced it."""
    output_dir = saved.output_dir
    add_dataset_links(output_dir, entries["DatasetLinks"])
    with locked(output_dir, saved.path.relative_to(output_dir).as_posix()):
        if saved.path.exists() and read_manifest(saved.path) == saved.manifest:
            write_atomically(output_dir, saved.path, json_bytes({**saved.manifest, **entries}))


def load_participant(output_dir: Path, path: Path) -> SavedParticipant:
    manifest = read_manifest(path)
    later = {key: kind for key, kind in _LATER_ENTRIES.items() if key in manifest}
    for key, kind in (_ENTRIES | later).items():
        if not _is_of_kind(manifest.get(key), kind):
            raise damaged(path, f"its entry '{key}' is missing or of the wrong type")
    named = [manifest["Arrays"], *chain(*manifest["TMaps"].values())]
    datasets = [[*uri.split(":", 2), "", ""][1] for uri in manifest["Sources"]]
    if (
        not manifest["Sources"]
        or not all(name in manifest["Files"] for name in named)
        or not all(name in manifest["DatasetLinks"] for name in datasets)
        or not all({"Size", "Digest"} <= entry.keys() for entry in manifest["Sources"].values())
        or not all(uri.count(":") >= 2 for uri in manifest["Sources"])
        or manifest["Input"] not in ("bold", "betas", "images", "distances")
        or manifest["Participant"] != path.parent.name
    ):
        raise damaged(path, "its entries contradict each other, or the name of its folder")
    if manifest.get("Checksum") != _checksum(manifest):
        raise damaged(path, "it was edited, and no longer describes the participant's arrays")
    return SavedParticipant(output_dir, path, manifest)


def find_participants(output_dir: Path, labels: Sequence[str] = ()) -> list[SavedParticipant]:
    """Every finished analysis of the participants with ``labels``, or of all."""
    return [load_participant(output_dir, path) for path in _manifests(output_dir, labels)]


def readable_participants(
    output_dir: Path, labels: Sequence[str] = ()
) -> Iterator[SavedParticipant]:
    """Like ``find_participants``, but passes over those that are damaged or being replaced."""
    for path in _manifests(output_dir, labels):
        with suppress(AppError, OSError):
            yield load_participant(output_dir, path)


def digest_of(value: Any) -> str:
    """Manifests hold these digests, so computing them otherwise changes the format."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def _manifests(output_dir: Path, labels: Sequence[str]) -> list[Path]:
    folders = [output_dir / f"sub-{label}" for label in labels] or output_dir.glob("sub-*/")
    paths = [path for folder in folders for path in folder.glob("sub-*_manifest.json")]
    return sorted(paths, key=lambda path: natural_key(path.name))


def _checksum(manifest: Mapping[str, Any]) -> str:
    sealed = [*_SEALED, *["ImageKinds"] * ("ImageKinds" in manifest)]
    return digest_of([manifest.get(key) for key in sealed])


def _is_of_kind(value: Any, kind: Any) -> bool:
    if isinstance(kind, list):
        return isinstance(value, list) and all(_is_of_kind(item, kind[0]) for item in value)
    if isinstance(kind, dict):
        return isinstance(value, dict) and _is_of_kind(list(value.values()), [kind[str]])
    return isinstance(value, kind)

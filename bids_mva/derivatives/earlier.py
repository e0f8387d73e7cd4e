"""Keeps a group result that another analysis is about to replace."""

import filecmp
import logging
import shutil
from collections.abc import Collection, Iterator, Mapping
from dataclasses import fields
from itertools import zip_longest
from pathlib import Path, PurePosixPath
from typing import Any

from bids_mva.derivatives.atomic import state_path
from bids_mva.derivatives.files import plain
from bids_mva.derivatives.fileset import read_manifest
from bids_mva.derivatives.manifest import digest_of
from bids_mva.derivatives.sources import content_digest
from bids_mva.errors import AppError, listing
from bids_mva.inputs.text import read_json
from bids_mva.registry import METHODS
from bids_mva.settings.group import GroupSettings
from bids_mva.settings.method import shared_names
from bids_mva.settings.recorded import differing_settings, setting_of

log = logging.getLogger(__name__)

# The validator and pybids do not take what lies under derivatives/ for a part of the dataset.
EARLIER_FOLDER = PurePosixPath("derivatives", "earlier")
# Keys of a summary that tell where and how it was made, or that are compared by themselves.
_NO_RESULT = ("GeneratedBy", "Sources", "Warnings", "Settings")


def keep_earlier_result(
    output_dir: Path, manifest: PurePosixPath, about: Mapping[str, Any], staged: Mapping[str, Path]
) -> None:
    """Copy the result under ``manifest``, unless the new one has its content and its inputs.

    ``about`` is the new manifest, and ``staged`` holds the new files by name.
    """
    try:
        earlier = read_manifest(output_dir / manifest)
    except AppError:
        return  # there is no finished result
    present = {name: output_dir / name for name in earlier["Files"]}
    present = {name: path for name, path in present.items() if path.is_file()}
    before, now = (_summary(files.get(about["Summary"])) for files in (present, staged))
    inputs = about.get("InputDigests", {})
    differences = [
        *_in_settings(
            about["Method"], before, now, inputs.keys() & earlier.get("InputDigests", ())
        ),
        *_in_inputs(earlier.get("InputDigests", {}), inputs),
        *_in_participants(earlier.get("ParticipantDigests", {}), about["ParticipantDigests"]),
    ] or list(_in_content(present, staged, before, now))
    if not differences:
        return
    contents = [content_digest(path) for path in (output_dir / manifest, *present.values())]
    name = manifest.name.removesuffix("manifest.json") + digest_of(contents)[:8]
    folder = output_dir / EARLIER_FOLDER / name
    if not folder.exists():
        staging = state_path(output_dir, "earlier", str(manifest))
        shutil.rmtree(staging, ignore_errors=True)
        for file in [*present, str(manifest)]:
            (staging / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(output_dir / file, staging / file)
        folder.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(staging, folder)
    log.warning(
        "This %s result replaces another analysis: %s. The earlier result is kept in %s. To have "
        "both in the report, give each its own --analysis-label.",
        about["Method"],
        "; ".join(differences),
        folder,
    )


def _as_applied(method: str, summary: Mapping[str, Any]) -> dict[str, Any]:
    """The first release recorded every flag of the level, and null for a method's own default."""
    recorded, own = dict(summary.get("Settings", {})), METHODS[method].load("settings")()
    for name in (field.name for field in fields(GroupSettings)):
        if name not in shared_names(own):
            recorded.pop(name, None)
        elif recorded.get(name) is None:
            recorded[name] = getattr(own, name)
    return plain(recorded)


def _summary(path: Path | None) -> dict[str, Any]:
    try:
        return read_json(path) if path else {}
    except AppError:
        return {}


def _in_settings(
    method: str, before: Mapping[str, Any], now: Mapping[str, Any], by_content: Collection[str]
) -> Iterator[str]:
    """Between two summaries. Where a file lies is no difference, if its content is compared."""
    records = [_as_applied(method, summary) for summary in (before, now)]
    for name in differing_settings(*records) if before else ():
        old, new = (setting_of(record, name) for record in records)
        old, new = ("not set" if value is None else value for value in (old, new))
        if name not in by_content:
            yield f"--{name.replace('_', '-')} was {old} and is {new}"


def _in_inputs(before: Mapping[str, str], now: Mapping[str, str]) -> Iterator[str]:
    edited = [name for name in now if before.get(name, now[name]) != now[name]]
    yield from (f"--{name.replace('_', '-')} has other content" for name in edited)


def _in_content(
    present: Mapping[str, Path],
    staged: Mapping[str, Path],
    before: Mapping[str, Any],
    now: Mapping[str, Any],
) -> Iterator[str]:
    """What the earlier files and their summary, ``before``, hold that the new ones do not."""
    results = [name for name in present if not name.endswith(".json")]
    if gone := [name for name in results if name not in staged]:
        yield f"it lacks {len(gone)} of the earlier files, such as {gone[0]}"
    changed = [n for n in results if n in staged and not _is_within(present[n], staged[n])]
    changed += [key for key in before if key not in _NO_RESULT and before[key] != now.get(key)]
    if changed:
        yield f"its data differ, as in {changed[0]}"


def _is_within(earlier: Path, new: Path) -> bool:
    """A table of an earlier release may have gained columns, and is then still all there."""
    if filecmp.cmp(earlier, new, shallow=False):
        return True
    if earlier.suffix != ".tsv":
        return False
    old_columns, new_columns = (
        set(zip_longest(*(line.split(b"\t") for line in path.read_bytes().splitlines())))
        for path in (earlier, new)
    )
    return old_columns <= new_columns


def _in_participants(before: Mapping[str, str], now: Mapping[str, str]) -> Iterator[str]:
    changes = {
        "left out": [person for person in before if person not in now],
        "added": [person for person in now if person not in before],
        "fitted anew": [person for person in now if before.get(person) not in (None, now[person])],
    }
    yield from (f"{listing(people)} {change}" for change, people in changes.items() if people)

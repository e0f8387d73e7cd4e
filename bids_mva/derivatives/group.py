"""Saves a group method's result, and opens it again."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from bids_mva.derivatives import files
from bids_mva.derivatives.aliases import (
    schema_with_aliases,
    summary_with_aliases,
    table_with_aliases,
)
from bids_mva.derivatives.archive import Archive
from bids_mva.derivatives.dataset import generated_by, ignoring_invalid
from bids_mva.derivatives.earlier import keep_earlier_result
from bids_mva.derivatives.earlier_tests import cautions_of
from bids_mva.derivatives.fileset import altered_files, damaged, read_manifest, save_fileset
from bids_mva.derivatives.findings import findings_table
from bids_mva.derivatives.manifest import SavedParticipant
from bids_mva.derivatives.map_files import map_entry, map_files, saved_maps
from bids_mva.derivatives.names import GROUP_FOLDER, file_stem
from bids_mva.derivatives.results import GroupResult, Table
from bids_mva.derivatives.tsv import ESCAPING, read_tsv
from bids_mva.errors import DataError
from bids_mva.inputs.text import read_json
from bids_mva.registry import METHODS

_OF_FIRST_RELEASE = (
    "An earlier release computed this result, with tests that can fire falsely where the order or "
    "the number of trials is uneven. Run the group level again."
)


@dataclass(frozen=True)
class SavedResult:
    """``altered`` are its files that are missing or changed. With any, it cannot be opened."""

    output_dir: Path
    manifest: Mapping[str, Any]
    summary: Mapping[str, Any]
    altered: Sequence[str] = ()

    @property
    def method(self) -> str:
        return self.manifest["Method"]

    @property
    def rerun_flags(self) -> str:
        """Those of the group level that name this result."""
        flags = {"task": "--task", "analysis": "--analysis-label"}
        named = [(flags[k], v) for k, v in self.manifest["Entities"].items() if k in flags]
        words = (f"{flag} {value.replace('+', ' ')}" for flag, value in named)
        return " ".join([f"--methods {self.method}", *words])

    def check_whole(self) -> None:
        if self.altered:
            level = f"group level with {self.rerun_flags}"
            raise damaged(self.output_dir / self.altered[0], "it is missing, or has changed", level)

    def has(self, table: str) -> bool:
        return table in self.manifest["Tables"]

    def table(self, name: str) -> pd.DataFrame:
        path = self.output_dir / self.manifest["Tables"][name]
        sidecar = read_json(path.with_suffix(".json"))
        text = [column for column, about in sidecar["Columns"].items() if "Format" in about]
        return table_with_aliases(self.method, name, read_tsv(path, text, ESCAPING in sidecar))

    def fits_among(self, participants: Sequence[SavedParticipant]) -> list[SavedParticipant]:
        """Those that this result was computed from."""
        digests = self.manifest["ParticipantDigests"]
        return [person for person in participants if digests.get(person.id) == person.digest]

    def outdated(self, participants: Sequence[SavedParticipant]) -> list[str]:
        """The participants of this result who have since been fitted anew, or withdrawn."""
        present = {p.id for p in self.fits_among(participants) if not p.withdrawal.read()}
        return [person for person in self.manifest["ParticipantDigests"] if person not in present]

    def open(self, participants: Sequence[SavedParticipant]) -> GroupResult:
        """With what the first release did not write, as far as its files give it."""
        self.check_whole()
        summary = summary_with_aliases(self.method, self.summary)
        for fit in self.fits_among(participants)[:1]:
            summary.setdefault("Input", fit.manifest["Input"])
            summary.setdefault("InputStatistic", fit.manifest["Statistic"])
        archives = [
            self.output_dir / name for name in self.manifest["Files"] if name.endswith(".npz")
        ]
        result = GroupResult(
            summary,
            {name: self.table(name) for name in self.manifest["Tables"]},
            summary["Warnings"],
            saved_maps(self.output_dir, self.manifest),
            {path.stem.rpartition("_")[2]: Archive(path) for path in archives},
            method=self.method,
            entities=self.manifest["Entities"],
            home=self.output_dir,
            digests=self.manifest["ParticipantDigests"],
            input_digests=self.manifest.get("InputDigests", {}),
        )
        if not self.has("findings"):
            tables = {"findings": findings_table(result, [_OF_FIRST_RELEASE]), **result.tables}
            result = replace(result, tables=tables)
        cautions = [text for text in cautions_of(result) if text not in result.warnings]
        return replace(result, warnings=[*result.warnings, *cautions])


def save_result(output_dir: Path, result: GroupResult, fits: Sequence[SavedParticipant]) -> None:
    """Outside its ``home``, a result stands alone: it names no participant's files."""
    at_home = result.home is not None and result.home.resolve() == output_dir.resolve()
    fits, digests = (fits, result.digests) if at_home else ((), {})

    def stem(suffix: str) -> PurePosixPath:
        return GROUP_FOLDER / file_stem({**result.entities, "desc": result.method}, suffix)

    provenance = {"Sources": [f"bids::{stem('summary')}.json"]}
    spatial = {fit.id: fit.manifest["SpatialSidecar"] for fit in fits}
    of_kinds = {fit.id: fit.manifest.get("KindSidecars", {}) for fit in fits}
    maps: list[dict[str, Any]] = []

    def contents() -> Iterator[files.OutputFile]:
        sources = [f"bids::{fit.manifest['Arrays']}" for fit in fits]
        summary = {**result.summary, "Warnings": result.warnings, "Sources": sources}
        yield files.json_file(stem("summary"), {"GeneratedBy": generated_by()} | summary)
        for name in result.tables:
            yield from files.table_files(stem(name), _described(result, name), provenance)
        for name, arrays in result.archives.items():
            about = {"Description": f"The {name} of {result.method}, as NumPy arrays."}
            yield from files.archive_files(stem(name), arrays, about | provenance)
        for found in result.maps:
            sidecar = {**provenance, **spatial.get(found.owner, {})}
            sidecar |= of_kinds.get(found.owner, {}).get(found.entities.get("desc"), {})
            written = list(map_files(found, result.entities.get("analysis", ""), sidecar))
            maps.append(map_entry(found, written))
            yield from written

    about = {
        "Method": result.method,
        "Entities": result.entities,
        "ParticipantDigests": digests,
        **({"InputDigests": result.input_digests} if result.input_digests else {}),
        "Summary": f"{stem('summary')}.json",
        "Tables": {name: f"{stem(name)}.tsv" for name in result.tables},
        "Maps": maps,  # filled as the files are written, which is before the manifest is
    }
    manifest = PurePosixPath(f"{stem('manifest')}.json")
    keep = partial(keep_earlier_result, output_dir, manifest, about)
    save_fileset(output_dir, manifest, ignoring_invalid(output_dir, contents()), about, keep)


def find_results(output_dir: Path) -> list[SavedResult]:
    """Every finished result, of every task and analysis."""
    results = []
    for path in sorted((output_dir / GROUP_FOLDER).glob("*desc-*_manifest.json")):
        manifest = read_manifest(path)
        needed = {"Method", "Entities", "ParticipantDigests", "Summary", "Tables", "Maps"}
        if not needed <= manifest.keys():
            raise damaged(path, "it lacks some of its entries", "group level")
        if manifest["Method"] not in METHODS:
            raise DataError(f"{path} is of a method that this release lacks. Upgrade bids-mva.")
        altered = altered_files(output_dir, manifest)
        summary = {} if altered else read_json(output_dir / manifest["Summary"])
        results.append(SavedResult(output_dir, manifest, summary, altered))
    return results


def _described(result: GroupResult, name: str) -> Table:
    frame = result.tables[name]
    declared = schema_with_aliases(result.method, name, result.schema.table(name))
    return Table(
        frame, declared.description, {column: declared.meaning(column) for column in frame}
    )

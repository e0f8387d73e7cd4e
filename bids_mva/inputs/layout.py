"""Finds a study's datasets, and one participant's files in them.

Only the top of each dataset is listed, and only that participant's folder is indexed, so the time
does not grow with the study.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_mva.errors import MissingInputError, UsageError, listing
from bids_mva.inputs.index import FolderIndex
from bids_mva.inputs.names import BidsFile, is_within, natural_key, parse_name
from bids_mva.inputs.text import read_json

APP_NAME = "bids-mva"
RAW = "raw"


@dataclass(frozen=True)
class Layout:
    """``datasets`` holds each dataset's absolute folder by name, ``BIDS_DIR`` first, as ``raw``."""

    datasets: Mapping[str, Path]
    top_files: tuple[BidsFile, ...]

    @property
    def bids_dir(self) -> Path:
        return self.datasets[RAW]

    def subjects(self) -> list[str]:
        folders = [entry for root in self.datasets.values() for entry in os.scandir(root)]
        labels = {e.name[4:] for e in folders if e.name.startswith("sub-") and e.is_dir()}
        return sorted(labels, key=natural_key)

    def has(self, subject: str) -> bool:
        return any((root / f"sub-{subject}").is_dir() for root in self.datasets.values())

    def files(self, subject: str) -> "SubjectFiles":
        folders = {root: root / f"sub-{subject}" for root in self.datasets.values()}
        indexes = {root: FolderIndex(folder) for root, folder in folders.items() if folder.is_dir()}
        own = [
            parse_name(path, root)
            for root, index in indexes.items()
            for path in index.paths
            if path.name.startswith(f"sub-{subject}_")
        ]
        own.sort(key=lambda file: natural_key(file.path.name))
        places = {(file.path.parent, file.suffix == "bold"): file for file in own}
        asked = {
            (root, folder)
            for file in places.values()
            for root in (indexes if file.suffix == "bold" else [file.root])
            for folder in _folders_of(file, root)
        }
        inheritable = {
            folder: frozenset(indexes[root].inheritable(folder)) for root, folder in asked
        }
        return SubjectFiles(subject, self, tuple(own), inheritable)


@dataclass(frozen=True)
class SubjectFiles:
    """``inheritable`` holds, by folder, the participant's sidecars and tables in it or above it."""

    subject: str
    layout: Layout
    own: tuple[BidsFile, ...]
    inheritable: Mapping[Path, frozenset[Path]]

    @property
    def id(self) -> str:
        return f"sub-{self.subject}"

    def applying(self, entities: Mapping[str, str], suffix: str, extension: str) -> list[BidsFile]:
        """The files of any dataset and folder that fit ``entities``, the most specific last."""
        found = [
            file
            for file in (*self.layout.top_files, *self.own)
            if (file.suffix, file.extension) == (suffix, extension)
            and is_within(file.entities, entities)
        ]
        return sorted(found, key=self.specificity)

    def above(self, file: BidsFile, suffix: str, extension: str, root: Path) -> list[BidsFile]:
        """The files from the place of ``file`` in the dataset ``root`` up to its top, whatever
        their entities; the most specific last."""
        reached = [self.inheritable.get(folder, ()) for folder in _folders_of(file, root)]
        found = [
            other
            for other in (*self.layout.top_files, *self.own)
            if (other.suffix, other.extension) == (suffix, extension)
            and other.root == root
            and (any(other.path in paths for paths in reached) or other.path.parent == root)
        ]
        return sorted(found, key=self.specificity)

    def sidecars(self, file: BidsFile, root: Path | None = None) -> list[Path]:
        """The JSON files of ``file``, in its own dataset or in ``root``, the most specific last."""
        found = self.above(file, file.suffix, ".json", root or file.root)
        paths = [other.path for other in found if is_within(other.entities, file.entities)]
        # fMRIPrep's BOLD with no space has a sidecar that fits the same run in every space. Those
        # have their own, so it is no loss if DataLad has not fetched it.
        if paths and paths[-1].name == file.path.name.removesuffix(file.extension) + ".json":
            *inherited, its_own = paths
            return [*(p for p in inherited if p.parent != file.path.parent or p.exists()), its_own]
        return paths

    def specificity(self, file: BidsFile) -> tuple[int, int, bool]:
        depth = len(file.path.parts) - len(file.root.parts)
        return depth, len(file.entities), file.root == self.layout.bids_dir


def find_layout(bids_dir: Path, derivatives: Sequence[str]) -> Layout:
    """``derivatives`` holds ``[NAME=]PATH``; without any, those under ``bids_dir`` are used."""
    datasets = {RAW: _folder(bids_dir, "BIDS_DIR")}
    named = [_named_path(argument) for argument in derivatives]
    for name, root in named or _datasets_under(datasets[RAW] / "derivatives"):
        # FitLins keeps each level of its model in a folder of its own.
        nodes = [(f"{name}-{node.name}", node) for node in sorted(root.glob("node-*/"))]
        for label, folder in [(name, root), *nodes]:
            label = label.replace(":", "-")
            while label in datasets:
                label += "+"
            if not any(folder.samefile(known) for known in datasets.values()):
                datasets[label] = folder
    return layout_of(datasets)


def layout_of(datasets: Mapping[str, Path]) -> Layout:
    top_files = [
        parse_name(root / name, root)
        for root in datasets.values()
        for name in sorted(os.listdir(root))  # noqa: PTH208 (no Path for each of many participants)
        if "." in name[1:] and not name.startswith(("sub-", "."))
    ]
    return Layout(datasets, tuple(top_files))


def merged_metadata(sidecars: Iterable[Path]) -> dict[str, Any]:
    return {key: value for path in sidecars for key, value in read_json(path).items()}


def generators(root: Path) -> list[str]:
    """The programs that made a dataset, in lower case; none for raw data."""
    path = root / "dataset_description.json"
    description = read_json(path) if path.is_file() else {}
    entries = description.get("GeneratedBy") or [description.get("PipelineDescription")]
    entries = entries if isinstance(entries, list) else [entries]
    return [str(entry.get("Name")).lower() for entry in entries if isinstance(entry, dict)]


def _folder(path: Path, role: str) -> Path:
    if not path.is_dir():
        raise MissingInputError(
            f"{role} '{path}' is not a folder. Check the path; in a container, check the mounts."
        )
    return Path(os.path.normpath(path.absolute()))


def _named_path(argument: str) -> tuple[str, Path]:
    name, equals, path = argument.partition("=")
    if not equals or Path(argument).is_dir():
        name, path = "", argument
    root = _folder(Path(path).expanduser(), "--derivatives")
    if not any(root.glob("sub-*")) and not any(root.glob("node-*")) and not any(root.glob("tpl-*")):
        inner = listing(folder for _, folder in _datasets_under(root))
        raise UsageError(
            f"--derivatives {root} holds no sub-* folder. Name the folder that does. "
            f"Datasets inside it: {inner}."
        )
    return name or root.name, root


def _datasets_under(folder: Path) -> list[tuple[str, Path]]:
    roots = [root for root in sorted(folder.glob("*/")) if not root.name.startswith(".")]
    # Before version 21, fMRIPrep wrote into a folder of its own name inside the one it was given.
    roots += [root / "fmriprep" for root in roots if (root / "fmriprep").is_dir()]
    return [(root.name, root) for root in roots if APP_NAME not in generators(root)]


def _folders_of(file: BidsFile, root: Path) -> set[Path]:
    """Where ``file`` would lie in the dataset ``root``: as in its own, and as BIDS places BOLD."""
    folders = {root / file.path.parent.relative_to(file.root)}
    if file.suffix == "bold" and root != file.root:
        levels = [f"{key}-{file.entities[key]}" for key in ("sub", "ses") if key in file.entities]
        folders.add(root.joinpath(*levels, "func"))
    return folders

"""Names input files by BIDS URI, and notices when their content has changed."""

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bids_mva.derivatives.names import file_labels
from bids_mva.inputs.images import other_files
from bids_mva.settings.option import InMemory

_LARGE_BYTES = 16_000_000
_GZIP_END_BYTES = 65_536


@dataclass(frozen=True)
class Sources:
    """``datasets`` holds the absolute folder of each named input dataset."""

    output_dir: Path
    datasets: Mapping[str, Path]
    _uris: dict[Path, str] = field(default_factory=dict, init=False, repr=False, compare=False)

    def uri(self, path: Path) -> str:
        if path not in self._uris:  # every map's sidecar names its sources
            name, root = self._dataset_of(path)
            self._uris[path] = f"bids:{name}:{_absolute(path).relative_to(root).as_posix()}"
        return self._uris[path]

    def links(self, paths: Iterable[Path]) -> dict[str, str]:
        """The datasets of ``paths``, relative to the output, as ``DatasetLinks`` wants them."""
        datasets = dict(map(self._dataset_of, paths))
        return {name: self.link(root) for name, root in datasets.items()}

    def link(self, path: Path) -> str:
        # A file keeps its own name, as DataLad's are links to files that are named by content.
        place = path.resolve() if path.is_dir() else path.parent.resolve() / path.name
        return os.path.relpath(place, self.output_dir.resolve())

    def fingerprints(self, paths: Iterable[Path]) -> dict[str, dict[str, Any]]:
        return {self.uri(path): _fingerprint(path) for path in _with_partners(paths)}

    def changes(self, paths: Iterable[Path], recorded: Mapping[str, Any]) -> list[str]:
        """The URIs that were added, removed or changed since ``fingerprints`` gave ``recorded``."""
        now = {self.uri(path): path for path in _with_partners(paths)}
        changed = [u for u in now if u in recorded and not has_content(now[u], [recorded[u]])]
        return changed + sorted(now.keys() ^ recorded.keys())

    def _dataset_of(self, path: Path) -> tuple[str, Path]:
        path = _absolute(path)
        holders = [item for item in self.datasets.items() if path.is_relative_to(item[1])]
        if holders:
            return max(holders, key=lambda item: len(item[1].parts))
        folder = os.path.relpath(path.parent, _absolute(self.output_dir))
        label = file_labels([path.parent.name])[path.parent.name]
        return f"{label}-{hashlib.sha256(os.fsencode(folder)).hexdigest()[:6]}", path.parent


def split_uri(uri: str) -> tuple[str, str]:
    """The dataset's name, and the path in it."""
    _, dataset, relative = uri.split(":", 2)
    return dataset, relative


def _with_partners(paths: Iterable[Path]) -> Iterator[Path]:
    """An image can be a header and its voxels in two files, of which the user names one."""
    for path in paths:
        yield path
        yield from other_files(path)


def _fingerprint(path: Path) -> dict[str, Any]:
    status = path.stat()
    entry = {"Size": status.st_size, "Digest": _digest(path)}
    return entry | {"Modified": status.st_mtime_ns} if status.st_size > _LARGE_BYTES else entry


def has_content(path: Path, fingerprints: Iterable[Mapping[str, Any]]) -> bool:
    """Whether the file has the content that one of ``fingerprints`` was taken of."""
    status = path.stat()
    of_its_size = [entry for entry in fingerprints if entry["Size"] == status.st_size]
    if any(entry.get("Modified") == status.st_mtime_ns for entry in of_its_size):
        return True
    return bool(of_its_size) and _digest(path) in [entry["Digest"] for entry in of_its_size]


def content_digest(given: Path | InMemory) -> str:
    """Of a small file, or of what Python gave in its place. It is empty for one that is absent."""
    content = given.content if isinstance(given, InMemory) else given
    if isinstance(content, str | Path):
        path = Path(content).expanduser()
        return _digest(path) if path.is_file() else ""
    text = content.to_csv() if hasattr(content, "to_csv") else repr(content)
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:32]


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        # A gzip file ends with the checksum of all its content, so its end stands for the whole.
        if path.suffix in (".gz", ".mgz"):
            file.seek(max(0, path.stat().st_size - _GZIP_END_BYTES))
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def _absolute(path: Path) -> Path:
    return Path(os.path.normpath(path.absolute()))

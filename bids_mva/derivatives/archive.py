"""Reads a participant's arrays from disk, one at a time."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

import numpy as np

from bids_mva.derivatives.fileset import ARCHIVE_FAULTS, damaged
from bids_mva.derivatives.names import GROUP_FOLDER
from bids_mva.errors import DataError


class Archive(Mapping[str, np.ndarray]):
    """An ``.npz`` file as a mapping. It holds only a path, so it is cheap to send to a worker."""

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        self._version = _version(self._path)

    def __getitem__(self, key: str) -> np.ndarray:
        arrays = self._open()
        if key not in arrays:
            raise KeyError(key)
        with self._reading():
            return arrays[key]

    def __contains__(self, key: object) -> bool:
        return key in self._open()

    def __iter__(self) -> Iterator[str]:
        return iter(self._open())

    def __len__(self) -> int:
        return len(self._open())

    def _open(self) -> Mapping[str, np.ndarray]:
        if _version(self._path) != self._version:
            raise DataError(
                f"{self._path} was replaced while in use. Wait for the participant level to end, "
                "then run the group level again."
            )
        with self._reading():
            return _opened(self._path, self._version, os.getpid())

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except PermissionError:
            raise
        except ARCHIVE_FAULTS as error:
            level = "group" if self._path.parent.name == GROUP_FOLDER.name else "participant"
            raise damaged(self._path, str(error), f"{level} level") from error


def _version(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size


# The process id is in the key because a forked child must not share its parent's file position.
@lru_cache(maxsize=32)
def _opened(path: Path, version: tuple[int, int], process: int) -> Mapping[str, np.ndarray]:
    return np.lib.npyio.NpzFile(path, allow_pickle=False)  # type: ignore[arg-type]

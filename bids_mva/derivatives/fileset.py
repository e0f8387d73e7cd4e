"""Saves a set of files under one manifest, so that readers see all of a result or none of it.

The files are first written to a private folder, where a full disk or a kill leaves the earlier
result whole. Then a journal claims the old and the new names, the old manifest goes, the files
move in, stale ones go, and the new manifest comes last. A file that neither a manifest nor a
journal claims is not ours, and is never replaced.
"""

import json
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path, PurePosixPath
from tokenize import TokenError
from typing import Any

from isal import igzip, isal_zlib

from bids_mva._version import __version__
from bids_mva.derivatives.atomic import locked, move, state_path, write_atomically
from bids_mva.derivatives.files import OutputFile, json_bytes
from bids_mva.errors import AppError, DataError, OutputError, listing
from bids_mva.inputs.text import read_json

# Format 2 saves some of a participant's arrays in parts; see ``packing``, which reads both.
FORMAT_VERSION = 2
# Depending on which of its bytes are damaged, reading an archive fails in any of these ways.
ARCHIVE_FAULTS: tuple[Any, ...] = (
    *(zipfile.BadZipFile, zlib.error, isal_zlib.error, TokenError, SyntaxError),
    *(ValueError, EOFError, OSError, RuntimeError),
)


def save_fileset(
    output_dir: Path,
    manifest: PurePosixPath,
    files: Iterable[OutputFile],
    about: Mapping[str, Any],
    before_replacing: Callable[[Mapping[str, Path]], None] = lambda staged: None,
) -> None:
    """Replace the files that ``manifest`` lists by ``files``; ``about`` goes into the manifest.

    ``before_replacing`` gets the place of each new file, by the name that it will have.
    """
    staging = state_path(output_dir, "staging", str(manifest))
    journal = state_path(output_dir, "journals", str(manifest))
    with locked(output_dir, str(manifest)):
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        try:
            sizes = _stage(staging, files)
            head = {"FormatVersion": FORMAT_VERSION, "Version": __version__}
            (staging / "manifest").write_bytes(json_bytes({**head, **about, "Files": sizes}))
            ours = _claimed(output_dir, manifest, journal)
            _refuse_foreign(output_dir, [name for name in sizes if name not in ours])
            for folder in {(output_dir / name).parent for name in [*sizes, str(manifest)]}:
                folder.mkdir(parents=True, exist_ok=True)
            before_replacing({name: staging / str(n) for n, name in enumerate(sizes)})
            write_atomically(output_dir, journal, json.dumps(sorted({*ours, *sizes})).encode())
            (output_dir / manifest).unlink(missing_ok=True)
            for name in ours - set(sizes):
                (output_dir / name).unlink(missing_ok=True)
            for number, name in enumerate(sizes):
                move(staging / str(number), output_dir / name)
            move(staging / "manifest", output_dir / manifest)
            journal.unlink()
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def read_manifest(path: Path) -> dict[str, Any]:
    """A manifest of a format that this release knows, whose files all lie in the output folder."""
    try:
        manifest = read_json(path)
    except DataError as error:
        raise _unreadable(path, "it is not a JSON object") from error
    version, files = manifest.get("FormatVersion"), manifest.get("Files")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise DataError(
            f"{path} has format {version}, and bids-mva {__version__} reads up to format "
            f"{FORMAT_VERSION}. Upgrade bids-mva."
        )
    is_known = version in range(1, FORMAT_VERSION + 1)
    if not is_known or not isinstance(files, dict) or not all(map(_is_inside, files)):
        raise _unreadable(path, "it lacks a format version or a valid list of files")
    return manifest


def altered_files(output_dir: Path, manifest: Mapping[str, Any]) -> list[str]:
    """The manifest's files that are missing, or no longer have their size."""
    paths = {name: output_dir / name for name in manifest["Files"]}
    return [
        name
        for name, path in paths.items()
        if not path.is_file() or path.stat().st_size != manifest["Files"][name]
    ]


def damaged(path: Path, reason: str, level: str = "participant level") -> DataError:
    return DataError(f"{path} is damaged: {reason}. Run the {level} again.")


def is_intact(path: Path) -> bool:
    """Whether an archive of arrays, or a compressed image, still matches its own checksums."""
    try:
        if path.suffix == ".npz":
            with zipfile.ZipFile(path) as archive:
                return archive.testzip() is None
        if path.suffix == ".gz":
            igzip.decompress(path.read_bytes())
    except PermissionError:
        raise
    except ARCHIVE_FAULTS:
        return False
    return True


def _unreadable(path: Path, reason: str) -> DataError:
    """Only the manifest tells our files from the user's, so they cannot be replaced without it."""
    return DataError(
        f"{path} is damaged: {reason}. Move it away, with the results that it lists (for a "
        "participant, their whole folder and their page), and run the level that wrote it again."
    )


def _stage(staging: Path, files: Iterable[OutputFile]) -> dict[str, int]:
    sizes: dict[str, int] = {}
    for file in files:
        name = str(file.path)
        if name in sizes or not _is_inside(name):
            raise OutputError(f"Cannot write '{name}': the name is taken twice, or is not safe.")
        with (staging / str(len(sizes))).open("wb") as stream:
            if isinstance(file.content, bytes):
                stream.write(file.content)
            else:
                file.content(stream)
            sizes[name] = stream.seek(0, 2)
    return sizes


def _claimed(output_dir: Path, manifest: PurePosixPath, journal: Path) -> set[str]:
    names = json.loads(journal.read_bytes()) if journal.exists() else []
    if (output_dir / manifest).exists():
        try:
            names += read_manifest(output_dir / manifest)["Files"]
        except AppError as error:
            raise OutputError(f"{error} Or choose another output folder.") from error
    return set(filter(_is_inside, names))


def _refuse_foreign(output_dir: Path, names: list[str]) -> None:
    taken = [n for n in names if (output_dir / n).exists() or (output_dir / n).is_symlink()]
    if taken:
        raise OutputError(
            f"{output_dir} holds files that this analysis did not write, under names that it "
            f"needs: {listing(taken)}. Move them away, or choose another output folder."
        )


def _is_inside(name: str) -> bool:
    path = PurePosixPath(name)
    return (
        bool(path.parts) and not path.is_absolute() and ".." not in path.parts and "\0" not in name
    )

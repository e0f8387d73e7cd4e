"""The files at the top of the output folder, which all jobs share."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bids_mva._version import __version__
from bids_mva.derivatives.atomic import locked, write_atomically
from bids_mva.derivatives.files import OutputFile, json_bytes
from bids_mva.errors import AppError, OutputError
from bids_mva.inputs.layout import APP_NAME, generators
from bids_mva.inputs.names import BidsFile, parse_name
from bids_mva.inputs.text import read_json

# Only names that BIDS does not have.
BIDSIGNORE = (
    *("*.html", "figures", "/group"),
    *("*_statmap.*", "*_design.*", "*_arrays.*", "*_manifest.json"),
)
_SEGMENTATIONS = ("dseg", "probseg", "mask")
_README = """\
Results of bids-mva: multivariate group analysis of brain images in each participant's own space.

Open group.html for the group's results, and sub-<label>.html for one participant's. The tables
behind them are in group/, and the maps in each participant's folder. Every file has a JSON sidecar
that says what it holds and what it came from.
"""


def check_output_folder(output_dir: Path, inputs: list[Path]) -> None:
    """Refuse a folder that is an input, or another tool's dataset. Nothing is written."""
    description = output_dir / "dataset_description.json"
    if output_dir.exists() and not output_dir.is_dir():
        raise OutputError(f"{output_dir} is a file. OUTPUT_DIR must be a folder.")
    if description.exists():
        try:
            foreign = APP_NAME not in generators(output_dir)
        except AppError:
            foreign = True
    else:
        foreign = any(output_dir.resolve() == folder.resolve() for folder in inputs)
    if foreign:
        raise OutputError(
            f"{output_dir} holds a dataset that bids-mva did not write. Give a new or empty "
            "folder as OUTPUT_DIR, such as derivatives/bids-mva."
        )


def prepare_output_folder(output_dir: Path) -> None:
    try:
        (output_dir / "logs").mkdir(parents=True, exist_ok=True)
        add_dataset_links(output_dir, {})
    except OSError as error:
        raise OutputError(
            f"Cannot create the output in {output_dir}: {error.strerror}. Choose a folder that "
            "you can write to and that has space; in a container, mount it without ':ro'."
        ) from error
    if not (output_dir / "README").exists():
        write_atomically(output_dir, output_dir / "README", _README.encode())
    if not (output_dir / ".bidsignore").exists():
        _add_to_bidsignore(output_dir, BIDSIGNORE)


def ignoring_invalid(output_dir: Path, files: Iterable[OutputFile]) -> Iterator[OutputFile]:
    """``files``. If BIDS has no name for one of their segmentations, ``.bidsignore`` lists those.

    In ``func``, BIDS allows them only as volumes of a task. They stay there all the same, where
    released scripts look for them; a copy in ``anat`` would match those scripts' patterns twice.
    """
    is_listed = False
    for file in files:
        if not is_listed and _is_invalid(parse_name(Path(file.path), Path())):
            _add_to_bidsignore(output_dir, [f"**/func/*_{name}.*" for name in _SEGMENTATIONS])
            is_listed = True
        yield file


def _is_invalid(file: BidsFile) -> bool:
    is_allowed = "task" in file.entities and file.extension in (".nii.gz", ".json", ".tsv")
    return file.datatype == "func" and file.suffix in _SEGMENTATIONS and not is_allowed


def _add_to_bidsignore(output_dir: Path, patterns: Sequence[str]) -> None:
    path = output_dir / ".bidsignore"
    with locked(output_dir, path.name):
        lines = path.read_bytes().splitlines() if path.exists() else []
        if lacking := [p.encode() for p in patterns if p.encode() not in lines]:
            write_atomically(output_dir, path, b"\n".join([*lines, *lacking, b""]))


def add_dataset_links(output_dir: Path, links: Mapping[str, str]) -> None:
    """Write the dataset's description, keeping what other jobs and the user put there."""
    path = output_dir / "dataset_description.json"
    with locked(output_dir, path.name):
        before = read_json(path) if path.exists() else {}
        after = {
            "Name": "bids-mva results",
            "BIDSVersion": "1.11.0",
            "DatasetType": "derivative",
            **before,
            "DatasetLinks": dict(sorted({**before.get("DatasetLinks", {}), **links}.items())),
        }
        if generated_by() not in after.setdefault("GeneratedBy", []):
            after["GeneratedBy"] = [generated_by(), *after["GeneratedBy"]]
        if after != before:
            write_atomically(output_dir, path, json_bytes(after))


def generated_by() -> dict[str, Any]:
    """This program, with the container that the image's environment names."""
    entry: dict[str, Any] = {"Name": APP_NAME, "Version": __version__}
    singularity = os.environ.get("APPTAINER_NAME") or os.environ.get("SINGULARITY_NAME")
    kind = "singularity" if singularity else os.environ.get("BIDS_MVA_CONTAINER_TYPE")
    if kind:
        tag = os.environ.get("BIDS_MVA_CONTAINER_TAG") or singularity or f"bids-mva:{__version__}"
        entry["Container"] = {"Type": kind, "Tag": tag}
    return entry

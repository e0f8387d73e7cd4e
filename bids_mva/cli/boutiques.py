"""Prints the Boutiques descriptor, made from the flags: ``python -m bids_mva.cli.boutiques``."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from bids_mva import errors
from bids_mva._version import __version__
from bids_mva.api.configuration import LEVELS
from bids_mva.cli.help import DESCRIPTION
from bids_mva.settings import all_flags, section_titles
from bids_mva.settings.flags import Flag

_TYPES = {bool: "Flag", int: "Number", float: "Number", str: "String", Path: "File"}
# The BIDS execution specification reserves this id for the choice of participants.
_RESERVED_IDS = {"participant-label": "SubjectLabel"}
# Boutiques mounts only inputs of the type File, and these flags also take text that is no path.
_AS_FILES = {"derivatives": "DerivativesFolders", "atlas": "AtlasFile"}
_FAILURES = {
    errors.AppError: "The run failed, as for lack of memory or of workers.",
    errors.ValidationError: "The input is not valid BIDS.",
    errors.UnknownLevelError: "The analysis level is unknown.",
    errors.NothingMatchedError: "The filters matched no data.",
    errors.UsageError: "The command is wrong.",
    errors.DataError: "The data cannot be analysed.",
    errors.MissingInputError: "An input is missing.",
    errors.InternalError: "A fault of bids-mva.",
    errors.OutputError: "The output cannot be created.",
    errors.StorageError: "Reading or writing failed.",
}


def descriptor() -> dict[str, Any]:
    flags = all_flags()
    one_dataset = {"list": True, "min-list-entries": 1, "max-list-entries": 1}
    inputs = [
        _input("InputDataset", "BIDS_DIR", "One BIDS dataset.", "File") | one_dataset,
        _input("OutputLocation", "OUTPUT_DIR", "Where results go.", "String"),
        _input("AnalysisLevel", "level", "The level to run.", "String")
        | {"value-choices": list(LEVELS)},
        _option("Help", "help", "Print the help, and stop.", "Flag"),
        _option("ToolVersion", "version", "Print the version, and stop.", "Flag"),
        *(entry for flag in flags for entry in _inputs_of(flag)),
    ]
    mounts = {
        "id": "Mounts",
        "name": "mounts",
        "description": "Further folders or files that the container must see, such as those of "
        "masks, of an atlas's table of labels, or of the betas that a table lists.",
        "type": "File",
        "list": True,
        "optional": True,
    }
    return {
        "name": "bids-mva",
        "description": DESCRIPTION,
        "author": "The bids-mva developers",
        "tool-version": __version__,
        "schema-version": "0.5",
        "command-line": " ".join(["bids-mva", *(entry["value-key"] for entry in inputs)]),
        "container-image": {"type": "docker", "image": f"bids-mva:{__version__}"},
        "inputs": [*inputs, mounts],
        "groups": [
            {
                "id": section,
                "name": title,
                "members": [e["id"] for f in flags if f.section == section for e in _inputs_of(f)],
            }
            for section, title in section_titles().items()
        ],
        "output-files": [
            {
                "id": "Results",
                "name": "Results and reports",
                "path-template": "[OutputLocation]",
            }
        ],
        "error-codes": [
            {"code": error.exit_code, "description": text} for error, text in _FAILURES.items()
        ],
        "tags": {"domain": ["neuroinformatics", "fmri"], "application-type": "bids"},
        "custom": {"BIDSAppSpecVersion": "draft"},
    }


def _id(flag: Flag) -> str:
    return _RESERVED_IDS.get(flag.name, flag.name.title().replace("-", ""))


def _input(key: str, name: str, description: str, kind: str) -> dict[str, Any]:
    return {
        "id": key,
        "name": name,
        "description": description,
        "type": kind,
        "value-key": f"[{key}]",
    }


def _option(key: str, name: str, description: str, kind: str) -> dict[str, Any]:
    return _input(key, name, description, kind) | {
        "optional": True,
        "command-line-flag": f"--{name}",
    }


def _inputs_of(flag: Flag) -> list[dict[str, Any]]:
    """Another type or a list would break invocations, so either is a second input."""
    entry = _from_flag(flag)
    if key := _AS_FILES.get(flag.name):
        text = f"As {entry['id']}, but a plain path, which is mounted in the container."
        return [entry, entry | _option(key, flag.name, text, "File") | {"name": key}]
    if not flag.info.was_single:
        return [entry]
    several = _option(f"{entry['id']}s", flag.spellings[1][2:], flag.help, entry["type"])
    return [
        _from_flag(replace(flag, many=False, default=flag.default[0])),
        several | {"list": True},
    ]


def _from_flag(flag: Flag) -> dict[str, Any]:
    """Defaults stay in the text: Boutiques would pass them on, and so override a config file."""
    kind = "String" if flag.info.created else _TYPES[flag.type]  # a Boutiques file must exist
    details = {
        "list": flag.many or None,
        "integer": flag.type is int or None,
        "value-choices": list(flag.choices) or None,
        "minimum": flag.info.minimum,
        "maximum": flag.info.maximum,
    }
    given = {key: value for key, value in details.items() if value is not None}
    return _option(_id(flag), flag.name, flag.help, kind) | given


if __name__ == "__main__":
    print(json.dumps(descriptor(), indent=2))

"""The ``bids-mva-brainlife`` command: runs a brainlife config.json, and writes product.json."""

import json
import logging
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bids_mva.api.configuration import LEVELS
from bids_mva.cli.main import exit_code_of, run
from bids_mva.cli.parser import ArgumentParser, parse_settings
from bids_mva.errors import UnknownLevelError, UsageError
from bids_mva.inputs.text import read_json
from bids_mva.settings import all_flags

INPUT_KEYS = (
    *("bold", "events", "regressors", "mask", "parc", "label", "results", "participants"),
    *("warp", "inverse-warp", "inverse_warp"),
)
_STAGED, _OUTPUT = Path("staged-bids"), Path("output")
# brainlife keeps product.json in its database, and asks for a few kilobytes at most.
_MOST_MESSAGES, _LONGEST_MESSAGE = 10, 400


class _Messages(logging.Handler):
    """Keeps each distinct warning and error, with its type."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.types: dict[str, str] = {}

    def emit(self, record: logging.LogRecord) -> None:
        self.types[record.getMessage()] = "error" if record.levelno > logging.WARNING else "warning"


def main(argv: Sequence[str] | None = None) -> int:
    logger, messages = logging.getLogger("bids_mva"), _Messages()
    logger.addHandler(messages)
    try:
        code = exit_code_of(lambda: _run_config(argv))
    finally:
        logger.removeHandler(messages)
    return exit_code_of(lambda: _write_product(code, messages.types)) or code


def _run_config(argv: Sequence[str] | None) -> None:
    parser = ArgumentParser(prog="bids-mva-brainlife", description=__doc__, allow_abbrev=False)
    parser.add_argument("config", type=Path, nargs="?", default="config.json", metavar="CONFIG")
    config = read_json(parser.parse_args(argv).config)
    level = config.get("level") or ("group" if config.get("results") else "participant")
    if level not in LEVELS:
        raise UnknownLevelError(f"The level '{level}' must be 'participant' or 'group'.")
    if bool(config.get("bold")) == bool(config.get("results")):
        raise UsageError(
            "config.json must give either 'bold', the runs to fit, or 'results', the outputs of "
            "earlier participant jobs."
        )
    if config.get("results") and level != "group":
        raise UsageError("'results' are the input of the group level. Set 'level' to 'group'.")
    # The staged tree has only the files that we read, so it is not meant for the validator.
    flags = ["--skip-bids-validation", *_flags(config)]
    parse_settings([str(_STAGED), str(_OUTPUT), level, *flags])
    from bids_mva.cli.brainlife_inputs import gather_results, stage_study

    stage_study(config, _STAGED)
    if config.get("bold"):
        run([str(_STAGED), str(_OUTPUT), "participant", *flags])
    else:
        gather_results(config, _OUTPUT)
    if level == "group":
        run([str(_STAGED), str(_OUTPUT), "group", *flags])


def _flags(config: Mapping[str, Any]) -> list[str]:
    """Every other key is a flag. A form has no lists, so several values come as one text."""
    takes_many = {name for flag in all_flags() if flag.many for name in flag.spellings}
    words = []
    for key, value in config.items():
        unset = value is None or value is False or value == ""
        if unset or key.startswith("_") or key in ("level", *INPUT_KEYS):
            continue
        if isinstance(value, str) and f"--{key}" in takes_many:
            try:
                value = shlex.split(value)
            except ValueError as error:
                raise UsageError(f"config.json, '{key}': {error} in {value!r}.") from None
        values = value if isinstance(value, list) else [value]
        words += [f"--{key}" if one is True else f"--{key}={one}" for one in values]
    if config.get("parc") and not config.get("atlas"):
        words.append("--atlas")
    return words


def _write_product(code: int, types: Mapping[str, str]) -> None:
    entries = sorted((kind, text) for text, kind in types.items())  # errors first
    shown = [(kind, text[:_LONGEST_MESSAGE]) for kind, text in entries[:_MOST_MESSAGES]]
    if any(entry not in shown for entry in entries):
        shown.append(("info", "These messages are cut short. The job's log has them in full."))
    if code == 0:
        pages = sorted(_OUTPUT.glob("group*.html")) or sorted(_OUTPUT.glob("sub-*.html"))
        shown.insert(0, ("success", f"Finished. Open {pages[0]}." if pages else "Finished."))
    product = {"brainlife": [{"type": kind, "msg": text} for kind, text in shown]}
    Path("product.json").write_text(json.dumps(product, indent=2) + "\n", encoding="utf-8")

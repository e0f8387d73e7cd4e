"""Opens input files, and decodes text and JSON however they were saved."""

import codecs
import json
import logging
import os
from pathlib import Path
from typing import Any

from bids_mva.errors import DataError, MissingInputError
from bids_mva.inputs import limits
from bids_mva.inputs.names import parse_name
from bids_mva.spelling import plain_spelling

log = logging.getLogger(__name__)

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def file_size(path: Path) -> int:
    """The size of an input file, which must be present and not empty."""
    if path.is_symlink() and not path.exists():
        raise MissingInputError(
            f"{path} is a link to a file that is not there. In a DataLad dataset, fetch it with "
            "'datalad get'; in a container, mount the folder that it points to as well."
        )
    if not path.is_file():
        found = "is a folder, not a file" if path.is_dir() else "does not exist"
        raise MissingInputError(f"{path} {found}. Check the path.")
    size = path.stat().st_size
    if size == 0 and path.name.startswith("tpl-"):
        raise DataError(f"{path} is empty, so it has not been fetched. {how_to_fetch(path.name)}")
    if size == 0:
        raise DataError(f"{path} is empty. Copy or download it again.")
    return size


def is_fetched(path: Path) -> bool:
    """TemplateFlow keeps an empty file in place of one that is not fetched, and DataLad a link."""
    return os.path.isfile(path) and path.stat().st_size > 0  # noqa: PTH113 (False if forbidden)


def how_to_fetch(name: str) -> str:
    """The call that fetches one of TemplateFlow's files, with all its resolutions and tables."""
    file = parse_name(Path(name), Path())
    query = [repr(file.entities.get("tpl", ""))]
    query += [f"{key}={file.entities[key]!r}" for key in ("atlas", "desc") if key in file.entities]
    return f"In Python, run templateflow.api.get({', '.join(query)}, suffix={file.suffix!r})."


def read_text(path: Path) -> str:
    """The file's text, with ``\\n`` line ends, in its ``plain_spelling``."""
    limits.check_limit(path, file_size(path), limits.TEXT_BYTES, "bytes", "Is it the right file?")
    content = path.read_bytes()
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise DataError(f"{path} is a workbook or an archive. Save it as plain text in UTF-8.")
    text = _decode(content, path).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\x00" in text:
        raise DataError(f"{path} is not a text file. Save it as plain text in UTF-8.")
    return plain_spelling(text.rstrip("\x1a"))


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
    except ValueError as error:
        raise DataError(f"{path} is not valid JSON: {error}. Correct the file.") from error
    except RecursionError:
        raise _too_deep(path) from None
    if _is_too_deep(content):
        raise _too_deep(path)
    if not isinstance(content, dict):
        raise DataError(f"{path} must hold a JSON object, in braces. Correct the file.")
    return content


def _is_too_deep(content: Any) -> bool:
    level = [content]
    for _ in range(limits.JSON_LEVELS):
        nested = (item for item in level if isinstance(item, dict | list))
        level = [v for item in nested for v in (item.values() if isinstance(item, dict) else item)]
    return bool(level)


def _too_deep(path: Path) -> DataError:
    return DataError(
        f"{path} is nested too deeply: the limit is {limits.JSON_LEVELS} levels. Is it the right "
        "file?"
    )


def _decode(content: bytes, path: Path) -> str:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    if marked is None and b"\x00" in content[:2]:
        marked = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        return content.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise DataError(f"{path} is damaged {marked} text. Save it as UTF-8.") from error
    text = content.decode("cp1252", errors="replace")
    example = next((word for word in text.split() if not word.isascii()), "")
    log.warning(
        "%s is not UTF-8, so it was read as Windows-1252. If %r looks wrong, save it as UTF-8.",
        path,
        example[:40],
    )
    return text

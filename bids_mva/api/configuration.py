"""Builds the settings of a run from flags, whether typed, in a config file or keywords.

It imports nothing heavy.
"""

import tomllib
from collections import defaultdict
from collections.abc import Mapping
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from typing import Any

from bids_mva.errors import UnknownLevelError, UsageError
from bids_mva.inputs.text import read_text
from bids_mva.registry import METHODS
from bids_mva.settings import Settings, all_flags, sections
from bids_mva.settings.flags import LEVEL_SECTIONS, Flag
from bids_mva.settings.method import shared_names

LEVELS = ("participant", "group")


def build_settings(
    bids_dir: str | PathLike[str],
    output_dir: str | PathLike[str],
    level: str,
    flags: Mapping[str, Any],
) -> Settings:
    """``flags`` are named with - or _, and win over their ``config_file``. None is not given."""
    if level not in LEVELS:
        raise UnknownLevelError(f"The level '{level}' must be 'participant' or 'group'.")
    given = {find_flag(name, "The call", as_keyword=True): value for name, value in flags.items()}
    given = {flag: value for flag, value in given.items() if value is not None}
    config_file, by_method = find_flag("config-file", "The call"), {}
    if config_file in given:
        for_all, of_methods = _read_config(config_file.convert(given[config_file]))
        by_method = {
            method: {flag: flag.convert(v) for flag, v in entries.items() if flag not in given}
            for method, entries in of_methods.items()
        }
        given = for_all | given
    values: dict[str, dict[str, Any]] = defaultdict(dict)
    for flag, value in given.items():
        values[flag.section][flag.field] = value
    built = {section: kind(**values[section]) for section, kind in sections().items()}
    return Settings(
        folder(bids_dir, "bids_dir"),
        folder(output_dir, "output_dir"),
        level,
        **{level: built.pop(level) for level in LEVEL_SECTIONS},
        methods=built,
        by_method=by_method,
        given=frozenset(flag.name for flag in given),
    )


def folder(path: str | PathLike[str], role: str) -> Path:
    try:
        return Path(path).expanduser().absolute()
    except RuntimeError:  # ~ with the name of no user
        return Path(path).absolute()
    except TypeError:
        raise UsageError(f"{role} must be the path of a folder, not {path!r}.") from None


def find_flag(name: str, where: str, as_keyword: bool = False) -> Flag:
    """The flag with this name or alias. ``where`` starts the message if there is none."""
    if flag := _by_spelling().get("--" + name.replace("_", "-")):
        return flag
    raise unknown_flag(name if as_keyword else f"--{name}", where)


def unknown_flag(word: str, where: str) -> UsageError:
    """The likely flag is spelled as ``word`` is: with dashes in front, or as a keyword."""
    known, name = [flag.name for flag in all_flags()], word.lstrip("-").replace("_", "-")
    close = [flag for flag in known if flag.startswith(name)] or get_close_matches(name, known, n=1)
    hint = "See bids-mva --help all."
    if close:
        meant = f"--{close[0]}" if word.startswith("-") else close[0].replace("-", "_")
        hint = f"Did you mean {meant}?"
    return UsageError(f"{where} has '{word}', which is not a setting. {hint}")


def _by_spelling() -> dict[str, Flag]:
    return {spelling: flag for flag in all_flags() for spelling in flag.spellings}


def _read_config(path: Path) -> tuple[dict[Flag, Any], dict[str, dict[Flag, Any]]]:
    """The flags for all methods, and by method those of the level that are for it alone.

    Keys are flags, at the top or under any table; under ``[vmf]``, ``starts`` is enough.
    """
    try:
        content = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UsageError(f"{path} is not valid TOML: {error}.") from error
    flags, for_all = _by_spelling(), dict[Flag, Any]()
    by_method: dict[str, dict[Flag, Any]] = defaultdict(dict)
    for table, entries in content.items():
        shared = shared_names(sections()[table]) if table in METHODS else ()
        for key, value in entries.items() if isinstance(entries, Mapping) else [(table, entries)]:
            flag = flags.get(f"--{table}-{key.replace('_', '-')}") or find_flag(key, str(path))
            is_its_own = flag.section in LEVEL_SECTIONS and flag.field in shared
            chosen = by_method[table] if is_its_own else for_all
            if chosen.setdefault(flag, value) != value:
                raise UsageError(
                    f"{path} sets {flag.name} twice, to {chosen[flag]!r} and to {value!r}, and a "
                    "run can have only one. Keep one of them."
                )
    return for_all, by_method

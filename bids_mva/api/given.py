"""Checks the lists, dictionaries and data frames that Python users give for a study."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bids_mva.errors import DataError, UsageError, listing
from bids_mva.inputs.tables import column_key
from bids_mva.spelling import plain_spelling

log = logging.getLogger(__name__)


def by_name(entries: Any, what: str) -> dict[str, Any]:
    """One entry for each participant; those of a list are ``sub-01``, ``sub-02``, …."""
    if isinstance(entries, Mapping):
        named = {_text(name): entry for name, entry in entries.items()}
        if len({name.removeprefix("sub-") for name in named}) < len(entries):
            raise UsageError(f"{what} names a participant twice: {listing(entries)}.")
    elif _is_sequence(entries) and not isinstance(entries, pd.DataFrame):
        listed = list(entries)
        named = dict(zip(_numbered(len(listed)), listed, strict=True))
    else:
        named = {}
    if not named:
        raise UsageError(
            f"{what} must be a list with an array for each participant, or a dictionary of them."
        )
    return named


def each_participant(given: Any, names: Sequence[str], what: str) -> dict[str, Any]:
    """From one list of labels for all, a list of such lists, or a dictionary of them."""
    if isinstance(given, Mapping):
        return _matched(given, names, what)
    if not _is_sequence(given):
        raise UsageError(f"{what} must be a list of labels, or one such list for each participant.")
    entries = list(given)
    if not entries or not all(map(_is_sequence, entries)):
        return dict.fromkeys(names, given if isinstance(given, pd.Series) else entries)
    if isinstance(given, pd.Series) and set(map(_text, given.index)) & set(names):
        return _column(given, names, what)
    return _counted(entries, names, what)


def labels(given: Any, length: int | None, what: str) -> list[str]:
    values = list(given) if _is_sequence(given) else [given]
    if length is not None and len(values) != length:
        raise DataError(f"{what} are {len(values)} labels, for {length} rows. Give one for each.")
    if any(_is_sequence(value) or pd.isna(value) or value == "" for value in values):
        raise DataError(f"{what} must be names or numbers, and none may be missing.")
    return [_text(value) for value in values]


def numbers(given: Any, what: str, dtype: type) -> np.ndarray:
    """A copy, so that the study does not change when the user's array does."""
    try:
        if np.iscomplexobj(given):
            raise TypeError("complex numbers")
        filled = np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else given
        with np.errstate(over="ignore"):
            return np.array(filled, dtype=dtype)
    except (TypeError, ValueError) as error:
        raise DataError(f"{what} must be an array of real numbers: {error}.") from None


def attributes_of(columns: Any, names: Sequence[str]) -> dict[str, dict[str, str]]:
    """Each participant's row, as participants.tsv would give it."""
    if isinstance(columns, pd.DataFrame):
        keys = [name for name in columns if column_key(str(name)) == "participant_id"]
        frame = columns.set_index(keys[0]).rename_axis("participant_id") if keys else columns
        if not frame.index.is_unique:
            raise UsageError("attributes has several rows for one participant. Keep one.")
        columns = dict(frame.items())
    if not isinstance(columns, Mapping):
        raise UsageError("attributes must be a data frame, or a dictionary of columns.")
    if _is_sequence(ids := columns.get("participant_id", "")) and not isinstance(ids, Mapping):
        index = pd.Index(list(ids), name="participant_id")
        if set(map(_plain_label, names)) & {_plain_label(_text(label)) for label in index}:
            columns = {name: _indexed(values, index) for name, values in columns.items()}
        elif not isinstance(ids, pd.Series):
            _warn_of_order("attributes", index, names)
    rows: dict[str, dict[str, str]] = {name: {} for name in names}
    for column, values in columns.items():
        for name, value in _column(values, names, f"The column '{column}'").items():
            if not pd.isna(value) and value not in ("", "n/a"):
                rows[name][_text(column)] = _text(value)
    return rows


def in_order_of(reference: Any, given: Any, axis: str = "index") -> Any:
    """``given`` in the order of ``reference``, if both are pandas' and name the same rows.

    ``axis`` may be ``columns``. The numbers that pandas gives to unnamed ones name nothing.
    """
    ours, theirs = (
        getattr(one, axis if one.ndim > 1 else "index") if _is_pandas(one) else None
        for one in (reference, given)
    )
    if ours is None or theirs is None or pd.RangeIndex in (type(ours), type(theirs)):
        return given
    if not (ours.is_unique and theirs.is_unique and set(ours) == set(theirs)):
        return given
    return given.reindex(ours, axis=axis if given.ndim > 1 else "index")


def _column(values: Any, names: Sequence[str], what: str) -> dict[str, Any]:
    """Matched by name wherever it has names, and else in order."""
    if isinstance(values, pd.Series):
        if not values.index.is_unique and not pd.api.types.is_integer_dtype(values.index):
            raise UsageError(f"{what} has several entries for one participant. Keep one.")
        if _names_participants(values.index, names, what):
            values = values.to_dict()
    if isinstance(values, Mapping):
        return _matched(values, names, what)
    return _counted(list(values) if _is_sequence(values) else [values], names, what)


def _names_participants(index: pd.Index, names: Sequence[str], what: str) -> bool:
    """Whole numbers may be the participants' labels, or only the numbers of a table's rows."""
    if not pd.api.types.is_integer_dtype(index):
        return True
    labels, numbers = [_plain_label(name) for name in names], [str(number) for number in index]
    is_declared = index.name == "participant_id"
    were_listed = list(names) == _numbered(len(names))
    if index.is_unique and set(labels) <= set(numbers):
        if were_listed and not is_declared and len(numbers) == len(labels) and numbers != labels:
            raise UsageError(
                f"{what} has the index {listing(numbers)}, which may be the participants' numbers "
                "or those of a table's rows. Call the index participant_id, or give a list."
            )
        return True
    if is_declared and not were_listed and set(labels) & set(numbers):
        return True  # whoever it lacks is then an error
    if is_declared or not (were_listed or index.equals(pd.RangeIndex(len(index)))):
        _warn_of_order(what, index, names)
    return False


def _warn_of_order(what: str, index: pd.Index, names: Sequence[str]) -> None:
    log.warning(
        "%s is matched to the participants in order, since its labels (%s) are not their names "
        "(%s). To match by name, give the data as a dictionary with the same names.",
        *(what, listing(index), listing(names)),
    )


def _indexed(values: Any, index: pd.Index) -> Any:
    """A plain column of a dictionary, with the dictionary's own column of participants."""
    is_plain = _is_sequence(values) and not isinstance(values, Mapping | pd.Series)
    return (
        pd.Series(list(values), index, object) if is_plain and len(values) == len(index) else values
    )


def _numbered(count: int) -> list[str]:
    return [f"sub-{number:02d}" for number in range(1, count + 1)]


def _plain_label(name: str) -> str:
    """``sub-01`` as ``1``, which is how pandas reads a column of such labels."""
    label = name.removeprefix("sub-")
    return (label.lstrip("0") or "0") if label.isdecimal() else label


def _is_pandas(value: Any) -> bool:
    return isinstance(value, pd.Series | pd.DataFrame)


def _matched(given: Mapping[Any, Any], names: Sequence[str], what: str) -> dict[str, Any]:
    by_label = {_text(name).removeprefix("sub-"): value for name, value in given.items()}
    keys = {name: name.removeprefix("sub-") for name in names}
    if len(set(map(_plain_label, names))) == len(names):
        keys = {n: key if key in by_label else _plain_label(key) for n, key in keys.items()}
    if lacking := [name for name, key in keys.items() if key not in by_label]:
        raise UsageError(f"{what} has no entry for {listing(lacking)}. It has {listing(given)}.")
    return {name: by_label[key] for name, key in keys.items()}


def _counted(entries: Sequence[Any], names: Sequence[str], what: str) -> dict[str, Any]:
    if len(entries) != len(names):
        raise UsageError(f"{what} has {len(entries)} entries, for {len(names)} participants.")
    return dict(zip(names, entries, strict=True))


def _is_sequence(value: Any) -> bool:
    is_scalar = isinstance(value, str | bytes) or getattr(value, "ndim", 1) == 0
    return isinstance(value, Iterable) and not is_scalar and not isinstance(value, set | frozenset)


def _text(value: Any) -> str:
    """Labels that were read as floats, such as run 1.0, are the whole numbers that they were."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    return plain_spelling(value.decode() if isinstance(value, bytes) else str(value))

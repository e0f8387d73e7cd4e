"""Reads a table that describes conditions, from a file or from a data frame."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path

import numpy as np
import pandas as pd

from bids_mva.errors import DataError, UsageError, listing, unknown_name
from bids_mva.inputs.conditions import near_twins
from bids_mva.inputs.tables import TextTable, column_key, read_table
from bids_mva.settings.option import InMemory
from bids_mva.spelling import plain_spelling

# What pandas and R call a column of row numbers that they saved without a name, and read again.
_UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.1")


@dataclass(frozen=True)
class ConditionTable:
    """Every column has one entry for each of ``conditions``, in their order.

    ``cells`` holds all columns as text. Those that are numbers are also ``features``.
    ``listed`` are all the conditions that the table has, in the order of its rows. ``notes`` are
    the columns that were passed over, since they describe only some conditions.
    """

    path: Path
    conditions: tuple[str, ...]
    cells: Mapping[str, tuple[str, ...]]
    features: Mapping[str, np.ndarray]
    listed: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def factors(self) -> dict[str, tuple[str, ...]]:
        return {name: cells for name, cells in self.cells.items() if name not in self.features}

    @property
    def categories(self) -> tuple[str, ...] | None:
        """Conditions that share a level of the column ``category`` are its exemplars."""
        return self.levels("category") if self.find("category") else None

    def find(self, column: str) -> str | None:
        """The column's name as the table spells it."""
        return next((name for name in self.cells if column_key(name) == column_key(column)), None)

    def levels(self, column: str) -> tuple[str, ...]:
        name = self.find(column)
        if name is None and column_key(column) in map(column_key, self.notes):
            raise DataError(f"{self.path}: '{column}' has empty cells. Fill them in.")
        if name is None:
            raise DataError(f"{self.path}: {unknown_name('column', column, self.cells)}")
        return self.cells[name]


def read_condition_table(given: Path | InMemory, conditions: Sequence[str]) -> ConditionTable:
    whole = _whole_table(given)
    table = _rows_of(whole, conditions)
    names, keys = table.text("condition"), Counter(map(column_key, table.columns))
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise DataError(f"{table.path} has several rows for {listing(repeated)}. Keep one of each.")
    if alike := [name for name in table.columns if keys[column_key(name)] > 1]:
        raise DataError(f"{table.path} has the columns {listing(alike)}. Rename all but one.")
    if "" in keys:
        place = table.columns.index("") + 1
        raise DataError(f"{table.path}: column {place} has no name. Name it, or remove it.")
    notes = tuple(column for column in table.columns if _holds_notes(table, column))
    table = table.without(notes)
    order = [names.index(name) for name in conditions]
    cells, features = {}, {}
    for column in describing_columns(table):
        text = table.text(column)
        numbers = table.numbers(column) if table.is_mostly_numbers(column) else None
        check_filled(table, column, pd.isna(np.array(text) if numbers is None else numbers))
        cells[column] = tuple(str(text[row]) for row in order)
        if numbers is not None:
            features[column] = numbers[order]
        elif twins := near_twins(dict.fromkeys(cells[column], 1)):
            raise DataError(
                f"{table.path}: '{column}' has {listing(twins[0])}, which look like one level. "
                "Spell them alike or, if they are different levels, give them clearly different "
                "names."
            )
    listed = tuple(filter(None, whole.text("condition")))
    return ConditionTable(table.path, tuple(conditions), cells, features, listed, notes)


def condition_rows(given: Path | InMemory, conditions: Sequence[str]) -> TextTable:
    """The rows of these conditions, each of which must have one, without any notes."""
    table = _rows_of(_whole_table(given), conditions)
    return table.without(
        [c for c in table.columns if _holds_notes(table, c) and any(table.text(c))]
    )


def notes_warnings(given: Path | InMemory | None, conditions: Sequence[str]) -> list[str]:
    """Names the columns that are passed over, in case one was meant as a factor."""
    try:
        table = read_condition_table(given, conditions) if given else None
    except DataError:
        table = None  # any method that needs the table has said so
    if not table or not table.notes:
        return []
    return [
        f"The condition table has empty cells in {listing(table.notes)}, which is taken for notes "
        "and passed over. If it describes the conditions, fill it in."
    ]


def _whole_table(given: Path | InMemory) -> TextTable:
    """Without a saved index. One that holds the conditions is the column ``condition``."""
    if isinstance(given, InMemory):
        table = _as_text(given)
    else:
        try:
            table = read_table(given, ["condition"])
        except DataError:
            table = read_table(given)
            if not _UNNAMED.fullmatch(table.columns[0]):
                raise
            return replace(table, columns=("condition", *table.columns[1:]))
    return table.without(list(takewhile(_UNNAMED.fullmatch, table.columns)))


def _holds_notes(table: TextTable, column: str) -> bool:
    """A factor or a feature with a gap is a slip. Notes are text, and mostly absent or distinct."""
    if column_key(column) == "category":
        return False
    filled = list(filter(None, table.text(column)))
    is_sparse = 2 * len(filled) <= len(table.rows) or len(set(filled)) == len(filled)
    return len(filled) < len(table.rows) and is_sparse and not table.is_mostly_numbers(column)


def _rows_of(whole: TextTable, conditions: Sequence[str]) -> TextTable:
    names = whole.text("condition")
    if missing := [name for name in conditions if name not in names]:
        raise DataError(
            f"{whole.path} has no row for {listing(missing)}; it has "
            f"{listing(filter(None, names))}. Describe every condition, or leave some out with "
            "--conditions."
        )
    return whole.where([name in conditions for name in names])


def describing_columns(table: TextTable) -> list[str]:
    columns = [name for name in table.columns if column_key(name) != "condition"]
    if not columns:
        raise DataError(
            f"{table.path} has only the column 'condition' filled in. Add one for each feature of "
            "the conditions."
        )
    return columns


def check_filled(table: TextTable, column: str, is_missing: np.ndarray) -> None:
    for row in np.flatnonzero(is_missing)[:1]:
        raise DataError(
            f"{table.path}, line {table.lines[row]}: '{column}' is missing. Fill it in, or remove "
            "the column."
        )


def _as_text(given: InMemory) -> TextTable:
    """A data frame as its file would be read. The conditions may be its index."""
    frame = given.content
    if not isinstance(frame, pd.DataFrame):
        raise UsageError(
            f"{given} must be a path, or a data frame that names its conditions: "
            "pd.DataFrame(features, index=conditions)."
        )
    if "condition" not in [str(name).casefold() for name in frame]:
        frame = frame.reset_index(names="condition")
    frame = frame.astype(dict.fromkeys(frame.select_dtypes(bool), int)).astype(object)
    cells = frame.where(frame.notna(), "n/a").map(lambda cell: plain_spelling(str(cell)))
    rows = tuple(cells.itertuples(index=False, name=None))
    lines = tuple(range(1, len(rows) + 1))
    return TextTable(Path(given.name), tuple(map(str, frame)), rows, lines)

"""Reads every table of the input, as BIDS writes it and as spreadsheets save it.

Cells stay text until they are asked for as numbers, so that ``NA``, ``None`` and ``01`` survive.
"""

import csv
import io
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from bids_mva.errors import DataError, listing, unknown_name
from bids_mva.inputs import limits
from bids_mva.inputs.text import read_text

MISSING_NUMBER = frozenset({"", "n/a", "na", "nan", "null", "none", "#n/a"})
_MISSING_TEXT = frozenset({"", "n/a", "#n/a"})
_SEPARATORS = "\t;,| "
_LINES_BEFORE_HEADER = 20
_KEEP_LESS = "Keep only the rows and columns that the analysis needs."
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class TextTable:
    """``lines`` holds each row's line number. Column names match whatever their case."""

    path: Path
    columns: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    lines: tuple[int, ...]

    def has(self, column: str) -> bool:
        return column_key(column) in self._places

    def text(self, column: str) -> list[str | None]:
        """The cells, with None for an empty one or ``n/a``."""
        return [None if cell.lower() in _MISSING_TEXT else cell for cell in self._cells(column)]

    def numbers(self, column: str) -> np.ndarray:
        """The cells as finite floats, with NaN for a missing one."""
        cells = zip(self._cells(column), self.lines, strict=True)
        return np.array([self._number(cell, line, column) for cell, line in cells], dtype=float)

    def is_mostly_numbers(self, column: str) -> bool:
        """Such a column is meant as numbers, so that any other cell in it is a slip."""
        cells = [cell for cell in self._cells(column) if cell.lower() not in MISSING_NUMBER]
        numbers = list(filter(is_number, cells))
        return bool(numbers) and 2 * len(numbers) >= len(cells)

    def where(self, selection: Sequence[bool]) -> "TextTable":
        kept = [index for index, wanted in enumerate(selection) if wanted]
        rows, lines = (tuple(items[index] for index in kept) for items in (self.rows, self.lines))
        return TextTable(self.path, self.columns, rows, lines)  # type: ignore[arg-type]

    def without(self, columns: Collection[str]) -> "TextTable":
        kept = [index for index, name in enumerate(self.columns) if name not in columns]
        header, *rows = (tuple(row[index] for index in kept) for row in (self.columns, *self.rows))
        return TextTable(self.path, header, tuple(rows), self.lines)

    @cached_property
    def _places(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for index, name in enumerate(self.columns):
            places.setdefault(column_key(name), []).append(index)
        return places

    def _cells(self, column: str) -> list[str]:
        alike = self._places.get(column_key(column), [])
        found = [index for index in alike if self.columns[index] == column] or alike
        if not found:
            raise DataError(f"{self.path}: {unknown_name('column', column, self.columns)}")
        if len(found) > 1:
            raise DataError(f"{self.path} has several columns '{column}'. Rename all but one.")
        return [row[found[0]] for row in self.rows]

    def _number(self, cell: str, line: int, column: str) -> float:
        if cell.lower() in MISSING_NUMBER:
            return np.nan
        typed = cell.replace("\N{MINUS SIGN}", "-")
        if _NUMBER.fullmatch(typed) and ("," not in typed or self._has_decimal_commas):
            value = float(typed.replace(",", "."))
            if abs(value) < 1e100:
                return value
        raise DataError(
            f"{self.path}, line {line}: '{cell[:60]}' in column '{column}' is not a plain number. "
            "Write it like 1234.5, with no unit or thousands separator, or n/a if it is missing."
        )

    @cached_property
    def _has_decimal_commas(self) -> bool:
        """Whether some comma can only be a decimal one, and no number has a decimal point."""
        cells = (cell.replace("\N{MINUS SIGN}", "-") for row in self.rows for cell in row)
        numbers = list(filter(is_number, cells))
        certain = any("," in cell and not _COULD_BE_THOUSANDS.fullmatch(cell) for cell in numbers)
        return certain and not any("." in cell for cell in numbers)


def read_table(path: Path, required: Sequence[str] = (), is_matrix: bool = False) -> TextTable:
    """The table under its header: the first line with the ``required`` columns, or with several.

    Titles and comments above the header, empty rows and empty last columns are passed over.
    A matrix may also be as R's ``write.table`` saves it: with spaces between the cells, and no
    cell of the header above the names of the rows.
    """
    lines = _lines(path)
    start, separator = _find_header(path, lines, required, is_matrix)
    records = _records(path, "\n".join(lines[start:]), separator, start)
    _, header = records[0]
    while not header[-1]:
        header.pop()
    limits.check_limit(path, len(header), limits.TABLE_COLUMNS, "columns", _KEEP_LESS)
    widths = {len(cells) for _, cells in records[1:]}
    if is_matrix and widths == {len(header) + 1} and any(cells[-1] for _, cells in records[1:]):
        header.insert(0, "")
    for line, cells in records[1:]:
        if len(cells) < len(header) or any(cells[len(header) :]):
            raise DataError(
                f"{path}, line {line}: {len(cells)} cells under a header of {len(header)} columns. "
                "Give every row one cell for each column, with n/a where a value is missing."
            )
        if cells[: len(header)] == header and not all(map(_NUMBER.fullmatch, header)):
            raise DataError(f"{path}, line {line} repeats the header. Remove that line.")
    rows = tuple(tuple(cells[: len(header)]) for _, cells in records[1:])
    return TextTable(path, tuple(header), rows, tuple(line for line, _ in records[1:]))


def column_key(column: str) -> str:
    """The same for names that differ only in case, or in how their words are joined."""
    return re.sub(r"[\s_-]+", "_", column.casefold())


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.replace("\N{MINUS SIGN}", "-")))


def _lines(path: Path) -> list[str]:
    """The size is checked on the text, since each cell takes many times its length in memory."""
    text = read_text(path)
    n_rows = text.count("\n")
    limits.check_limit(path, n_rows, limits.TABLE_ROWS, "rows", "Is it the right file?")
    n_cells = n_rows + max(map(text.count, _SEPARATORS))
    limits.check_limit(path, n_cells, limits.TABLE_CELLS, "cells", _KEEP_LESS)
    return text.split("\n")


def _split(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(_reader(line, separator), [])]
    except csv.Error:
        return [line]


def _reader(text: str, separator: str) -> "csv._reader.Reader":  # type: ignore[name-defined]
    if separator == " ":
        text = "\n".join(line.strip() for line in text.split("\n"))
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)


def _find_header(
    path: Path, lines: list[str], required: Sequence[str], is_matrix: bool
) -> tuple[int, str]:
    filled = [(n, line) for n, line in enumerate(lines) if line.strip(_SEPARATORS)]
    candidates = [
        (n, line) for n, line in filled[:_LINES_BEFORE_HEADER] if not line.startswith(("#", "sep="))
    ]
    if not candidates:
        raise DataError(f"{path} holds no table. It needs a line of column names, then rows.")
    if required:
        for number, line in candidates:
            for separator in _SEPARATORS:
                cells = _split(line, separator)
                alone = len(cells) == 1 or separator != " "
                spaced = len(cells) == len(_split(filled[-1][1], separator))
                if {*map(column_key, required)} <= {*map(column_key, cells)} and (alone or spaced):
                    return number, separator
    number, separator = _first_wide_line(candidates, is_matrix)
    if required:
        raise DataError(
            f"{path} needs the columns {listing(required)}. "
            f"Found: {listing(_split(lines[number], separator))}. Correct its header."
        )
    return number, separator


def _first_wide_line(candidates: list[tuple[int, str]], is_matrix: bool) -> tuple[int, str]:
    # Names may hold spaces, so those separate only the numbers of a matrix.
    for separator in _SEPARATORS if is_matrix else _SEPARATORS.rstrip():
        rows = [(number, _split(line, separator)) for number, line in candidates]
        width = len(rows[-1][1])
        if width > 1:
            for number, cells in rows:
                if sum(map(bool, cells)) > 1 and 2 * len(cells) > width:
                    return number, separator
    return candidates[0][0], "\t"


def _records(path: Path, text: str, separator: str, offset: int) -> list[tuple[int, list[str]]]:
    reader = _reader(text, separator)
    try:
        records = [(offset + reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise DataError(
            f"{path}, line {offset + reader.line_num}: {error}. Check the quotation marks."
        ) from error
    records = [(line, cells) for line, cells in records if any(cells)]
    if not records:
        raise DataError(f"{path} holds no table. It needs a line of column names, then rows.")
    return records

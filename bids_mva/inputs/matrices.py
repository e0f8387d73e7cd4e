"""Reads a square matrix between conditions: as text, or as NumPy or MATLAB saved it."""

import math
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError

import numpy as np

from bids_mva.errors import DataError, listing
from bids_mva.inputs import limits
from bids_mva.inputs.tables import TextTable, is_number, read_table
from bids_mva.inputs.text import file_size, read_text
from bids_mva.spelling import plain_spelling

_MATLAB_NUMBERS = re.compile(r"double|single|logical|u?int\d+")
_MATLAB_NAMES = ("conditions", "labels", "names")


@dataclass(frozen=True)
class Matrix:
    """``values`` (K, K) has NaN for an empty cell. ``names`` is empty if the file gives none."""

    names: tuple[str, ...]
    values: np.ndarray


def read_matrix(path: Path, limit: int = limits.CONDITIONS) -> Matrix:
    """Rows follow the order of the header, unless a first column names them.

    ``limit`` is the most conditions that it may have.
    """
    if path.suffix not in (".npy", ".mat"):
        return _from_text(path, limit)
    file_size(path)
    matrix = _from_numpy(path, limit) if path.suffix == ".npy" else _from_matlab(path, limit)
    if np.isinf(matrix.values).any():
        raise DataError(f"{path} has an infinite cell. Make it NaN if it is missing.")
    return with_names(matrix, matrix.names, path) if matrix.names else matrix


def names_file(path: Path) -> Path:
    """Where the conditions of a matrix without names may be listed, one on each line."""
    return path.with_name(f"{path.stem}_conditions.txt")


def read_names(path: Path) -> list[str]:
    return [line.strip() for line in read_text(path).split("\n") if line.strip()]


def with_names(matrix: Matrix, names: Sequence[str], source: object) -> Matrix:
    if len(names) != len(matrix.values) or len(set(names)) < len(names) or not all(names):
        raise DataError(
            f"{source} must give {len(matrix.values)} distinct names, one for each row of the "
            f"matrix. Found {len(names)}: {listing(names)}."
        )
    return Matrix(tuple(names), matrix.values)


def places_of(wanted: Sequence[str], names: Sequence[str]) -> dict[str, int]:
    """Where each of ``wanted`` is among ``names``, if it is there.

    A name may be in another case, or as R rewrites a header (``go left`` as ``go.left``, and ``1``
    as ``X1``), as long as that fits no other name.
    """
    exact = {name: place for place, name in enumerate(names)}
    places = {name: exact[name] for name in wanted if name in exact}
    for respelled in (str.casefold, _as_in_r):
        lacking = [name for name in wanted if name not in places]
        taken = set(places.values())
        spare = [name for name in names if exact[name] not in taken]
        offered, asked = _grouped(spare, str.casefold), _grouped(lacking, respelled)
        for spelling, alike in asked.items():
            if len(alike) == 1 and len(offered.get(spelling, ())) == 1:
                places[alike[0]] = exact[offered[spelling][0]]
    return places


def without_zero_triangle(matrix: np.ndarray) -> np.ndarray | None:
    """With NaN for a triangle that is all 0 while the other is not; None if there is none."""
    below = np.tri(len(matrix), k=-1, dtype=bool)
    for triangle in (below, below.T) if len(matrix) > 2 else ():
        if (matrix[triangle] == 0).all() and np.nan_to_num(matrix.T[triangle]).any():
            return np.where(triangle, np.nan, matrix)
    return None


def _as_in_r(name: str) -> str:
    return re.sub(r"[^\w.]", ".", name if name[:1].isalpha() else f"X{name}").casefold()


def _grouped(names: Sequence[str], spelling: Callable[[str], str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(spelling(name), []).append(name)
    return groups


def _from_text(path: Path, limit: int) -> Matrix:
    table = read_table(path, is_matrix=True)
    header, n_rows = table.columns, len(table.rows)
    has_first_column = len(header) == n_rows + 1
    if has_first_column and is_number(header[0]):  # the first line is no header, but a row
        _check_size(path, len(header), limit)
        lines = (table.lines[0] - 1, *table.lines) if n_rows else (1,)
        return Matrix((), _numbers(path, (header, *table.rows), lines))
    names = header[1:] if has_first_column else header
    _check_size(path, len(names), limit)
    if len(names) != n_rows:
        raise DataError(
            f"{path} has {n_rows} rows and {len(header)} columns. It needs a header of condition "
            "names, and one row for each."
        )
    if len(set(names)) < len(names) or not all(names):
        raise DataError(f"{path} needs a distinct name for each column. Found: {listing(names)}.")
    values = _numbers(path, [row[-len(names) :] for row in table.rows], table.lines, names)
    if not has_first_column:
        return Matrix(names, values)
    row_names = [row[0] for row in table.rows]
    columns = places_of(row_names, names)
    if len(columns) == len(names):
        order = np.argsort([columns[name] for name in row_names])
        return Matrix(tuple(row_names[row] for row in order), values[order])
    # R and pandas number the rows that have no names.
    if row_names in ([str(first + n) for n in range(n_rows)] for first in (0, 1)) and not header[0]:
        return Matrix(names, values)
    raise DataError(
        f"{path} has one row fewer than columns, so its first column should name the rows. It "
        f"holds {listing(row_names)}, not {listing(names)}. Add the missing row, or the names."
    )


def _numbers(
    path: Path, rows: Sequence[tuple[str, ...]], lines: tuple[int, ...], names: Sequence[str] = ()
) -> np.ndarray:
    columns = tuple(names or (str(number + 1) for number in range(len(rows))))
    table = TextTable(path, columns, tuple(rows), lines)
    return np.column_stack([table.numbers(name) for name in columns])


def _from_numpy(path: Path, limit: int) -> Matrix:
    remedy, npy = "Save an array of numbers with numpy.save.", np.lib.format
    with _reading(path, remedy), path.open("rb") as file:
        is_first_version = npy.read_magic(file)[0] == 1
        header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = header(file)
    _check_size(path, _side(path, shape), limit)
    _check_type(path, dtype)
    with _reading(path, remedy):
        return Matrix((), _square(np.load(path, allow_pickle=False)))


def _from_matlab(path: Path, limit: int) -> Matrix:
    """Its one matrix of numbers, with the names in a variable ``conditions`` if there is one."""
    from scipy import io

    remedy = "Save it with MATLAB's save(..., '-v7')."
    with _reading(path, remedy):
        variables = io.whosmat(path, chars_as_strings=False)
    numeric = {
        name: shape
        for name, shape, kind in variables
        if _MATLAB_NUMBERS.fullmatch(kind) and math.prod(shape) > 1
    }
    numeric = {n: shape for n, shape in numeric.items() if min(shape) > 1} or numeric
    if len(numeric) != 1:
        raise DataError(
            f"{path} must hold one matrix of numbers. Its variables: "
            f"{listing(name for name, *_ in variables)}. Save the model alone."
        )
    ((variable, shape),) = numeric.items()
    _check_size(path, _side(path, shape), limit)
    listed = [
        name
        for name, shape, kind in variables
        if name.lower() in _MATLAB_NAMES and kind in ("cell", "char") and max(shape) <= limit
    ]
    with _reading(path, remedy):
        content = io.loadmat(path, variable_names=[variable, *listed[:1]])
        cells = content[listed[0]].ravel() if listed else ()
        names = [plain_spelling(str(np.asarray(cell).item())).strip() for cell in cells]
        _check_type(path, content[variable].dtype)
        return Matrix(tuple(names), _square(content[variable]))


def _side(path: Path, shape: Sequence[int]) -> int:
    """The conditions of a square matrix, or of its upper triangle as ``pdist`` gives it."""
    lengths = [length for length in shape if length != 1]
    side = (
        (1 + math.isqrt(1 + 8 * abs(lengths[0]))) // 2
        if len(lengths) == 1
        else max(shape, default=0)
    )
    if lengths not in ([side, side], [side * (side - 1) // 2]):
        raise DataError(f"{path} has the shape {tuple(shape)}. It must be one square matrix.")
    return side


def _square(array: np.ndarray) -> np.ndarray:
    from scipy.spatial.distance import squareform

    values = np.array(array, dtype=float).squeeze()
    return squareform(values) if values.ndim == 1 else values


def _check_type(path: Path, dtype: np.dtype) -> None:
    if dtype.kind not in "biuf":
        raise DataError(f"{path} holds values of the type {dtype}. They must be real numbers.")


def _check_size(path: Path, n_conditions: int, limit: int) -> None:
    remedy = "Keep the rows and columns of the conditions that you analyse."
    limits.check_limit(path, n_conditions, limit, "conditions", remedy)
    if n_conditions < 2:
        raise DataError(f"{path} needs a row and a column for each of at least 2 conditions.")


@contextmanager
def _reading(path: Path, remedy: str) -> Iterator[None]:
    from scipy.io.matlab import MatReadError

    faults = (OSError, ValueError, TypeError, LookupError, ArithmeticError, NotImplementedError)
    try:
        yield
    except PermissionError:
        raise
    except (*faults, SyntaxError, TokenError, MatReadError, zlib.error) as error:
        raise DataError(f"{path} cannot be read as a matrix ({error}). {remedy}") from error

"""Makes and checks the models, from files, from Python or from the condition table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bids_mva.errors import DataError, UsageError, listing
from bids_mva.inputs import limits
from bids_mva.inputs.condition_table import ConditionTable, read_condition_table
from bids_mva.inputs.matrices import (
    Matrix,
    names_file,
    places_of,
    read_matrix,
    read_names,
    with_names,
    without_zero_triangle,
)
from bids_mva.settings.option import InMemory
from bids_mva.spelling import plain_spelling

_ASYMMETRY = 1e-4
_DECIMALS = 12


@dataclass(frozen=True)
class ModelSet:
    """``values`` (models, pairs) are the distances. Each of ``sources`` is ``matrix``, or says that
    the model is a ``factor`` or a ``feature`` of the condition table."""

    names: list[str]
    sources: list[str]
    values: np.ndarray


def gather_models(
    given: Sequence[Path | InMemory],
    flag: str,
    table: ConditionTable | None,
    conditions: Sequence[str],
    warnings: list[str],
) -> ModelSet:
    """The models ``given`` with ``flag``, and then those of the table's columns."""
    names = [_name(source) for source in given]
    if len(set(names)) < len(names):
        raise UsageError(
            f"{flag} names each model after its file, and got {listing(names)}. "
            "Give the files different names."
        )
    sources = ["matrix"] * len(given)
    values = [_distances(model, _matrix(model, table, warnings), conditions) for model in given]
    if table is not None:
        for name, distances in _of_columns(table, warnings).items():
            if name in names:
                raise UsageError(
                    f"'{name}' is both a column of {table.path} and one of {flag}. "
                    "Each gives a model its name, so rename one."
                )
            names.append(name)
            sources.append("feature" if name in table.features else "factor")
            values.append(distances)
    return ModelSet(names, sources, np.array(values))


def model_assumptions(
    given: Sequence[Path | InMemory], condition_table: Path | InMemory | None
) -> list[str]:
    """What would be assumed of the order of the models' rows, for ``--dry-run``."""
    table = read_condition_table(condition_table, ()) if given and condition_table else None
    assumptions: list[str] = []
    for model in given:
        _matrix(model, table, assumptions)
    return assumptions


def _of_columns(table: ConditionTable, warnings: list[str]) -> dict[str, np.ndarray]:
    """A factor's levels are the same or differ. A feature's values differ by so much, squared."""
    first, second = np.triu_indices(len(table.conditions), 1)
    models = {}
    for name, cells in table.cells.items():
        if name in table.features:
            places = table.features[name] / (np.ptp(table.features[name]) or 1.0)
            # Equal steps, such as those of 0.1, 0.2 and 0.3, must tie in rank.
            models[name] = (places[first] - places[second]).round(_DECIMALS) ** 2
        else:
            levels = np.array(cells)
            models[name] = 1.0 * (levels[first] != levels[second])
    if flat := [name for name, distances in models.items() if not np.ptp(distances)]:
        warnings.append(
            f"No model was made of {listing(flat)} in the condition table: by such a column, all "
            "pairs of conditions are equally far apart."
        )
    return {name: distances for name, distances in models.items() if name not in flat}


def _name(source: Path | InMemory) -> str:
    if isinstance(source, InMemory):
        return source.name
    return source.name.removesuffix(".gz").rsplit(".", 1)[0]


def _matrix(source: Path | InMemory, table: ConditionTable | None, warnings: list[str]) -> Matrix:
    """The whole matrix, with names. A file without any takes them from a list or from ``table``."""
    if isinstance(source, InMemory):
        if not isinstance(source.content, str | Path):
            return _labelled(source)
        source = Path(source.content).expanduser()
    matrix, listed = read_matrix(source, limits.CONDITIONS_IN_MODEL), names_file(source)
    if matrix.names:
        return matrix
    if listed.exists():
        return with_names(matrix, read_names(listed), listed)
    if table is None or len(table.listed) != len(matrix.values):
        raise DataError(
            f"{source} does not name its conditions. List its {len(matrix.values)} conditions in "
            f"{listed}, one on each line, in the order of its rows."
        )
    warnings.append(
        f"{source.name} does not name its conditions, so they are taken to be in the order of the "
        f"condition table's rows: {listing(table.listed)}. If they are not, list them in "
        f"{listed.name}, one on each line."
    )
    return with_names(matrix, table.listed, table.path)


def _distances(source: Path | InMemory, model: Matrix, conditions: Sequence[str]) -> np.ndarray:
    """Those between ``conditions``, (pairs,). A triangle that is empty or all 0 is passed over."""
    places = places_of(conditions, model.names)
    if lacking := [name for name in conditions if name not in places]:
        raise DataError(
            f"{source}: the model lacks {listing(lacking)}; it has {listing(model.names)}. Add "
            "them, or choose other conditions with --conditions."
        )
    order, one_triangle = [places[name] for name in conditions], without_zero_triangle(model.values)
    matrix = (model.values if one_triangle is None else one_triangle)[np.ix_(order, order)]
    pairs = np.triu_indices(len(conditions), 1)
    upper, lower = matrix[pairs], matrix.T[pairs]
    values = np.where(np.isnan(upper), lower, upper)
    if not np.isfinite(values).all():
        raise DataError(f"{source}: the model has an empty cell. Give a distance for every pair.")
    if (np.abs(values - lower) > _ASYMMETRY * np.abs(values).max()).any():
        raise DataError(
            f"{source}: the model is not symmetric. Mend it, or fill one triangle only."
        )
    if np.nan_to_num(np.diag(matrix)).max() > max(values.min(), 0) + _ASYMMETRY:
        raise DataError(
            f"{source}: the diagonal is not zero, so these are similarities. Give distances."
        )
    if not np.ptp(values):
        raise DataError(
            f"{source}: the model's distances between the conditions are all {values[0]:g}, so "
            "they cannot correlate with anything. Give a model whose distances differ."
        )
    return values


def _labelled(model: InMemory) -> Matrix:
    """As in a file, rows follow the order of the columns unless they are named."""
    if not isinstance(model.content, pd.DataFrame | Mapping):
        raise UsageError(
            f"The model '{model}' does not name its conditions. Give it as "
            "pandas.DataFrame(matrix, index=conditions, columns=conditions)."
        )
    try:
        frame = pd.DataFrame(model.content).astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{model}: the model is not a table of numbers: {error}.") from None
    names, rows = ([plain_spelling(str(name)) for name in own] for own in frame.axes[::-1])
    if isinstance(frame.index, pd.RangeIndex) and set(rows) != set(names):
        rows = names if len(rows) == len(names) else rows
    elif isinstance(model.content, Mapping):  # one triangle need not name every row and column
        everything = list(dict.fromkeys([*frame.columns, *frame.index]))
        whole = frame.reindex(index=everything, columns=everything)
        return _labelled(InMemory(model.name, whole))
    if sorted(rows) != sorted(set(names)) or len(rows) != len(names):
        raise DataError(
            f"{model}: the model needs one row and one column for each condition. Its rows are "
            f"{listing(rows)}, and its columns {listing(names)}."
        )
    return Matrix(tuple(names), frame.to_numpy()[[rows.index(name) for name in names]])

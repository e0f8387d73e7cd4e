"""Collects each ROI's rows of the tables of DISTATIS, and what must be said about them."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bids_mva.stats.outcome import Outcome
from bids_mva.stats.resampling import ALPHA

WITHHELD = {"p": np.nan, "p_fwe": np.nan}
_ALWAYS_SAVED = {
    "scores": ["roi", "condition", "dim1"],
    "eigenvalues": ["roi", "dimension", "eigenvalue", "share"],
    "partialscores": ["roi", "participant_id", "condition", "dim1"],
}


class Collector:
    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.tests: dict[str, dict[str, Any]] = {}
        self._parts: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._caveats: dict[str, list[str]] = defaultdict(list)

    def add(self, table: str, roi: str | list[str] | None, **columns: Any) -> None:
        """Add rows; a single value fills its column, and at least one column is a sequence."""
        self._parts[table].append(columns if roi is None else {"roi": roi, **columns})

    def add_test(self, table: str, outcome: Outcome, family: str, name: str) -> None:
        """Record how ``table`` was tested, and warn if the test of that ``name`` cannot succeed."""
        self.tests[table] = outcome.record(family)
        self.warn(outcome.resolution_warning(name), table)

    def warn(self, sentences: Sequence[str], *tables: str) -> None:
        """The sentences are also caveats of the tests in ``tables``."""
        self.warnings += [text for text in sentences if text not in self.warnings]
        for table in tables:
            self._caveats[table] += sentences

    def qualify(self, sentence: str, table: str) -> None:
        """A caveat that is no reason to distrust anything but the tests in ``table``."""
        self._caveats[table].append(sentence)

    def passed(self, table: str) -> set[str] | None:
        """The ROIs with a significant row; None if the table holds no test."""
        tested = [part for part in self._parts.get(table, ()) if "p_fwe" in part]
        if all(np.isnan(part["p_fwe"]).all() for part in tested):
            return None
        return {part["roi"] for part in tested if np.any(part["p_fwe"] <= ALPHA)}

    def tables(self) -> dict[str, pd.DataFrame]:
        frames = {name: _joined(rows) for name, rows in self._parts.items()}
        for name, columns in _ALWAYS_SAVED.items():
            if name not in frames:
                frames[name] = pd.DataFrame(columns=columns)
        return frames

    def caveats(self) -> dict[str, str]:
        found = self._caveats.items()
        return {table: " ".join(said) for table, said in found if said and table in self._parts}


def _joined(parts: list[dict[str, Any]]) -> pd.DataFrame:
    """One frame for all ROIs, as a frame for each would take longer than the analysis."""
    arrays = [{name: _array(values) for name, values in part.items()} for part in parts]
    sizes = [np.broadcast_shapes(*(values.shape for values in part.values())) for part in arrays]
    columns = {}
    for name in dict.fromkeys(name for part in arrays for name in part):
        pieces = [
            np.broadcast_to(part.get(name, np.nan), size)
            for part, size in zip(arrays, sizes, strict=True)
        ]
        are_flags = {piece.dtype == bool for piece in pieces}
        columns[name] = np.concatenate(pieces, dtype=object if len(are_flags) > 1 else None)
    return pd.DataFrame(columns)


def _array(values: Any) -> np.ndarray:
    array = np.asarray(values)
    return array.astype(object) if array.dtype.kind == "U" else array

"""Reads a result by the names that its schema declares. Any other name raises."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bids_mva.derivatives.results import GroupResult
from bids_mva.derivatives.schema import DIMENSIONS
from bids_mva.named import Named


class Contents:
    """What a result lacks, since it was not tested or is of an earlier release, reads as missing:
    a key as None, a column as NaN, and a table as one without rows."""

    def __init__(self, result: GroupResult) -> None:
        self.result = result
        self._tables: dict[str, pd.DataFrame] = {}

    @cached_property
    def summary(self) -> Mapping[str, Any]:
        values = {key: self.result.summary.get(key) for key in self.result.schema.keys}
        return Named("declared key", values)

    @property
    def published(self) -> bool:
        return self.summary["Inference"] == "published"

    def population(self, test: str, otherwise: str) -> str:
        """What one of the summary's ``Tests`` speaks for; ``otherwise`` where it was not run."""
        return str((self.summary["Tests"] or {}).get(test, {}).get("Population", otherwise))

    def table(self, name: str, **values: object) -> pd.DataFrame:
        """The rows whose columns have ``values``."""
        if name not in self._tables:
            self._tables[name] = self._declared(name)
        frame = self._tables[name]
        wanted = [frame[column] == value for column, value in values.items()]
        return frame[np.all(wanted, axis=0)] if wanted else frame

    def has(self, table: str, column: str | None = None) -> bool:
        """Whether the table has a row, or the column a value."""
        frame = self.table(table)
        return bool(len(frame) if column is None else frame[column].notna().any())

    def _declared(self, name: str) -> pd.DataFrame:
        declared = self.result.schema.table(name).columns
        frame = self.result.tables.get(name, pd.DataFrame())
        dimensions = frame.filter(regex=rf"^{DIMENSIONS}\d+$").columns.tolist()
        columns = [
            own for column in declared for own in (dimensions if column == DIMENSIONS else [column])
        ]
        return frame.reindex(columns=columns)

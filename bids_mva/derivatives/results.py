"""What a step hands over to be saved: a table, or a group method's whole result."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_mva.derivatives.exclusions import Exclusion
from bids_mva.derivatives.maps import AnyMap
from bids_mva.derivatives.schema import Schema
from bids_mva.registry import METHODS


@dataclass(frozen=True)
class Table:
    """A table with the text of its sidecar: ``columns`` gives each column's meaning."""

    frame: pd.DataFrame
    description: str
    columns: Mapping[str, str]


@dataclass(frozen=True)
class GroupResult:
    """One method's result, by the names of its schema; just computed, or read from disk.

    ``warnings`` are plain sentences: every reason to distrust a number. ``maps`` may be a
    generator, so that they are never all in memory. ``archives`` are saved as ``_<name>.npz``,
    without pickles. The group level turns ``excluded`` into warnings, a key and a table, and fills
    in the rest. ``entities`` name the analysis: its task, and any space and label.
    ``home`` is the output folder of the participants' fits, and ``digests`` identify those.
    ``input_digests`` identify the content of the settings that are files.
    """

    summary: Mapping[str, Any]
    tables: Mapping[str, pd.DataFrame]
    warnings: Sequence[str] = ()
    maps: Iterable[AnyMap] = ()
    archives: Mapping[str, Mapping[str, np.ndarray]] = field(default_factory=dict)
    excluded: Sequence[Exclusion] = ()
    method: str = ""
    entities: Mapping[str, str] = field(default_factory=dict)
    home: Path | None = None
    digests: Mapping[str, str] = field(default_factory=dict)
    input_digests: Mapping[str, str] = field(default_factory=dict)

    @property
    def schema(self) -> Schema:
        return METHODS[self.method].load("schema")

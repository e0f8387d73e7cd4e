"""Numbers, lists and tables as a reader sees them."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bids_mva.report.content import Listing
from bids_mva.stats.resampling import ALPHA

UNCALIBRATED = "the published procedure, which is not calibrated"
_MOST_ROWS = 200


def number(value: float) -> str:
    text = f"{value:,.0f}" if abs(value) >= 1000 else f"{value + 0.0:.3g}"
    return text.replace("-", "−")


def fixed(value: float) -> str:
    """Two decimals, for correlations and the like."""
    return f"{round(value, 2) + 0.0:.2f}".replace("-", "−")


def percent(share: float) -> str:
    return f"{100 * share:.1f}".removesuffix(".0") + "%"


def p_text(p: float) -> str:
    """Two significant digits, and more where those would hide on which side of α it lies."""
    for digits in range(2, 17):
        text = f"{p:.{digits}g}"
        if (float(text) <= ALPHA) == (p <= ALPHA):
            break
    return text


def counted(count: int, singular: str, plural: str = "") -> str:
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def joined(names: Iterable[Any], most: int = 12) -> str:
    words = [str(name) for name in names]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def sentences(*parts: str | None) -> str:
    return " ".join(filter(None, parts))


def when(condition: object, text: str) -> str:
    return text if condition else ""


def only(shown: int, total: int, what: str, which: str = "first") -> str:
    """The sentence that says that a figure or table was cut short; empty if it was not."""
    return f"Only the {which} {shown} of {total:,} {what} are shown." if shown < total else ""


def listing(
    title: str,
    reading: str,
    frame: pd.DataFrame,
    headers: Mapping[str, str] | None = None,
    most: int = _MOST_ROWS,
) -> Listing:
    """The columns of ``frame`` that hold anything: those that ``headers`` names, or else all."""
    headers = headers or {name: name for name in frame}
    columns = [name for name in headers if name in frame and frame[name].notna().any()]
    shown = frame.head(most)
    cells = [[_cell(name, value) for value in shown[name].tolist()] for name in columns]
    return Listing(
        title,
        sentences(reading, only(len(shown), len(frame), "rows")),
        [headers[name] for name in columns],
        list(zip(*cells, strict=True)),
        [frame[name].dtype.kind in "iuf" for name in columns],
    )


def _cell(column: str, value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "n/a"
    if isinstance(value, float):
        return p_text(value) if column.split("_")[0] == "p" else number(value)
    return f"{value:,}" if isinstance(value, int) else str(value)

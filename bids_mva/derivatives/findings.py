"""The tests of a result that a reader would quote, as one table for every method."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import pandas as pd

from bids_mva.derivatives.contents import Contents
from bids_mva.derivatives.results import GroupResult
from bids_mva.derivatives.schema import COMMON_TABLES
from bids_mva.stats.resampling import ALPHA

PUBLISHED = "This is the paper's own test, which is often significant on noise."
# What a yes does not show. Each was seen in simulated studies; see tests/group/test_limits.py.
IN_SOME = "This shows that some people have the effect, and not that most do."
THESE_CONDITIONS = (
    "It speaks for these conditions alone: unrelated items that are split into categories at "
    "random can give it too."
)
GAIN = "Conditions that differ only in the gain of one pattern can give it too."
SATURATION = "Effects that add up under a response that saturates give an interaction too."
_NUMBERS = ("estimate", "null_mean", "p", "p_fwe")


@dataclass(frozen=True)
class Finding:
    """``question`` is answered by yes, and names the estimate: ``Do they differ (distance)?``

    The rows of several ROIs share one question. A test that stands alone has ``p_fwe`` equal to
    ``p``. One that is withheld has neither, and its ``caveat`` gives the reason. ``limit`` says
    what a yes does not show, and joins the caveat where the answer is yes.
    """

    question: str
    estimate: float | None
    population: str
    roi: str | None = None
    null_mean: float | None = None
    p: float | None = None
    p_fwe: float | None = None
    caveat: str | None = None
    limit: str | None = None

    def with_limit(self) -> "Finding":
        if not self.limit or self.p_fwe is None or not self.p_fwe <= ALPHA:
            return self
        return replace(self, caveat=f"{self.caveat or ''} {self.limit}".strip())


def caveat_of(row: Mapping[Any, Any]) -> str | None:
    """The cell ``caveat`` of a table's row, which may be missing."""
    return row["caveat"] if isinstance(row["caveat"], str) else None


def findings_table(result: GroupResult, cautions: Sequence[str]) -> pd.DataFrame:
    """``cautions`` hold for every row."""
    rows = [asdict(finding.with_limit()) for finding in result.schema.findings(Contents(result))]
    frame = pd.DataFrame(rows, columns=list(COMMON_TABLES["findings"].columns))
    return with_cautions(frame.astype(dict.fromkeys(_NUMBERS, float)), cautions)


def with_cautions(findings: pd.DataFrame, cautions: Sequence[str]) -> pd.DataFrame:
    own = findings["caveat"].astype(object).fillna("")
    return findings.assign(caveat=[" ".join([text, *cautions]).strip() or None for text in own])

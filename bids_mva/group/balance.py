"""Whether groups of participants also differ in other columns of participants.tsv."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from scipy import stats

from bids_mva.group.study import StudyData
from bids_mva.inputs.tables import column_key
from bids_mva.stats.corrections import holm
from bids_mva.stats.resampling import ALPHA


def unbalanced_columns(
    study: StudyData, group_of: Mapping[str, str], declared: Collection[str]
) -> list[str]:
    """The columns other than ``declared`` that go with the groups, after Holm's correction.

    Numbers are tested by the Kruskal-Wallis test, and text by Pearson's chi-squared test.
    """
    people = pd.DataFrame([study.attributes.get(name, {}) for name in group_of])
    groups = pd.Series(list(group_of.values()))
    skipped = {column_key(name) for name in (*declared, "participant_id")}
    p = {
        str(name): _p_value(cells.dropna(), groups[cells.notna()])
        for name, cells in people.items()
        if column_key(str(name)) not in skipped
    }
    corrected = holm(np.array(list(p.values())))
    return [name for name, p_fwe in zip(p, corrected, strict=True) if p_fwe <= ALPHA]


def _p_value(cells: pd.Series, groups: pd.Series) -> float:
    numbers = pd.to_numeric(cells, errors="coerce")
    values = numbers if numbers.notna().all() else cells
    if values.nunique() < 2 or groups.nunique() < 2:
        return 1.0
    if values is numbers:
        return float(stats.kruskal(*(part for _, part in numbers.groupby(groups))).pvalue)
    return float(stats.chi2_contingency(pd.crosstab(cells, groups)).pvalue)

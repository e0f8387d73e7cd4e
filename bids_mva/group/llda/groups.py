"""Whether groups of participants differ in each ROI's mean contrast, or in its mean response.

The weights are not compared. They are divided by a variance that holds the noise of estimation, so
they would differ between groups that are alike but for their noise or their number of runs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bids_mva.derivatives.participant import Participant
from bids_mva.group.between_groups import FAMILY, Groups
from bids_mva.group.study import StudyData
from bids_mva.settings.llda import LldaSettings
from bids_mva.stats.resampling import generator


@dataclass(frozen=True)
class ComparedMeans:
    """``pairs`` is the summary's GroupComparisons. Without ``tables``, nothing was compared."""

    warnings: list[str]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    pairs: list[dict[str, Any]] = field(default_factory=list)
    tests: dict[str, dict[str, Any]] = field(default_factory=dict)
    caveats: list[str] = field(default_factory=list)


def compare_roi_means(
    study: StudyData,
    settings: LldaSettings,
    people: Sequence[Participant],
    rois: Sequence[str],
    measure: str,
    values: np.ndarray,
) -> ComparedMeans:
    """``values`` (people, rois) are in the data's own units, and ``measure`` names them.

    Over the noise level, a noisier group's equal response would look smaller.
    """
    ids, rng = [person.id for person in people], generator(settings.random_seed, "llda", "groups")
    groups = Groups.of(study, str(settings.group_column), ids, settings.n_permutations, rng)
    compared = groups.compare_means(values, f"the difference between two groups' mean {measure}")
    if compared is None:
        return ComparedMeans(groups.warnings)
    rows, of_input = compared.rows, _of_input(study)
    caveats = [*of_input, *compared.caveats]
    table = rows.assign(roi=[rois[test] for test in rows["test"]], t=rows["statistic"])
    tables = {
        "groups": table[
            ["roi", "group_a", "group_b", "mean_a", "mean_b", "t", "dof", "p", "p_fwe"]
        ],
        "comparisons": groups.comparisons(rois, measure, rows),
        "measures": groups.measures(rois, measure, values),
    }
    pairs = [
        {
            "Groups": list(names),
            "P": of_pair["p_fwe"].min(),
            "Caveats": [text for text in caveats if text in of_input or _has(of_pair, text)],
        }
        for names, of_pair in rows.groupby(["group_a", "group_b"], sort=False)
    ]
    tests = {"groups": compared.outcome.record(FAMILY)}
    return ComparedMeans(groups.warnings, tables, pairs, tests, caveats)


def _has(rows: pd.DataFrame, caveat: str) -> bool:
    return any(caveat in text for text in rows["caveat"].dropna())


def _of_input(study: StudyData) -> list[str]:
    if (statistic := study.participants[0].statistic) not in ("t", "z"):
        return []
    return [
        f"The input is {statistic} maps, which are lower in a group with more noise or fewer "
        "trials even if its response is the same. Import effects to compare responses."
    ]

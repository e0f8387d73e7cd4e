"""The paper's inference for two conditions: bootstrap the participants, then permute the labels."""

from typing import Any

import numpy as np

from bids_mva.group.llda.clusters import Clusters
from bids_mva.methods.llda import inference, roc
from bids_mva.methods.llda.elimination import Judge
from bids_mva.stats.resampling import ALPHA, p_value

TEST = "bootstrap samples of participants with permuted conditions"
CAUTION = (
    "The published procedure works on t maps, which differ between conditions that have unequal "
    "trials or a fixed order, and its elimination tests without correction. Use the default "
    "inference for claims."
)


def published_judge(clusters: Clusters, resamples: np.ndarray) -> Judge:
    """Tests the ROIs of each step anew. Of two with one p, the smaller weight is the weaker."""

    def judge(kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        null = roc.bootstrap_null(clusters.scatter.features(kept), clusters.owners, resamples)
        p = p_value(null.statistics)
        return null.statistics[0] * null.smallest_p / 2 - p, p <= ALPHA

    return judge


def separation_test(clusters: Clusters, separations: np.ndarray) -> dict[str, Any]:
    means = inference.by_participant(separations, clusters.owners) / np.bincount(clusters.owners)
    return {"SeparationP": inference.t_test(means).item()}

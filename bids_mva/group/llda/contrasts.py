"""Each ROI's own contrast of two conditions, and its paired test.

A weight is an ROI's part in a combination, so it can be small where the ROI's response varies much.
The mean contrast asks the plainer question of whether the ROI responds more to one condition.
"""

import numpy as np
from scipy import special

from bids_mva.group.llda.clusters import Clusters
from bids_mva.group.llda.levels import Level
from bids_mva.group.llda.maps import effects, roi_means
from bids_mva.settings.llda import LldaSettings
from bids_mva.stats.flips import Flips, flip_t
from bids_mva.stats.outcome import Outcome
from bids_mva.stats.resampling import ALPHA, generator


def mean_contrasts(clusters: Clusters, levels: list[Level]) -> np.ndarray:
    """The first condition less the second, (participants, ROIs), averaged over the levels."""
    contrasts = []
    for person in clusters.people:
        maps = []
        for level in levels:
            selected = person.select(sessions=[level.session] if level.session else [])
            if set(level.conditions) <= set(selected.row_conditions("runs")):
                first, second = map(effects(selected).__getitem__, level.conditions)
                maps.append(first - second)
        contrasts.append(roi_means(person, np.mean(maps, axis=0), clusters.rois))
    return np.where(clusters.has, contrasts, np.nan)


def paired_tests(
    contrasts: np.ndarray, settings: LldaSettings
) -> tuple[dict[str, np.ndarray], Outcome]:
    """The columns of the table ``rois``, and the test. Intervals are Student's."""
    rng = generator(settings.random_seed, "llda", "contrasts")
    flips = Flips.of_participants(len(contrasts), settings.n_permutations, rng)
    outcome = flip_t(np.nan_to_num(contrasts).T, flips, "each ROI's mean contrast")
    counts, means = np.isfinite(contrasts).sum(axis=0), np.nanmean(contrasts, axis=0)
    dof = np.where(counts > 1, counts - 1, np.nan)
    errors = np.sqrt(np.nansum((contrasts - means) ** 2, axis=0) / (dof * counts))
    margins = special.stdtrit(dof, 1 - ALPHA / 2) * errors
    columns = {
        "contrast": means,
        "ci_low": means - margins,
        "ci_high": means + margins,
        "p_contrast": outcome.p,
        "p_fwe_contrast": outcome.p_fwe,
    }
    return columns, outcome

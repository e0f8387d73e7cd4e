"""The combination of ROIs that tells two groups apart. NaN marks a missing response."""

import numpy as np


def discriminant(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Fisher's direction (N,) of length 1, on responses over their spread within the groups.

    Their correlations are shrunk after Ledoit and Wolf, as ROIs may outnumber participants.
    """
    from sklearn.covariance import ledoit_wolf  # slow to import

    means = [np.nanmean(group, axis=0) for group in (first, second)]
    residuals = np.vstack([first - means[0], second - means[1]])
    spread = np.nanstd(residuals, axis=0)
    spread[spread == 0] = np.inf
    correlations = ledoit_wolf(np.nan_to_num(residuals / spread), assume_centered=True)[0]
    weights = np.linalg.pinv(correlations, hermitian=True) @ ((means[0] - means[1]) / spread)
    return weights / (np.linalg.norm(weights) or 1)

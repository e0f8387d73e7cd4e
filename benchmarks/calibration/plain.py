"""The tests that a careful user would run by hand. They use none of the product's statistics.

Each is valid where all conditions, ROIs and groups are measured equally well. A test of several
ROIs returns Holm's corrected p values.
"""

from itertools import permutations

import numpy as np
from scipy import stats
from scipy.spatial.distance import squareform
from statsmodels.stats.multitest import multipletests

N_DRAWS = 999


def crossnobis(runs):
    """The distances (pairs,) from one participant's ``runs`` (runs, conditions, voxels)."""
    first, second = np.triu_indices(runs.shape[1], 1)
    differences = runs[:, first] - runs[:, second]
    products = differences.sum(axis=0) ** 2 - (differences**2).sum(axis=0)
    return products.mean(axis=1) / (len(runs) * (len(runs) - 1))


def distances(simulated):
    """(participants, ROIs, pairs)."""
    return np.array([[crossnobis(runs) for runs in rois.values()] for rois in simulated.patterns])


def holm(p):
    return multipletests(np.ravel(p), method="holm")[1].reshape(np.shape(p))


def t_test(values, alternative="greater"):
    return holm(stats.ttest_1samp(values, 0, alternative=alternative).pvalue)


def welch(values, is_patient):
    return holm(stats.ttest_ind(values[is_patient], values[~is_patient], equal_var=False).pvalue)


def rho_a(values, model):
    """Of ``values`` (..., pairs) with one model."""
    n = len(model)
    ranks, of_model = stats.rankdata(values, axis=-1), stats.rankdata(model)
    return 12 * (ranks - (n + 1) / 2) @ (of_model - (n + 1) / 2) / (n**3 - n)


def relabel_model(values, model):
    """The mean fit of ``values`` (participants, ROIs, pairs), against all orders of the model."""
    matrix = squareform(model)
    orders = map(list, permutations(range(len(matrix))))
    fits = np.array([rho_a(values, squareform(matrix[o][:, o])).mean(axis=0) for o in orders])
    return holm((fits >= fits[0] - 1e-12).mean(axis=0))


def permute_geometries(first, second, rng, paired=False):
    """The p of the distance between two sides' means of matrices (n, pairs) of length 1."""
    first, second = (side / np.linalg.norm(side, axis=1)[:, None] for side in (first, second))
    if paired:
        signs = np.vstack([np.ones(len(first)), rng.choice([-1, 1], (N_DRAWS, len(first)))])
        gaps = signs @ (first - second)
    else:
        weights = np.repeat([1 / len(first), -1 / len(second)], [len(first), len(second)])
        drawn = rng.permuted(np.tile(weights, (N_DRAWS, 1)), axis=1)
        gaps = np.vstack([weights, drawn]) @ np.vstack([first, second])
    lengths = np.linalg.norm(gaps, axis=1)
    return np.mean(lengths >= lengths[0] - 1e-12)

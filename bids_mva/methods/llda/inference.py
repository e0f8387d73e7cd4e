"""Tests of the overall weights, with participants as the unit, and the paper's t test.

``owners`` (K,) numbers the participant of each cluster, from 0.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bids_mva.methods.llda.scatter import Scatter, solve_scatter
from bids_mva.methods.llda.solvers import two_class_directions
from bids_mva.stats.resampling import label_permutations, sign_flips

_SMALLEST_P = float(np.finfo(np.float64).tiny)


@dataclass(frozen=True)
class RoiNull:
    """Each ROI's statistic in each draw, (1 + draws, N); row 0 is the observed one."""

    statistics: np.ndarray
    smallest_p: float

    @property
    def overall(self) -> np.ndarray:
        return np.linalg.norm(self.statistics, axis=1)


def by_participant(values: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """The sums of ``values`` (K, ...) over each participant's clusters."""
    sums = np.zeros((owners.max() + 1, *values.shape[1:]))
    np.add.at(sums, owners, values)
    return sums


def contributions(scatter: Scatter, owners: np.ndarray) -> np.ndarray:
    """Each participant's part (participants, N, contrasts) of the mean that is tested.

    With two classes the parts are ``α_k U_k``, and sum to ``Ū``. With more, a cluster's part
    holds every class's discriminant, ``S_k⁻¹ (mean_ck − mean_k)`` for the scatter ``S_k`` within
    classes, scaled to length 1.
    """
    if scatter.counts.shape[1] == 2:
        parts = two_class_directions(scatter)[:, :, None]
        scale = np.linalg.norm(parts, axis=(1, 2)).sum()
    else:
        parts = solve_scatter(scatter.within.sum(axis=1), scatter.deviations.transpose(0, 2, 1))
        scale = len(parts) * np.linalg.norm(parts, axis=(1, 2), keepdims=True)
    return by_participant(parts / np.where(scale > 0, scale, 1), owners)


def roi_statistics(parts: np.ndarray) -> np.ndarray:
    """Each ROI's statistic (N,), which is ``|Ū|`` with two classes."""
    return np.linalg.norm(parts.sum(axis=0), axis=1)


def flipped(parts: np.ndarray, n_draws: int, rng: np.random.Generator) -> RoiNull:
    """The ROIs' statistics when each participant's part changes its sign at random.

    That needs errors that are symmetric about 0, however they differ between the classes.
    """
    signs = sign_flips(len(parts), n_draws, rng).rows
    squares = sum((signs @ contrast) ** 2 for contrast in np.moveaxis(parts, 2, 0))
    return RoiNull(np.sqrt(squares), max(2.0 ** (1 - len(parts)), 1 / len(signs)))


def relabelled(parts: np.ndarray, n_draws: int, rng: np.random.Generator) -> RoiNull:
    """The ROIs' statistics when each participant's classes are relabelled at random.

    That needs errors that are exchangeable between the classes.
    """
    n_people, n_rois, n_classes = parts.shape
    if n_classes == 1:
        return flipped(parts, n_draws, rng)
    classes = np.tile(np.arange(n_classes, dtype=np.int16), n_people)
    orders = label_permutations(classes, n_draws, rng, np.repeat(np.arange(n_people), n_classes))
    columns = parts.transpose(0, 2, 1).reshape(-1, n_rois)
    squares = sum(((orders.rows == label) @ columns) ** 2 for label in range(n_classes))
    # One relabelling of everybody at once changes nothing.
    distinct = float(special.factorial(n_classes)) ** (1 - n_people)
    return RoiNull(np.sqrt(squares), max(distinct, 1 / len(orders.rows)))


def separations(scatter: Scatter, weights: np.ndarray) -> np.ndarray:
    """How far apart each cluster's classes lie along ``weights``: Welch's t, or F for more."""
    counts, means = scatter.counts, scatter.deviations @ weights
    squares = np.maximum(scatter.within @ weights @ weights, 1e-300)
    if counts.shape[1] == 2:
        errors = np.sqrt((squares / counts / (counts - 1)).sum(axis=1))
        return (means[:, 0] - means[:, 1]) / errors
    between = (counts * means**2).sum(axis=1) / (counts.shape[1] - 1)
    return between * (counts - 1).sum(axis=1) / squares.sum(axis=1)


def t_test(values: np.ndarray) -> np.ndarray:
    """The two-sided p of Student's t for the mean of ``values`` (participants, ...)."""
    errors = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    t = np.abs(values.mean(axis=0)) / np.maximum(errors, 1e-150)
    return np.maximum(2 * special.stdtr(len(values) - 1, -t), _SMALLEST_P)

"""Factorial effects: their parts of BADA's map."""

import numpy as np

from bids_mva.methods.bada.products import NEGLIGIBLE
from bids_mva.methods.factorial import Effect


def effect_inertia(effect: Effect, scores: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """The effect's part of each eigenvalue, (L,): its sum of squares, as in an ANOVA."""
    contrasted = effect.contrasts @ scores
    covariance = effect.contrasts / masses @ effect.contrasts.T
    return (contrasted * np.linalg.solve(covariance, contrasted)).sum(axis=0)


def effect_axes(effect: Effect, scores: np.ndarray) -> np.ndarray:
    """The principal axes (L, at most df) of the effect's part of the category ``scores`` (I, L)."""
    points = effect.to_levels @ scores
    _, singular, axes = np.linalg.svd(points, full_matrices=False)
    axes = axes[: max(1, int((singular**2 > NEGLIGIBLE * singular[0] ** 2).sum()))].T
    placed = points @ axes
    largest = (np.abs(placed) >= (1 - 1e-6) * np.abs(placed).max(axis=0)).argmax(axis=0)
    return axes * np.where(placed[largest, np.arange(axes.shape[1])] < 0, -1, 1)

"""Weighted sums of models, what a model leaves unexplained, and what their tests need.

Models and participants come as rows whose scalar products compare them; see ``agreement``.
"""

import numpy as np
from scipy.optimize import nnls

from bids_mva.methods.distatis.agreement import OF_RANKS, Correlation, standardized
from bids_mva.methods.distatis.compromise import ROUNDING, unit_rows

_DECIMALS = 12


def fit_weights(models: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The non-negative weights (targets, models) whose sum is nearest to each of ``targets``."""
    axes, reduced = np.linalg.qr(models.T)
    weights = np.array([nnls(reduced, target)[0] for target in unit_rows(targets) @ axes])
    return np.where(weights > ROUNDING, weights, 0.0)


def left_out_fits(models: np.ndarray, rows: np.ndarray, kind: Correlation) -> np.ndarray:
    """Each row's correlation with the weighted sum of ``models`` that fits the other rows best."""
    sums = unit_rows(fit_weights(models, rows.sum(axis=0) - rows) @ models)
    if kind in OF_RANKS:  # rounding must not break the ties of a categorical model
        sums = standardized(sums.round(_DECIMALS), kind)
    return np.asarray((sums * rows).sum(axis=1))


def residual_products(models: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The products (rows, rows) of what is left of ``rows`` beside a weighted sum of ``models``.

    Where such a sum is the truth, different rows' residuals are independent and average zero. A
    model without a positive weight explains nothing, so it is not removed.
    """
    used = models[fit_weights(models, rows.sum(axis=0, keepdims=True))[0] > 0]
    along = rows @ np.linalg.qr(used.T)[0]
    whole = rows @ rows.T
    return without_rounding(whole - along @ along.T, np.abs(whole).max())


def without_rounding(differences: np.ndarray, scale: float = 1.0) -> np.ndarray:
    """A test that has no unit would take rounding errors for an effect."""
    return np.where(np.abs(differences) > ROUNDING * scale, differences, 0.0)

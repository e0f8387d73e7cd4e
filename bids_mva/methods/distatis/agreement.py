"""Correlations between distance matrices, each given as its values for the pairs."""

import math
from typing import Literal

import numpy as np
from scipy.stats import rankdata

from bids_mva.methods.distatis.compromise import as_rows, cross_products, pair_matrices, unit_rows

Correlation = Literal["spearman", "rho-a", "pearson", "whitened-cosine"]
OF_RANKS = ("spearman", "rho-a")
FEWEST_FOR_OUTLIERS = 5
_OUTLIER_DEVIATIONS = 3.0
_OUTLIER_LEAST_GAP = 0.1
_MAD_TO_SD = 1.4826


def standardized(values: np.ndarray, kind: Correlation) -> np.ndarray:
    """Rows (..., pairs) as rows whose scalar products are correlations, or whitened cosines.

    ρₐ is the mean of Spearman's correlation over all ways of breaking ties (Schütt et al., 2023).
    Ranks are divided by the length that they would have without ties, so a tie earns nothing.
    """
    if kind == "rho-a":
        n_pairs = values.shape[-1]
        return deviations(values, kind) / (math.sqrt((n_pairs**3 - n_pairs) / 12) or 1)
    return unit_rows(deviations(values, kind))


def fair_to_ties(kind: Correlation, models: np.ndarray) -> Correlation:
    """The correlation by which ``models`` (M, pairs) are compared, with each other or a ceiling.

    Spearman's rewards ties, so that a categorical model can beat the true one. ρₐ does not, and
    equals it where there are no ties.
    """
    has_ties = bool((np.diff(np.sort(models, axis=1), axis=1) == 0).any())
    return "rho-a" if kind == "spearman" and has_ties else kind


def deviations(values: np.ndarray, kind: Correlation) -> np.ndarray:
    """``standardized`` before rows get length 1. For a correlation, a constant row becomes 0.

    Double centring whitens distances whose conditions have equal and independent errors
    (Diedrichsen et al., 2021), so the whitened cosine is the RV coefficient.
    """
    if kind == "whitened-cosine":
        n_conditions = math.isqrt(2 * values.shape[-1]) + 1
        matrices = pair_matrices(values.reshape(-1, values.shape[-1]), n_conditions)
        return as_rows(cross_products(matrices)).reshape(*values.shape[:-1], -1)
    values = _ranked(values, kind)
    varies = np.ptp(values, axis=-1, keepdims=True) != 0
    return (values - values.mean(axis=-1, keepdims=True)) * varies


def noise_ceiling(values: np.ndarray, kind: Correlation) -> tuple[np.ndarray, np.ndarray]:
    """Each row's correlation with the pool of the others (lower) and of all rows (upper)."""
    own = standardized(values, kind)
    if kind == "whitened-cosine":
        pooled = unit_rows(values)
    else:
        pooled = _ranked(values, kind) if kind in OF_RANKS else own
    total = pooled.sum(axis=0)
    return (own * standardized(total - pooled, kind)).sum(axis=1), own @ standardized(total, kind)


def outliers(agreement: np.ndarray) -> np.ndarray:
    """The values below the median by more than three robust standard deviations, and by 0.1."""
    gaps = np.median(agreement) - agreement
    limit = max(_OUTLIER_DEVIATIONS * _MAD_TO_SD * np.median(np.abs(gaps)), _OUTLIER_LEAST_GAP)
    return (gaps > limit) & (len(agreement) >= FEWEST_FOR_OUTLIERS)


def _ranked(values: np.ndarray, kind: Correlation) -> np.ndarray:
    return rankdata(values, axis=-1) if kind in OF_RANKS else values

"""A participant's odd and even runs, and how well the two halves agree."""

import numpy as np
from scipy.stats import rankdata

from bids_mva.methods.patterns import Patterns

HALVES = (slice(0, None, 2), slice(1, None, 2))
_FEWEST_VALUES = 3


def split_runs(patterns: Patterns) -> list[Patterns]:
    """The rows of every other run, from the first and from the second."""
    runs = np.unique(patterns.runs)
    return [patterns.rows(np.isin(patterns.runs, runs[half])) for half in HALVES]


def split_matrices(values: np.ndarray) -> np.ndarray:
    """Each half's mean (2, pairs) of the runs' distances (runs, pairs), in which NaN is a gap."""
    return np.array([mean_of_filled(values[half]) for half in HALVES])


def mean_of_filled(values: np.ndarray) -> np.ndarray:
    counts = (~np.isnan(values)).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(counts > 0, counts, np.nan)


def correlate_halves(halves: np.ndarray, kind: str = "pearson") -> np.ndarray:
    """``halves`` (2, ..., values) gives (...); NaN where a half is constant, short or has a gap."""
    if halves.shape[-1] < _FEWEST_VALUES:
        return np.full(halves.shape[1:-1], np.nan)
    values = rankdata(halves, axis=-1) if kind in ("spearman", "rho-a") else halves.astype(float)
    centred = values - values.mean(axis=-1, keepdims=True)
    lengths = np.where(np.ptp(values, axis=-1) > 0, np.linalg.norm(centred, axis=-1), np.nan)
    if kind == "rho-a":  # the length of ranks without ties
        n_values = values.shape[-1]
        lengths = np.where(np.isnan(lengths), np.nan, np.sqrt((n_values**3 - n_values) / 12))
    return (centred[0] * centred[1]).sum(axis=-1) / lengths.prod(axis=0)

"""The paper's resamples for two classes, with and without the effect: its test and ROC curves."""

from dataclasses import dataclass

import numpy as np

from bids_mva.methods.llda.inference import RoiNull, by_participant
from bids_mva.methods.llda.scatter import Scatter
from bids_mva.methods.llda.solvers import two_class_directions
from bids_mva.stats.resampling import bootstrap_counts

FALSE_POSITIVE_RATES = np.linspace(0, 1, 101)


@dataclass(frozen=True)
class RocCurves:
    """``hit_rates`` (N, rates) at ``FALSE_POSITIVE_RATES``, and the ``areas`` (N,) under them."""

    hit_rates: np.ndarray
    areas: np.ndarray


def draw_resamples(n_people: int, n_draws: int, rng: np.random.Generator) -> np.ndarray:
    """How often each participant is drawn, and that count signed: shape (2, n_draws, people).

    For the null, each drawn copy has its classes swapped or not, and counts as −1 or +1.
    """
    counts = bootstrap_counts(n_people, n_draws, rng)
    return np.array([counts, 2 * rng.binomial(counts, 0.5) - counts], dtype=np.float64)


def llda_weights(scatter: Scatter, owners: np.ndarray, resamples: np.ndarray) -> np.ndarray:
    """``Ū`` in each resample and in its null, (2, n_draws, N)."""
    return _mean_direction(two_class_directions(scatter), owners, resamples)


def lda_weights(scatter: Scatter, owners: np.ndarray, resamples: np.ndarray) -> np.ndarray:
    """The same for plain LDA, fitted to each cluster alone: the mean of their unit directions.

    LDA finds the same direction in a cluster as LLDA does, but gives all clusters one share.
    """
    directions = two_class_directions(scatter)
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    return _mean_direction(directions / np.where(lengths > 0, lengths, 1), owners, resamples)


def bootstrap_null(scatter: Scatter, owners: np.ndarray, resamples: np.ndarray) -> RoiNull:
    """``|Ū|`` as observed, and in each resample whose classes were swapped at random."""
    observed = np.ones((2, 1, resamples.shape[2]))
    weights = llda_weights(scatter, owners, np.concatenate([observed, resamples], axis=1))[1]
    return RoiNull(np.abs(weights), 1 / len(weights))


def _mean_direction(
    directions: np.ndarray, owners: np.ndarray, resamples: np.ndarray
) -> np.ndarray:
    lengths = resamples[0] @ by_participant(np.linalg.norm(directions, axis=1), owners)
    return resamples @ by_participant(directions, owners) / np.maximum(lengths, 1e-300)[:, None]


def roc_curves(weights: np.ndarray) -> RocCurves:
    """Tell resamples from their nulls by the size of each ROI's weight, (2, n_draws, N)."""
    n_draws = weights.shape[1]
    alternatives, nulls = np.sort(np.abs(weights).round(12), axis=1).transpose(0, 2, 1)
    hit_rates, areas = [], []
    for alternative, null in zip(alternatives, nulls, strict=True):
        below, up_to = (np.searchsorted(null, alternative, side) for side in ("left", "right"))
        areas.append((below + up_to).mean() / (2 * n_draws))
        false_alarms = (n_draws - below)[::-1]
        hits = np.searchsorted(false_alarms, FALSE_POSITIVE_RATES * n_draws + 1e-6)
        hit_rates.append(hits / n_draws)
    return RocCurves(np.array(hit_rates), np.array(areas))

"""What is measured in each neighbourhood, for all of them at once.

With each feature scaled by its own noise, a distance in a neighbourhood is the mean of its
features' distances. So each feature's products are computed once, and then only added up.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import comb

import numpy as np
from scipy.linalg import helmert

from bids_mva.methods.compiled import compiled
from bids_mva.methods.effect_strength import feature_strengths
from bids_mva.methods.searchlight.neighbours import Neighbours
from bids_mva.stats.resampling import batches

_NUMBERS_PER_TILE = 100_000
_PAIRS_PER_TILE = 32
# In a site's variance, the typical site counts as this many degrees of freedom.
_TYPICAL_DOF = 8
# Of the values themselves: a smaller spread is rounding error.
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class SiteRuns:
    """``values`` (runs, conditions, sites) is 0 where ``present`` (runs, conditions) is false."""

    values: np.ndarray
    present: np.ndarray

    def centred(self) -> Iterator[np.ndarray]:
        """``values`` without each run's mean, in double precision, a few sites at a time."""
        centrings = run_centrings(self.present)
        for tile in batches(self.values.shape[2], max(1, _NUMBERS_PER_TILE // self.present.size)):
            yield centrings @ self.values[:, :, tile].astype(float)


def run_centrings(present: np.ndarray) -> np.ndarray:
    """For each run, the matrix (conditions, conditions) that removes the mean of those it has."""
    shares = present / present.sum(axis=1, keepdims=True)
    return present[:, :, None] * (np.eye(present.shape[1]) - shares[:, None])


def distance_contrasts(n_conditions: int) -> np.ndarray:
    """The contrasts whose strength is the mean crossnobis distance over all pairs of conditions."""
    return helmert(n_conditions) * np.sqrt(2 / (n_conditions - 1))


def strengths(runs: SiteRuns, weights: Sequence[np.ndarray], near: Neighbours) -> np.ndarray:
    """The strength of each effect, (effects, sites), from its ``strength_weights``."""
    each = [[feature_strengths(tile, own) for own in weights] for tile in runs.centred()]
    return near.means(np.hstack(each).T).T


def accuracies(runs: SiteRuns, near: Neighbours) -> np.ndarray:
    """The nearest barycentre's balanced accuracy (sites,), leaving out each run.

    Every condition must be in two runs.
    """
    totals, counts = runs.values.sum(axis=0, dtype=float), runs.present.sum(axis=0)
    accuracy = np.zeros(totals.shape[1])
    for rows, has in zip(runs.values, runs.present, strict=True):
        barycenters = ((totals - rows) / (counts - has)[:, None]).T.copy()
        held_out, labels = np.ascontiguousarray(rows[has].T, float), np.flatnonzero(has)
        worth = 1 / (len(counts) * counts[has])
        accuracy += _hits(near.starts, near.members, held_out, barycenters, labels, worth)
    return accuracy


def half_weights(present: np.ndarray) -> np.ndarray | None:
    """What turns the summed centred runs of each half into its patterns, by least squares.

    The halves are the odd and the even runs. None means that one cannot place every condition.
    """
    centrings = run_centrings(present)
    totals = np.array([centrings[half::2].sum(axis=0) for half in range(2)])
    if np.linalg.matrix_rank(totals, tol=1e-8, hermitian=True).min() < present.shape[1] - 1:
        return None
    return np.linalg.pinv(totals, rcond=1e-10, hermitian=True)


def within_half_noise(runs: SiteRuns, halves: np.ndarray) -> np.ndarray:
    """Each site's noise level, from how the runs of a half differ, drawn towards the median's.

    It is blind to the patterns and to the sign of each half's errors, so it cannot bias a model's
    fit. The rows' root mean square would, wherever some conditions are noisier than others.
    """
    n_runs, n_conditions = runs.present.shape
    dof = runs.present.sum() - n_runs - 2 * (n_conditions - 1)
    if not dof:
        return np.ones(runs.values.shape[2])
    centrings, half_of, squares = run_centrings(runs.present), np.arange(n_runs) % 2, []
    for tile in runs.centred():
        residuals = tile - centrings @ _half_patterns(tile, halves)[half_of]
        squares.append(np.einsum("rkv,rkv->v", residuals, residuals))
    own = np.concatenate(squares)
    level = np.sqrt((own + _TYPICAL_DOF * np.median(own) / dof) / (dof + _TYPICAL_DOF))
    return np.where(level > _NEGLIGIBLE * np.abs(runs.values).max(), level, 1)


def model_fits(
    runs: SiteRuns, halves: np.ndarray | None, models: np.ndarray, near: Neighbours
) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of the distances with each standardised model, and Pearson's correlation.

    ``models`` is (models, pairs), and both results are (models, sites). With ``halves`` from
    ``half_weights``, the distances are cross-validated between the odd and the even runs, which
    makes them symmetric about 0 on noise. Without, they are cross-validated between all pairs of
    runs, which must be complete. That is more precise, but skewed: where some conditions are
    noisier than others, a model's negative weights can turn the skew into false positives.
    """
    parts = runs.values
    if halves is not None:
        parts = np.concatenate([_half_patterns(tile, halves) for tile in runs.centred()], axis=2)
    n_parts, n_conditions, n_sites = parts.shape
    first, second = np.triu_indices(n_conditions, 1)
    scores = (models - models.mean(axis=1, keepdims=True)) / models.std(axis=1, keepdims=True)
    covariances, (mean, square) = np.zeros((len(models), n_sites)), np.zeros((2, n_sites))
    for tile in batches(len(first), _PAIRS_PER_TILE):
        products = _cross_products(parts, first[tile], second[tile])
        distances = near.means(products.T) / comb(n_parts, 2)
        covariances += scores[:, tile] @ distances.T / len(first)
        mean += distances.sum(axis=1) / len(first)
        square += np.einsum("vp,vp->v", distances, distances) / len(first)
    variance = square - mean**2
    varies = variance > _NEGLIGIBLE * square
    return covariances * varies, covariances / np.sqrt(np.where(varies, variance, np.inf))


def _cross_products(parts: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The products of each pair's differences, summed over every two ``parts``: (pairs, sites)."""
    earlier, products = np.zeros((2, len(first), parts.shape[2]))
    for patterns in parts:
        difference = np.subtract(patterns[first], patterns[second], dtype=float)
        products += earlier * difference
        earlier += difference
    return products


def _half_patterns(centred: np.ndarray, halves: np.ndarray) -> np.ndarray:
    return halves @ [centred[half::2].sum(axis=0) for half in range(2)]


@compiled()
def _hits(
    starts: np.ndarray,
    members: np.ndarray,
    rows: np.ndarray,
    barycenters: np.ndarray,
    labels: np.ndarray,
    worth: np.ndarray,
) -> np.ndarray:
    """The summed ``worth`` of the ``rows`` (sites, N) that are nearest to their own barycentre."""
    (n_sites, n_rows), n_classes = rows.shape, barycenters.shape[1]
    most = 0
    for site in range(n_sites):
        most = max(most, starts[site + 1] - starts[site])
    own_rows, own_centers = np.empty((most, n_rows)), np.empty((most, n_classes))
    products, lengths, hits = np.empty((n_rows, n_classes)), np.empty(n_classes), np.zeros(n_sites)
    for site in range(n_sites):
        size = starts[site + 1] - starts[site]
        lengths[:] = 0
        for place in range(size):
            member = np.uintp(members[starts[site] + place])
            for row in range(n_rows):
                own_rows[place, row] = rows[member, row]
            for label in range(n_classes):
                value = barycenters[member, label]
                own_centers[place, label] = value
                lengths[label] += value * value
        np.dot(own_rows[:size].T, own_centers[:size], products)
        for row in range(n_rows):
            nearest, least = 0, np.inf
            for label in range(n_classes):
                distance = lengths[label] - 2 * products[row, label]
                if distance < least:
                    nearest, least = label, distance
            hits[site] += worth[row] * (nearest == labels[row])
    return hits

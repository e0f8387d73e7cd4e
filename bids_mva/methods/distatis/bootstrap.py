"""The published bootstrap: a resample only reweights the matrices, so nothing is refitted."""

import numpy as np

from bids_mva.methods.distatis.compromise import compact, unit_rows, weights_from
from bids_mva.methods.regions import Ellipse
from bids_mva.stats.resampling import batches, bootstrap_counts

_CELLS_IN_A_BATCH = 200_000
_POWER_STEPS = 60
_CONVERGED = 1e-12
_DIRECTIONS = 720


def resampled_weights(rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The summed weight (B, N) of each matrix in resamples that hold it ``counts`` (B, N) times.

    ``rows rowsᵀ`` is the similarity matrix. A resample's ``p₁`` is ``rows v``, where ``v`` is the
    first eigenvector of ``rowsᵀ diag(counts) rows``; power steps find it for all resamples at once.
    """
    counts = counts.astype(np.float64)
    # An uneven start is not orthogonal to the answer, even for matrices in a regular pattern.
    vectors = unit_rows((counts * (2 + np.sin(np.arange(len(rows))))) @ rows)
    moving = np.arange(len(counts))
    for _ in range(_POWER_STEPS):
        stepped = unit_rows(((vectors[moving] @ rows.T) * counts[moving]) @ rows)
        changes = np.abs(stepped - vectors[moving]).max(axis=1)
        vectors[moving] = stepped
        moving = moving[changes > _CONVERGED]
        if not len(moving):
            break
    for sample in moving:
        vectors[sample] = np.linalg.eigh((rows.T * counts[sample]) @ rows)[1][:, -1]
    return weights_from(vectors @ rows.T, counts)


def bootstrap_compromises(rows: np.ndarray, n_draws: int, rng: np.random.Generator) -> np.ndarray:
    """The compromises (n_draws, columns) of resamples of the matrices in ``rows`` (N, columns)."""
    unit = compact(unit_rows(rows))
    compromises = np.empty((n_draws, rows.shape[1]))
    for batch in batches(n_draws, max(1, _CELLS_IN_A_BATCH // len(rows))):
        counts = bootstrap_counts(len(rows), batch.stop - batch.start, rng)
        compromises[batch] = resampled_weights(unit, counts) @ rows
    return compromises


def are_apart(ellipses: list[Ellipse]) -> np.ndarray:
    """Whether a straight line runs between two ellipses, for each pair in ``pair_values`` order."""
    angles = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    centers = np.array([directions @ ellipse.center for ellipse in ellipses])
    reaches = np.array([np.linalg.norm(directions @ (e.axes * e.radii), axis=1) for e in ellipses])
    first, second = np.triu_indices(len(ellipses), 1)
    return ((centers + reaches)[first] < (centers - reaches)[second]).any(axis=1)

"""The general linear model of one run, ``x = Gβ + Hα + ε``, at many voxels.

Series have shape (scans, voxels) and may be float32: they are taken in float64, a tile at a time.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bids_mva.stats.resampling import batches

_TILE_VOXELS = 256
_AR_BINS = 100  # as in nilearn, which truncates the coefficient to two decimals
_RANK_TOLERANCE = 1e-9


@dataclass(frozen=True)
class GlmFit:
    """``betas`` is (conditions, voxels); voxel v's have the covariance
    ``dispersion[v] * covariances[bins[v]]``."""

    betas: np.ndarray
    dispersion: np.ndarray
    bins: np.ndarray
    covariances: np.ndarray
    dof: int

    def variances(self, weights: np.ndarray) -> np.ndarray:
        """The variance of each contrast in ``weights`` (contrasts, conditions), at each voxel."""
        by_bin = np.einsum("bck,ck->cb", weights @ self.covariances, weights)
        return by_bin[:, self.bins] * self.dispersion

    def whitened_betas(self) -> np.ndarray:
        """``covariance^−½ β``, whose mean square over the dispersion is the omnibus F."""
        values, vectors = np.linalg.eigh(self.covariances)
        roots = (vectors / np.sqrt(values)[:, None, :]) @ vectors.transpose(0, 2, 1)
        return _apply_by_bin(roots, self.bins, self.betas.T).T


def orthonormal_basis(columns: np.ndarray) -> np.ndarray:
    """A basis of the span of ``columns``, whatever their units, repeats or zeros."""
    norms = np.linalg.norm(columns, axis=0)
    left, values, _ = np.linalg.svd(columns[:, norms > 0] / norms[norms > 0], full_matrices=False)
    return left[:, values > _RANK_TOLERANCE]


def residualize(columns: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """``columns`` without their part in the span of the orthonormal ``basis``."""
    return columns - basis @ (basis.T @ columns)


def unique_share(regressors: np.ndarray, nuisance: np.ndarray) -> np.ndarray:
    """The share of each regressor's norm that no other regressor or nuisance explains."""
    norms = np.maximum(np.linalg.norm(regressors, axis=0), 1e-300)
    own = residualize(regressors / norms, orthonormal_basis(nuisance))
    values, vectors = np.linalg.eigh(own.T @ own)
    return (vectors**2 @ (1 / np.maximum(values, 1e-18))) ** -0.5


def fit_glm(
    series: np.ndarray, regressors: np.ndarray, nuisance: np.ndarray, autoregressive: bool
) -> GlmFit:
    """Fit by OLS, or by GLS with each voxel's AR(1) coefficient ρ, taken from the OLS residuals.

    With Q a basis of the design, e the OLS residuals and ``A = WᵀW`` for the whitening W, the GLS
    coefficients are the OLS ones plus ``(QᵀAQ)⁻¹ QᵀAe``. A is quadratic in ρ, so no series is ever
    whitened.
    """
    n_scans, n_conditions = regressors.shape
    nuisance_basis = orthonormal_basis(nuisance)
    own_basis, triangle = np.linalg.qr(residualize(regressors, nuisance_basis))
    basis = np.hstack([own_basis, nuisance_basis])
    to_betas = np.linalg.inv(triangle)
    neighbours = np.zeros_like(basis)
    neighbours[1:] += basis[:-1]
    neighbours[:-1] += basis[1:]

    n_voxels = series.shape[1]
    coefficients = np.empty((n_voxels, n_conditions))
    cross = np.empty((n_voxels, basis.shape[1]))
    squares, lagged, last = np.empty((3, n_voxels))
    for tile, values in _tiles(series):
        projection = basis.T @ values
        values -= basis @ projection
        coefficients[tile] = projection[:n_conditions].T
        squares[tile] = np.einsum("tv,tv->v", values, values)
        if autoregressive:
            cross[tile] = values.T @ neighbours
            lagged[tile] = np.einsum("tv,tv->v", values[1:], values[:-1])
            last[tile] = values[-1]

    bins, inverses = np.zeros(n_voxels, dtype=int), np.eye(basis.shape[1])[None]
    if autoregressive:
        estimate = lagged / np.maximum(squares, 1e-300) * n_scans / (n_scans - 1)
        steps = np.clip((estimate * _AR_BINS).astype(int), 1 - _AR_BINS, _AR_BINS - 1)
        levels, bins = np.unique(steps, return_inverse=True)
        rho, levels = steps / _AR_BINS, levels[:, None, None] / _AR_BINS
        inverses = np.linalg.inv(
            inverses - levels * (basis.T @ neighbours) + levels**2 * (basis[:-1].T @ basis[:-1])
        )
        cross += np.outer(rho * last, basis[-1])
        cross *= -rho[:, None]
        correction = _apply_by_bin(inverses, bins, cross)
        coefficients += correction[:, :n_conditions]
        squares += rho**2 * (squares - last**2) - 2 * rho * lagged
        squares -= np.einsum("vk,vk->v", cross, correction)

    dof = n_scans - basis.shape[1]
    covariances = to_betas @ inverses[:, :n_conditions, :n_conditions] @ to_betas.T
    return GlmFit(to_betas @ coefficients.T, squares / dof, bins, covariances, dof)


def cleaned_products(
    series: np.ndarray, cleaned: np.ndarray, nuisance_basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """``Z̃ᵀx̃`` (regressors, voxels) and ``x̃ᵀx̃`` (voxels,), for ``cleaned`` regressors ``Z̃``."""
    n_regressors, n_voxels = cleaned.shape[1], series.shape[1]
    products, sum_squares = np.empty((n_regressors, n_voxels), np.float32), np.empty(n_voxels)
    both = np.hstack([cleaned, nuisance_basis]).T
    for tile, values in _tiles(series):
        projection = both @ values
        products[:, tile] = projection[:n_regressors]
        sum_squares[tile] = np.einsum("tv,tv->v", values, values)
        sum_squares[tile] -= (projection[n_regressors:] ** 2).sum(axis=0)
    return products, sum_squares


def residual_series(series: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """``residualize`` for a whole run, in float32."""
    residuals = np.empty(series.shape, dtype=np.float32)
    for tile, values in _tiles(series):
        residuals[:, tile] = residualize(values, basis)
    return residuals


def separate_solver(gram: np.ndarray) -> np.ndarray:
    """The matrix that turns ``Z̃ᵀx̃`` into least-squares-separate estimates.

    Each regressor is fitted beside the sum of all the others, whatever their conditions, so that
    the estimates do not depend on the labels.
    """
    if len(gram) == 1:
        return 1 / gram
    own = np.diag(gram)
    between = gram.sum(axis=1) - own
    others = gram.sum() - own - 2 * between
    solver = np.repeat(-between[:, None], len(gram), axis=1)
    np.fill_diagonal(solver, others)
    determinants = own * others - between**2
    return solver / np.maximum(determinants, 1e-12 * own * others + 1e-300)[:, None]


def _tiles(series: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    for tile in batches(series.shape[1], _TILE_VOXELS):
        yield tile, series[:, tile].astype(np.float64)


def _apply_by_bin(matrices: np.ndarray, bins: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each of ``rows`` (voxels, k) times the symmetric matrix of its bin."""
    result = np.empty(rows.shape)
    order = np.argsort(bins.astype(np.uint8), kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(bins, minlength=len(matrices)))[:-1])
    for matrix, voxels in zip(matrices, groups, strict=True):
        result[voxels] = rows[voxels] @ matrix
    return result

"""The DISTATIS estimator."""

import warnings
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from bids_mva.methods.distatis.bootstrap import resampled_weights
from bids_mva.methods.distatis.compromise import (
    FactorMap,
    Normalization,
    as_rows,
    cross_products,
    factor_map,
    similarity_axes,
    unit_rows,
    weights_from,
)

_ASYMMETRY = 1e-6


class DISTATIS(TransformerMixin, BaseEstimator):
    """The compromise of N distance matrices between the same K categories, and its map.

    Each matrix is taken as *squared* distances, and becomes ``S_n = −½ Ξ D_n Ξᵀ``. The weights
    ``α`` are the first eigenvector of the matrices' similarities, scaled to sum to 1, and the
    compromise is ``Σ α_n S_n = V Λ Vᵀ``. Only its L positive dimensions are kept.

    Parameters
    ----------
    normalize : "mfa", "sumpca" or None
        Divide each ``S_n`` by its first eigenvalue, by its trace, or by nothing.
    similarity : "rv" or "scalar_product"
        Take the weights from RV coefficients, or from ``tr(S_n S_n′)``.
    masses : array of shape (K,), optional
        Positive masses of the categories, which place the origin. Equal by default.
    n_components : int, optional
        Keep at most this many dimensions.

    Attributes
    ----------
    rv_, similarity_ : (N, N)
        The RV coefficients, and the matrix that gave the weights.
    similarity_eigenvalues_ : (N,)
        Its eigenvalues, of which M are positive.
    matrix_scores_ : (N, M)
        The map of the matrices.
    weights_ : (N,)
        ``α``.
    compromise_ : (K, K)
        ``Σ α_n S_n``.
    eigenvalues_, scores_ : (L,), (K, L)
        ``Λ`` and ``V Λ^½``.
    partial_scores_ : (N, K, L)
        ``S_n V Λ^−½``; their weighted mean is ``scores_``.
    negative_share_ : float
        The share of the absolute eigenvalues that is negative and left out.

    Examples
    --------
    >>> from bids_mva import DISTATIS
    >>> distances = [[[0, 1, 4], [1, 0, 5], [4, 5, 0]], [[0, 2, 8], [2, 0, 10], [8, 10, 0]]]
    >>> model = DISTATIS().fit(distances)
    >>> model.weights_.round(2).tolist(), model.scores_.shape
    ([0.5, 0.5], (3, 2))
    """

    def __init__(
        self,
        normalize: Normalization = "mfa",
        *,
        similarity: Literal["rv", "scalar_product"] = "rv",
        masses: ArrayLike | None = None,
        n_components: int | None = None,
    ) -> None:
        self.normalize = normalize
        self.similarity = similarity
        self.masses = masses
        self.n_components = n_components

    def fit(self, D: ArrayLike, y: object = None) -> Self:
        """Fit distances ``D`` of shape (N, K, K)."""
        self._check_parameters()
        distances = _checked(D)
        self._masses = _checked_masses(self.masses, distances.shape[1])
        products = cross_products(distances, self.normalize, self._masses)
        unit = unit_rows(as_rows(products))
        self._rows = self._similarity_rows(products)
        self._axes = similarity_axes(self._rows)
        self.rv_ = unit @ unit.T
        self.similarity_ = self.rv_ if self.similarity == "rv" else self._rows @ self._rows.T
        self.matrix_scores_ = self._rows @ self._axes
        positive = (self.matrix_scores_**2).sum(axis=0)
        self.similarity_eigenvalues_ = np.pad(positive, (0, len(unit) - len(positive)))
        self.weights_ = weights_from(self.matrix_scores_[:, 0])
        if (self.weights_ <= 0).any():
            warnings.warn(
                f"The weights of matrices {np.flatnonzero(self.weights_ <= 0).tolist()} are not "
                "positive: they disagree with the rest, and the compromise is not an average.",
                stacklevel=2,
            )
        self.compromise_ = np.tensordot(self.weights_, products, 1)
        full = factor_map(self.compromise_)
        if not len(full.eigenvalues):
            raise ValueError("The compromise has no positive eigenvalue, so there is no map.")
        kept = slice(self.n_components)
        self._map = FactorMap(full.eigenvalues[kept], full.axes[:, kept], full.negative_share)
        self.eigenvalues_, self.scores_ = self._map.eigenvalues, self._map.scores
        self.negative_share_ = full.negative_share
        self.partial_scores_ = self._map.project(products)
        return self

    def transform(self, D: ArrayLike) -> np.ndarray:
        """The partial scores (n, K, L) of supplementary matrices (n, K, K)."""
        products = self._products(D)
        return self._map.project(products)

    def transform_matrices(self, D: ArrayLike) -> np.ndarray:
        """The places (n, M) of supplementary matrices (n, K, K) beside ``matrix_scores_``."""
        return self._similarity_rows(self._products(D)) @ self._axes

    def bootstrap_scores(self, draws: ArrayLike, *, reweight: bool = True) -> np.ndarray:
        """The scores (B, K, L) of B resamples, on the fitted axes.

        Each row of ``draws`` (B, n) lists the fitted matrices of a resample, from 0. Each resample
        gets its own weights; with ``reweight=False`` its partial scores are simply averaged.
        """
        check_is_fitted(self)
        picks, n = np.asarray(draws), len(self.weights_)
        is_table = picks.ndim == 2 and picks.size > 0 and picks.dtype.kind in "iu"
        if not is_table or picks.min() < 0 or picks.max() >= n:
            raise ValueError(f"draws must be a 2-D array of integers from 0 to {n - 1}.")
        counts = np.array([np.bincount(row, minlength=n) for row in picks.astype(np.intp)])
        weights = (
            resampled_weights(self.matrix_scores_, counts) if reweight else counts / picks.shape[1]
        )
        return np.tensordot(weights, self.partial_scores_, 1)

    def _products(self, D: ArrayLike) -> np.ndarray:
        check_is_fitted(self)
        distances = _checked(D)
        if distances.shape[1] != len(self._masses):
            raise ValueError(f"Expected {len(self._masses)} categories, got {distances.shape[1]}.")
        return cross_products(distances, self.normalize, self._masses)

    def _similarity_rows(self, products: np.ndarray) -> np.ndarray:
        rows = as_rows(products)
        return unit_rows(rows) if self.similarity == "rv" else rows

    def _check_parameters(self) -> None:
        choices = {"normalize": ("mfa", "sumpca", None), "similarity": ("rv", "scalar_product")}
        for name, allowed in choices.items():
            if getattr(self, name) not in allowed:
                raise ValueError(f"{name} must be one of {allowed}, got {getattr(self, name)!r}.")
        count = self.n_components
        if count is not None and (not isinstance(count, int | np.integer) or count < 1):
            raise ValueError(f"n_components must be None or an integer from 1, got {count!r}.")


def _checked(D: ArrayLike) -> np.ndarray:
    frames = [m for m in D if hasattr(m, "columns")] if isinstance(D, list | tuple) else []
    if any(set(m) == set(frames[0]) and list(m) != list(frames[0]) for m in frames):
        raise ValueError("The matrices name their conditions in different orders. Sort them alike.")
    distances = np.asarray(D, dtype=np.float64)
    shape = distances.shape
    if len(shape) != 3 or shape[1] != shape[2] or shape[0] < 1 or shape[1] < 2:
        raise ValueError(f"D must have shape (N, K, K) with N ≥ 1 and K ≥ 2, got {shape}.")
    _refuse(~np.isfinite(distances).all(axis=(1, 2)), "have missing or infinite cells")
    sizes = np.abs(distances).max(axis=(1, 2))
    _refuse(sizes == 0, "are all zero")
    transposed = distances.transpose(0, 2, 1)
    asymmetries = np.abs(distances - transposed).max(axis=(1, 2))
    _refuse(asymmetries > _ASYMMETRY * sizes, "are not symmetric")
    diagonals = np.abs(np.diagonal(distances, axis1=1, axis2=2)).max(axis=1)
    _refuse(diagonals > _ASYMMETRY * sizes, "have a diagonal that is not zero")
    return (distances + transposed) / 2


def _refuse(faulty: np.ndarray | np.bool, fault: str) -> None:
    if faulty.any():
        raise ValueError(
            f"Matrices {np.flatnonzero(faulty).tolist()} of D {fault}. Mend them or leave them out."
        )


def _checked_masses(masses: ArrayLike | None, n_categories: int) -> np.ndarray:
    values = np.ones(n_categories) if masses is None else np.asarray(masses, dtype=np.float64)
    if values.shape != (n_categories,) or not (np.isfinite(values) & (values > 0)).all():
        raise ValueError(f"masses must be {n_categories} positive numbers, got {masses!r}.")
    return values

"""Crossnobis distances, from the products between patterns of different runs.

With ``Y_r`` (K, voxels) the patterns of run r less their mean, and ``C_r`` (K, K) the matrix that
centres the conditions of that run, ``Y_r Σ⁻¹ Y_qᵀ`` has the mean ``C_r G C_q`` for r ≠ q. ``G``
holds the products of the true patterns, and is fitted by least squares. So runs may hold different
conditions, and neither a run's offset nor a response to all conditions can enter a distance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from bids_mva.methods.distatis.distances import condition_codes, squared_distances
from bids_mva.methods.noise import NoiseCovariance
from bids_mva.methods.patterns import Patterns

_TOLERANCE = 1e-11
# From this many runs on, the gaps of a condition hardly change the form of its errors.
_MANY_RUNS = 4
_FEWEST_FOR_A_JACKKNIFE = 3


@dataclass(frozen=True)
class RunParts:
    """What the tests over runs need of a participant's ROI.

    ``products`` (pairs of conditions, pairs of runs) add up to the distances, where no run has a
    gap. ``jackknife`` (runs, pairs) holds each run's pseudo-values; two runs have only their mean.
    """

    n_runs: int
    products: np.ndarray
    jackknife: np.ndarray


@dataclass(frozen=True)
class RunProducts:
    """``values[r, q] = Y_r Σ⁻¹ Y_qᵀ / voxels``, of shape (runs, runs, K, K).

    ``present`` (runs, K) marks the conditions of each run. The others' products are 0.
    """

    values: np.ndarray
    present: np.ndarray

    def of_runs(self, runs: slice) -> "RunProducts":
        return RunProducts(self.values[runs, runs], self.present[runs])

    def crossnobis(self) -> np.ndarray:
        """Each pair's distance; NaN where the products of different runs do not determine it."""
        return np.where(self._determined(), squared_distances(self._fitted), np.nan)

    def by_run(self) -> np.ndarray:
        """Each run against the others, (runs, pairs). The mean over runs is ``crossnobis``."""
        centring = self._centring
        residuals = self._with_others - centring @ self._fitted @ (centring.sum(axis=0) - centring)
        deviations = [squared_distances(self._solve(own + own.T)) / 2 for own in residuals]
        return self.crossnobis() + len(centring) * np.array(deviations)

    def of_pairs(self) -> np.ndarray:
        """The products (pairs, runs, runs) of a pair's differences in two runs that hold it."""
        first, second = np.triu_indices(self.present.shape[1], 1)
        holds = self.present[:, first] & self.present[:, second]
        used = holds[:, None] & holds & ~np.eye(len(holds), dtype=bool)[:, :, None]
        products = squared_distances(self.values + self.values.swapaxes(2, 3)) / 2
        return (products * used).transpose(2, 0, 1)

    def mean_square(self) -> float:
        """The mean square per voxel of the centred patterns, which no flip of a run changes."""
        dof = self.present.sum() - len(self.present)
        return float(np.einsum("rraa->", self.values) / max(dof, 1))

    def parts(self) -> "RunParts":
        n_runs, distances = len(self.present), np.nan_to_num(self.crossnobis())
        earlier, later = np.triu_indices(n_runs, 1)
        products = self.of_pairs()[:, earlier, later] / max(len(earlier), 1)
        if n_runs < _FEWEST_FOR_A_JACKKNIFE:
            return RunParts(n_runs, products, distances[None])
        deviations = np.nan_to_num(self.by_run()) - distances
        return RunParts(n_runs, products, distances + jackknife_spread(n_runs) * deviations)

    def chance_covariance(self) -> np.ndarray:
        """The covariance (K, K) of the conditions' mean patterns, if none were special.

        It is that of their errors, which follows the design, plus an equal signal for each.
        """
        k = self.present.shape[1]
        averaging = np.linalg.pinv(self._centring.sum(axis=0), rcond=1e-10, hermitian=True)
        errors = averaging @ self.values.sum(axis=(0, 1)) @ averaging - self._fitted
        return errors + max(np.trace(self._fitted), 0) / (k - 1) * (np.eye(k) - 1 / k)

    def strata(self) -> np.ndarray:
        """A number (K,) for each condition, shared by those that may be relabelled as each other.

        A condition in few runs has errors that ``chance_covariance`` does not describe. It goes
        with those in the same runs, or else with the other lone ones in as many runs.
        """
        counts = self.present.sum(axis=0)
        _, sets, sizes = np.unique(self.present, axis=1, return_inverse=True, return_counts=True)
        strata = np.where(sizes[sets] > 1, _MANY_RUNS + sets, counts)
        return np.where(counts >= min(_MANY_RUNS, len(self.present)), 0, strata)

    @cached_property
    def _centring(self) -> np.ndarray:
        shares = self.present / np.maximum(self.present.sum(axis=1, keepdims=True), 1)
        return self.present[:, :, None] * (np.eye(self.present.shape[1]) - shares[:, None])

    @cached_property
    def _with_others(self) -> np.ndarray:
        return self.values.sum(axis=1) - np.einsum("rrab->rab", self.values)

    @cached_property
    def _fitted(self) -> np.ndarray:
        return self._solve(self._with_others.sum(axis=0))

    def _expected(self, products: np.ndarray) -> np.ndarray:
        """``Σ C_r G C_q`` over r ≠ q."""
        centring = self._centring
        return (centring @ products @ (centring.sum(axis=0) - centring)).sum(axis=0)

    def _solve(self, sums: np.ndarray, scale: float | None = None) -> np.ndarray:
        """The smallest ``G`` whose expected products have these ``sums``."""
        n_runs, k = self.present.shape
        if self.present.all():
            return sums / max(n_runs * (n_runs - 1), 1)
        operator = LinearOperator(
            (k * k, k * k), lambda cells: self._expected(cells.reshape(k, k)).ravel(), dtype=float
        )
        rounding = _TOLERANCE * (scale or np.abs(self.values).max())
        solution = cg(operator, sums.ravel(), rtol=_TOLERANCE, atol=rounding)[0].reshape(k, k)
        return (solution + solution.T) / 2

    def _determined(self) -> np.ndarray:
        """The pairs whose distance comes back from the expected products of arbitrary patterns."""
        k = self.present.shape[1]
        if self.present.all() or len(self.present) < 2:
            return np.full(k * (k - 1) // 2, len(self.present) > 1)
        arbitrary = np.cos(np.outer(np.arange(1, k + 1), np.arange(1, k + 1)) ** 1.5)
        lost = arbitrary - self._solve(self._expected(arbitrary), scale=1.0)
        return np.abs(squared_distances(lost)) < 1e-7


def jackknife_spread(n_runs: int) -> float:
    """What turns the deviations of ``by_run`` into the jackknife's: a run enters on both sides."""
    return 2 * (n_runs - 1) / max(n_runs - 2, 1)


def run_products(
    patterns: Patterns, conditions: Sequence[str], noise: NoiseCovariance | None = None
) -> RunProducts:
    """From one row for each run and condition; without ``noise``, Σ is the identity."""
    runs, run_of = np.unique(patterns.runs, return_inverse=True)
    rows = np.full((len(runs), len(conditions)), -1)
    rows[run_of, condition_codes(patterns, conditions)] = np.arange(len(run_of))
    values = patterns.without_run_means().values
    # The last row and column, which -1 picks, are the zeros of a condition that a run lacks.
    gram = np.zeros((len(values) + 1, len(values) + 1))
    gram[:-1, :-1] = (values if noise is None else noise.solve(values)) @ values.T / values.shape[1]
    return RunProducts(gram[rows[:, None, :, None], rows[None, :, None, :]], rows >= 0)

"""The bootstrap on fixed axes: whole units are drawn within their category."""

import numpy as np

from bids_mva.methods.bada.fit import BadaFit
from bids_mva.methods.bada.partial import table_terms
from bids_mva.methods.bada.recipe import Rows, reciprocal
from bids_mva.stats.resampling import batches, bootstrap_counts, generator


class Bootstrap:
    """``weights`` (draws, U) turns the units' mean rows into each sample's barycentres."""

    def __init__(self, fit: BadaFit, rows: Rows, n_draws: int, seed: int) -> None:
        self._fit, self._seed = fit, seed
        self._unit_means = rows.unit_means()
        labels = rows.unit_labels
        self._members = [np.flatnonzero(labels == label) for label in range(rows.n_categories)]
        counts = bootstrap_counts(len(labels), n_draws, generator(seed, "bada", "units"), labels)
        self.weights = counts * np.bincount(rows.units, rows.masses)
        self._moments = []
        for units in self._members:
            self.weights[:, units] /= self.weights[:, units].sum(axis=1, keepdims=True)
            mean = self.weights[:, units].mean(axis=0)
            root = np.linalg.qr(self.weights[:, units] - mean, mode="r") / np.sqrt(n_draws - 1)
            self._moments.append((mean, root))

    def ratios(self, columns: np.ndarray) -> np.ndarray:
        """Mean over standard deviation of ``G* = R*ᵀ B P``, (J_k, L), for preprocessed columns.

        Categories are drawn independently, so their variances add up. A loading that no sample
        changes gets 0.
        """
        fit = self._fit
        means, variances = np.empty((2, len(self._members), columns.shape[1]))
        for label, (mean, root) in enumerate(self._moments):
            values = self._unit_means[self._members[label]] @ columns
            means[label] = mean @ values
            variances[label] = ((root @ values) ** 2).sum(axis=0)
        to_loadings = fit.category_masses[:, None] * fit.category_scores
        loadings, deviations = means.T @ to_loadings, np.sqrt(variances.T @ to_loadings**2)
        return loadings * reciprocal(deviations * (deviations > 1e-10 * np.abs(loadings)))

    def barycenters(self) -> np.ndarray:
        """Each sample's category scores: (draws, I, L)."""
        return self._category_means(self._unit_means @ self._fit.row_scores)

    def barycenters_over_tables(self, owners: np.ndarray) -> np.ndarray:
        """The same with the subtables resampled too, those of one owner (K,) together."""
        fit, n_owners = self._fit, owners.max() + 1
        terms = np.zeros((self.weights.shape[1], n_owners, len(fit.eigenvalues)))
        for owner, term in zip(owners, table_terms(fit.prepared, fit.axis_duals), strict=True):
            terms[:, owner] += self._unit_means @ term
        rng = generator(self._seed, "bada", "subtables")
        counts = bootstrap_counts(n_owners, len(self.weights), rng)
        scores = [
            np.einsum("do,diol->dil", counts[draws], self._category_means(terms, draws))
            for draws in batches(len(counts), 250)
        ]
        return np.concatenate(scores)

    def r_squared_interval(self) -> np.ndarray:
        """The 2.5th and 97.5th percentiles of R² on the fitted axes, with the median moved onto R².

        Repeated units make a sample's categories tighter, which would put R² outside its interval.
        """
        masses, barycenters = self._fit.category_masses, self.barycenters()
        squares = self._category_means(self._unit_means @ (self._fit.row_scores**2).sum(axis=1))
        grand = ((masses @ barycenters) ** 2).sum(axis=1)
        between, total = (barycenters**2).sum(axis=2) @ masses - grand, squares @ masses - grand
        low, median, high = np.quantile(between * reciprocal(total), [0.025, 0.5, 0.975])
        return np.clip(self._fit.r_squared + np.array([low, high]) - median, 0, 1)

    def _category_means(self, values: np.ndarray, draws: slice = slice(None)) -> np.ndarray:
        weights = self.weights[draws]
        return np.stack([np.tensordot(weights[:, u], values[u], 1) for u in self._members], axis=1)

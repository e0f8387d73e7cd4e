"""Tests of the inertia between categories, from the products between independent units.

A unit's product with itself is its spread. With many columns it outweighs any difference between
means, so a test that keeps it takes a noisier category for a different one.
"""

import numpy as np

from bids_mva.methods.bada.exchange import (
    arranged,
    draw_batches,
    orthonormal,
    split_residual_product,
    times_each,
)
from bids_mva.methods.bada.products import NEGLIGIBLE
from bids_mva.methods.bada.recipe import Rows, indicators, reciprocal
from bids_mva.stats.resampling import p_value

_HOPELESS_P = 0.5
# A unit's own variance is an estimate, which can fall below 0.
_LEAST_SHARE_OF_COMMON = 0.05


class Contrasts:
    """What the ``strata`` (U,) and ``nuisance`` (U, any) leave of ``contrasts`` (U, any).

    ``product`` is (U, U). With ``across_runs`` the strata are runs. Estimates from one run are
    correlated through its design, so their products go too, and the nuisance is removed from each
    run on its own.
    """

    def __init__(
        self,
        product: np.ndarray,
        contrasts: np.ndarray,
        strata: np.ndarray,
        nuisance: np.ndarray,
        across_runs: bool = False,
    ) -> None:
        members = indicators(strata)
        if across_runs:
            nuisance = (members[:, :, None] * nuisance[:, None]).reshape(len(strata), -1)
        removed = orthonormal(np.hstack([members, nuisance]))
        projector = np.eye(len(strata)) - removed @ removed.T
        self.tested = orthonormal(projector @ contrasts, scale=1.0)
        residual = projector @ product @ projector
        n_free, n_left = len(strata) - members.shape[1], len(strata) - removed.shape[1]
        common = residual.trace() / max(n_left, 1)
        saturated = n_left < n_free and n_left <= self.tested.shape[1]
        if saturated or common <= NEGLIGIBLE * product.diagonal().mean():
            self.tested = self.tested[:, :0]
        self._runs = [np.flatnonzero(run) for run in members.T] if across_runs else []
        self._within = [residual[np.ix_(run, run)] for run in self._runs]
        if across_runs:
            self._cross, self._dilution = residual * (strata[:, None] != strata), 1.0
        else:
            variances, self._cross = split_residual_product(product, removed)
            self._variances = np.maximum(variances, _LEAST_SHARE_OF_COMMON * common)
            # The inertia is a sum of the products between distinct units, with these weights.
            weights = split_residual_product(self.tested @ self.tested.T, removed)[1]
            self._squared_weights = weights**2
            # Permuting spreads what is left over more degrees of freedom than it has.
            self._dilution = n_free / max(n_left, 1)

    def by_inertia(self) -> np.ndarray:
        """The orthonormal ``tested`` (U, q), rotated to columns of falling inertia."""
        return self.tested @ np.linalg.eigh(self.tested.T @ self._cross @ self.tested)[1][:, ::-1]

    def p(self, slots: np.ndarray) -> float:
        """The p of the inertia over its standard error, which allows for unequal spread."""
        if not self.tested.shape[1]:
            return 1.0
        statistics = np.empty(len(slots))
        for draws in draw_batches(len(slots), self.tested.size):
            contrasts = arranged(self.tested, slots[draws])
            inertia = np.einsum("dqu,dqu->d", times_each(self._cross, contrasts), contrasts)
            variance = self._over_runs(contrasts) if self._runs else self._over_units(slots[draws])
            statistics[draws] = inertia * np.sqrt(reciprocal(variance))
        statistics[1:] *= self._dilution
        return float(p_value(statistics))

    def _over_runs(self, contrasts: np.ndarray) -> np.ndarray:
        """The null variance up to a factor: ``Σ tr(S_a S_b)`` over distinct runs' covariances."""
        parts = (contrasts[:, :, run] for run in self._runs)
        terms = np.array(
            [times_each(own, p) @ p.mT for own, p in zip(self._within, parts, strict=True)]
        )
        total = terms.sum(axis=0)
        return np.einsum("dpq,dpq->d", total, total) - np.einsum("rdpq,rdpq->d", terms, terms)

    def _over_units(self, slots: np.ndarray) -> np.ndarray:
        """The same for units: ``Σ w_uv² σ_u² σ_v²``, with each unit's variance in its slot."""
        variances = np.empty(slots.shape)
        np.put_along_axis(variances, slots, self._variances[None], axis=1)
        return np.einsum("du,du->d", variances @ self._squared_weights, variances)


def dimension_tests(
    product: np.ndarray, rows: Rows, slots: np.ndarray, n_dimensions: int, across_runs: bool
) -> np.ndarray:
    """Dimension l is tested by the inertia that the l − 1 largest directions leave.

    ``product`` (U, U) is that of the units' means. No p is below the one before it. After one
    above 0.5 the rest are not tested, and get 1.
    """
    strata, design = rows.strata[rows.first_of_unit], rows.design[rows.first_of_unit]
    whole = Contrasts(product, indicators(rows.unit_labels), strata, design, across_runs)
    axes, p = whole.by_inertia(), np.ones(n_dimensions)
    for done in range(min(n_dimensions, axes.shape[1])):
        nuisance = np.hstack([design, axes[:, :done]])
        p[done] = Contrasts(product, axes[:, done:], strata, nuisance, across_runs).p(slots)
        if p[done] > _HOPELESS_P:
            break
    return np.maximum.accumulate(p)

"""The corrected two-factor bootstrap of model fits (Schütt et al., 2023), and a jackknife.

A sample is given by how often it holds each participant and each condition. A pair of conditions
then counts ``c_i c_j`` times, and a condition is never paired with its own copy. So no matrix is
resampled: each sample is one set of weights on the pairs.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from bids_mva.methods.distatis.agreement import OF_RANKS, Correlation
from bids_mva.methods.distatis.compromise import ROUNDING, pair_matrices, unit_rows
from bids_mva.stats.resampling import batches

_CELLS_IN_A_BATCH = 100_000
_LEAST_VARIANCE = 1e-16
_FEWEST_PARTICIPANTS, _FEWEST_CONDITIONS = 2, 3


def bootstrap_fits(
    values: np.ndarray,
    models: np.ndarray,
    kind: Correlation,
    people: np.ndarray,
    conditions: np.ndarray,
) -> np.ndarray:
    """Each model's mean fit, and last the lower noise ceiling: shape (3, samples, models + 1).

    ``values`` (N, pairs) and ``models`` (M, pairs) are distances; ``people`` (samples, N) and
    ``conditions`` (samples, K) are counts. The three bootstraps resample both, only participants,
    and only conditions. Samples that are too poor to have a ceiling are dropped.
    """
    usable = np.count_nonzero(people, axis=1) >= _FEWEST_PARTICIPANTS
    usable &= np.count_nonzero(conditions, axis=1) >= _FEWEST_CONDITIONS
    people, conditions = people[usable].astype(float), conditions[usable].astype(float)
    rows, n = unit_rows(np.vstack([values, models])), len(values)
    whole = _compare(rows, n, kind, np.ones((1, conditions.shape[1])))
    fits = np.empty((3, len(people), len(models) + 1))
    for batch in batches(len(people), max(1, _CELLS_IN_A_BATCH // rows.size)):
        sampled = _compare(rows, n, kind, conditions[batch])
        fits[0, batch] = sampled.fits(people[batch])
        fits[1, batch] = whole.fits(people[batch])
        fits[2, batch] = sampled.fits(np.ones((1, n)))
    return fits


def corrected_variances(estimates: np.ndarray, n_people: int, n_conditions: int) -> np.ndarray:
    """The variance over new participants and conditions of ``estimates`` (3, samples, any).

    Resampling both counts the noise of measurement three times, and resampling one factor counts
    it once. The result is held between the variances of one factor and that of both.
    """
    both, people, conditions = estimates.var(axis=1, ddof=1)
    for_people, for_conditions = n_people / (n_people - 1), n_conditions / (n_conditions - 1)
    excess = for_people * for_conditions * (both - people - conditions)
    alone = np.array([for_people * people, for_conditions * conditions])
    return np.asarray(np.minimum(np.maximum(alone.sum(axis=0) - excess, alone.max(axis=0)), both))


def jackknife_fits(
    values: np.ndarray, models: np.ndarray, kind: Correlation, n_conditions: int
) -> np.ndarray:
    """The same fits with all conditions, and then without each: shape (1 + K, models + 1)."""
    rows, n = unit_rows(np.vstack([values, models])), len(values)
    conditions = 1 - np.eye(n_conditions + 1, n_conditions, -1)
    parts = batches(len(conditions), max(1, _CELLS_IN_A_BATCH // rows.size))
    everybody = np.ones((1, n))
    return np.vstack([_compare(rows, n, kind, conditions[at]).fits(everybody) for at in parts])


def errors_and_p(
    drawn: np.ndarray, jackknifed: np.ndarray, contrasts: np.ndarray, n_people: int, sides: int
) -> np.ndarray:
    """The bootstrap's standard error and the p (2, contrasts) of ``contrasts`` of those fits.

    Where a few conditions carry a fit, as the extremes of a feature do, the bootstrap's variance is
    too small. So p is the larger of its t test's and the jackknife's. That one is of Fisher's z,
    with Satterthwaite's degrees of freedom, which allow for the few.
    """
    k = len(jackknifed) - 1
    variances = corrected_variances(drawn @ contrasts.T, n_people, k)
    z = np.arctanh(jackknifed * (1 - ROUNDING)) @ contrasts.T
    squares = (z[1:] - z[1:].mean(axis=0)) ** 2 + _LEAST_VARIANCE
    unevenness = squares.var(axis=0) / squares.mean(axis=0) ** 2
    tests = (
        (contrasts @ jackknifed[0] / np.sqrt(variances + _LEAST_VARIANCE), min(n_people, k) - 1),
        (z[0] / np.sqrt((k - 1) * squares.mean(axis=0)), 2 * (k - 1) / np.maximum(unevenness, 2)),
    )
    p = [sides * stats.t.sf(np.abs(t) if sides == 2 else t, dof) for t, dof in tests]
    return np.array([np.sqrt(variances), np.max(p, axis=0)])


@dataclass(frozen=True)
class _Compared:
    """Matrices on several samples of conditions: the participants', then the models'.

    ``cosines`` (samples, matrices, matrices) compares them, and ``sizes`` (samples, N) are the
    participants' lengths in the pool of the ceiling. Pooled ranks must be ranked again, which takes
    their ``ranks`` (samples, N, pairs) and the pairs' ``weights`` (samples, 1, pairs). For ρₐ,
    ``untied`` (samples, 1, 1) is the squared length of ranks without ties, which replaces theirs.
    """

    cosines: np.ndarray
    sizes: np.ndarray
    ranks: np.ndarray | None = None
    weights: np.ndarray | None = None
    untied: np.ndarray | None = None

    def fits(self, people: np.ndarray) -> np.ndarray:
        """As in rsatoolbox, all copies of a participant are left out together, and count once."""
        n, drawn = people.shape[1], people > 0
        fits = (people[:, None] @ self.cosines[:, :n, n:])[:, 0] / n
        ceilings = self._with_pool(people) if self.ranks is None else self._with_ranked(people)
        return np.column_stack([fits, (ceilings * drawn).sum(axis=1) / drawn.sum(axis=1)])

    def _with_pool(self, people: np.ndarray) -> np.ndarray:
        n, shares = people.shape[1], people * self.sizes
        with_all = (shares[:, None] @ self.cosines[:, :n, :n])[:, 0]
        with_others = with_all - shares * np.einsum("bii->bi", self.cosines[:, :n, :n])
        squares = (shares * with_all).sum(axis=1, keepdims=True) - shares * (with_all + with_others)
        return _over_root(with_others, squares)

    def _with_ranked(self, people: np.ndarray) -> np.ndarray:
        assert self.ranks is not None and self.weights is not None
        drawn = people.sum(axis=0) > 0
        own = self.ranks[:, drawn]
        counted = people[:, drawn, None] * own
        others = _centred_ranks(counted.sum(axis=1, keepdims=True) - counted, self.weights)
        products, *squares = (
            (a * b) @ self.weights.swapaxes(1, 2)
            for a, b in ((own, others), (own, own), (others, others))
        )
        if self.untied is not None:
            squares = [self.untied, self.untied]
        ceilings = np.zeros((len(others), len(drawn)))
        ceilings[:, drawn] = _over_root(products, squares[0] * squares[1])[..., 0]
        return ceilings


def _compare(rows: np.ndarray, n: int, kind: Correlation, conditions: np.ndarray) -> _Compared:
    drawn = conditions.sum(axis=0) > 0
    first, second = np.triu_indices(len(drawn), 1)
    kept = np.flatnonzero(drawn[first] & drawn[second])
    weights = (conditions[:, first[kept]] * conditions[:, second[kept]])[:, None]
    rows = rows.take(kept, axis=1)[None]
    if kind in OF_RANKS:
        rows = _centred_ranks(rows, weights)
    elif kind == "pearson":
        rows = rows - rows @ weights.swapaxes(1, 2) / weights.sum(axis=2, keepdims=True)
    products = plain = (rows * weights) @ rows.swapaxes(1, 2)
    if kind == "whitened-cosine":
        products = plain - _of_margins(rows[0], conditions[:, drawn])
    squares = np.einsum("bii->bi", products)
    untied = None
    if kind == "rho-a":
        n_cells = weights.sum(axis=2, keepdims=True)
        untied = (n_cells**3 - n_cells) / 3  # of twice the ranks
        squares = np.broadcast_to(untied[:, 0], squares.shape)
    scales = _over_root(np.ones(1), squares)
    cosines = products * scales[:, :, None] * scales[:, None]
    sizes = _over_root(np.sqrt(np.abs(squares)), np.einsum("bii->bi", plain))[:, :n]
    if kind in OF_RANKS:
        return _Compared(cosines, sizes, rows[:, :n], weights, untied)
    return _Compared(cosines, sizes)


def _of_margins(rows: np.ndarray, conditions: np.ndarray) -> np.ndarray:
    """What double centring takes from the products of ``rows``: (samples, matrices, matrices).

    It fits ``a_i + a_j`` by least squares to the cells that a sample has, with the zero diagonal.
    """
    k = conditions.shape[1]
    sums = (pair_matrices(rows, k) @ conditions.T).transpose(2, 1, 0)
    diagonal = conditions.sum(axis=1, keepdims=True) + 2 - 2 * conditions
    margins = np.linalg.solve(conditions[:, None] + diagonal[:, None] * np.eye(k), sums)
    return np.asarray(sums.swapaxes(1, 2) @ (conditions[:, :, None] * margins))


def _centred_ranks(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Twice the ranks less their mean, each cell taken ``weights`` times: whole numbers.

    That is the weight of the cells below less that of the cells above, so ties share a rank.
    """
    order = np.argsort(rows, axis=-1)
    ordered, counts = (np.take_along_axis(own, order, axis=-1) for own in (rows, weights))
    through, total = counts.cumsum(axis=-1), weights.sum(axis=-1, keepdims=True)
    below, above = through - counts, total - through
    is_new = ordered[..., 1:] != ordered[..., :-1]
    below[..., 1:] *= is_new
    above[..., :-1] *= is_new
    below = np.maximum.accumulate(below, axis=-1)
    above = np.maximum.accumulate(above[..., ::-1], axis=-1)[..., ::-1]
    ranks = np.empty(below.shape)
    np.put_along_axis(ranks, order, below - above, axis=-1)
    return ranks


def _over_root(values: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """0 where a sample has made a matrix constant."""
    return np.asarray(values / np.sqrt(np.where(squares > ROUNDING**2, squares, np.inf)))

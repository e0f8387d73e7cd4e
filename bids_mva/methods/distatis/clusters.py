"""Clusters of participants, from the similarities of their matrices.

Only the similarities between different participants are used, and what all share, the first
dimension of the RV map, is taken out. So noise, which weakens a participant's similarities and adds
none, makes no cluster. A split is tested against participants spread along a line with no gap,
since a gradient is the one population that splits most readily.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bids_mva.methods.distatis.agreement import outliers
from bids_mva.methods.distatis.compromise import as_rows, cross_products, pair_matrices, unit_rows
from bids_mva.stats.resampling import batches, p_value

FEWEST_IN_A_CLUSTER = 3
FEWEST_TO_SPLIT = 2 * FEWEST_IN_A_CLUSTER
UNPLACED = -1
_DIMENSIONS_SEARCHED = 3
_FACTOR_STEPS = 30
# Undoing the weakness of a participant's signal also magnifies the noise, so it has a limit.
_LEAST_LOADING = 0.4
# Cosines bend an even gradient and crowd its ends. Both shapes of the reference's beta
# distribution are this, where 1 would be even.
_GRADIENT_SHAPE = 0.7
_SHARE_SUBSAMPLED = 0.75
_ROUNDING = 1e-6
_CELLS_IN_A_BATCH = 200_000

# Gives ``gradient_separations`` for a number of participants.
Reference = Callable[[int], np.ndarray]


class Resemblance:
    """The RVs ``values`` (N, N) of ``distances`` (N, pairs).

    With ``offsets``, the matrices may differ by a constant, which noise or a rater's habit adds to
    distances that are not cross-validated. Each one's mean distance is then removed first, and a
    negative RV shows an opposite geometry, where otherwise it can only be noise. That also blows up
    faint geometries, so a gap must be there in the ``plain`` RVs too.
    """

    def __init__(self, distances: np.ndarray, n_categories: int, offsets: bool) -> None:
        self.plain = Resemblance(distances, n_categories, offsets=False) if offsets else None
        if offsets:
            varies = np.ptp(distances, axis=1, keepdims=True) > 0
            distances = (distances - distances.mean(axis=1, keepdims=True)) * varies
        shapes = unit_rows(as_rows(cross_products(pair_matrices(distances, n_categories))))
        self.values = shapes @ shapes.T
        self._lowest_loading = 0 if offsets else -1

    def unshared(self, members: np.ndarray) -> np.ndarray:
        """What one common factor leaves of the cells off the diagonal, over its loadings."""
        others = self.values[np.ix_(members, members)]
        np.fill_diagonal(others, 0)
        eigenvalues, vectors = np.linalg.eigh(others)
        loadings = vectors[:, -1] * np.sqrt(max(eigenvalues[-1], 0))
        loadings *= -1 if loadings @ np.abs(loadings) < 0 else 1
        for _ in range(_FACTOR_STEPS):
            loadings = np.maximum(loadings, self._lowest_loading)
            fitted = others @ loadings / np.maximum(loadings @ loadings - loadings**2, _ROUNDING)
            loadings = (loadings + fitted.clip(self._lowest_loading, 1)) / 2
        scales = np.maximum(loadings, max(_LEAST_LOADING * loadings.max(), _ROUNDING))
        rest = (others - np.outer(loadings, loadings)) / np.outer(scales, scales)
        np.fill_diagonal(rest, 0)
        return rest


@dataclass(frozen=True)
class Split:
    """Two sets of participants by number, and how many standard deviations lie between them."""

    sides: tuple[np.ndarray, np.ndarray]
    separation: float
    null_mean: float
    p: float


def best_split(
    resemblance: Resemblance, reference: Reference, members: np.ndarray | None = None
) -> Split:
    """The best split of ``members``, by default all, or of those who resemble at least two others.

    One stranger lies between two clusters, and can hide their gap.
    """
    everyone = np.arange(len(resemblance.values)) if members is None else members
    others = resemblance.values[np.ix_(everyone, everyone)]
    np.fill_diagonal(others, -np.inf)
    familiar = everyone[~outliers(np.sort(others, axis=1)[:, 1 - FEWEST_IN_A_CLUSTER])]
    tries = [everyone, *[familiar] * (FEWEST_TO_SPLIT <= len(familiar) < len(everyone))]
    splits = [_tested_split(resemblance, own, reference) for own in tries]
    best = min(splits, key=lambda split: split.p)
    return replace(best, p=min(1.0, len(tries) * best.p))


def cluster_labels(
    resemblance: Resemblance, split: Split, reference: Reference, alpha: float
) -> np.ndarray:
    """Each participant's cluster from 0, the largest first, or ``UNPLACED``.

    Each side of ``split`` is split again while that is significant at its share of ``alpha``.
    """
    clusters, waiting = [], list(split.sides)
    while waiting:
        members = waiting.pop()
        if len(members) >= FEWEST_TO_SPLIT:
            inner = best_split(resemblance, reference, members)
            if inner.p <= alpha * len(members) / len(resemblance.values):
                waiting += inner.sides
                continue
        clusters.append(members)
    return _labels(sorted(clusters, key=lambda own: (-len(own), own[0])), len(resemblance.values))


def stability(
    resemblance: Resemblance, labels: np.ndarray, n_draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Each participant's mean Jaccard index between their cluster and that of a subsample.

    Three quarters of the placed participants are drawn, and cut into as many clusters anew.
    """
    placed, n_clusters = np.flatnonzero(labels != UNPLACED), labels.max() + 1
    sums, counts = np.zeros((2, len(labels)))
    for _ in range(n_draws):
        drawn = rng.permutation(placed)[: round(_SHARE_SUBSAMPLED * len(placed))]
        found = _divided(resemblance.unshared(drawn), n_clusters)
        before, after = labels[drawn, None] == labels[drawn], found[:, None] == found
        sums[drawn] += (before & after).sum(axis=1) / (before | after).sum(axis=1)
        counts[drawn] += 1
    return sums / np.where(counts > 0, counts, np.nan)


def gradient_separations(n: int, n_draws: int, rng: np.random.Generator) -> np.ndarray:
    """The separations (n_draws,) of the best splits of ``n`` points on a line with no gap."""
    found = []
    for batch in batches(n_draws, max(1, _CELLS_IN_A_BATCH // n)):
        places = rng.beta(_GRADIENT_SHAPE, _GRADIENT_SHAPE, (batch.stop - batch.start, n))
        places -= places.mean(axis=1, keepdims=True)
        cuts = _cuts(places, FEWEST_IN_A_CLUSTER)
        sides = (places * cuts, places * ~cuts)
        first, second = (places * (own.sum(axis=1, keepdims=True) - own) for own in sides)
        found.append(_separations(cuts, first, second))
    return np.concatenate(found)


def _tested_split(resemblance: Resemblance, members: np.ndarray, reference: Reference) -> Split:
    rest = resemblance.unshared(members)
    cut, _ = _best_cut(rest, FEWEST_IN_A_CLUSTER)
    views = np.array([rest, resemblance.plain.unshared(members)] if resemblance.plain else [rest])
    separation = _separations(np.tile(cut, (len(views), 1)), cut @ views, ~cut @ views).min()
    null = reference(len(members))
    p = float(p_value(np.append(separation, null)))
    return Split((members[cut], members[~cut]), float(separation), float(null.mean()), p)


def _best_cut(products: np.ndarray, fewest: int) -> tuple[np.ndarray, float]:
    """The cut of a leading dimension with the most inertia between its sides, and that inertia."""
    centred = products - products.mean(axis=0) - products.mean(axis=1)[:, None] + products.mean()
    cuts = _cuts(np.linalg.eigh(centred)[1][:, -_DIMENSIONS_SEARCHED:].T, fewest)
    contrasts = cuts - cuts.mean(axis=1, keepdims=True)
    between = (contrasts @ products * contrasts).sum(axis=1) / (contrasts**2).sum(axis=1)
    return cuts[between.argmax()], float(between.max())


def _cuts(places: np.ndarray, fewest: int) -> np.ndarray:
    """For each row of ``places`` (any, n), the lower of the two sets that 2-means finds."""
    n, order = places.shape[1], places.argsort(axis=1)
    ordered = np.take_along_axis(places - places.mean(axis=1, keepdims=True), order, axis=1)
    sizes = np.arange(fewest, n - fewest + 1)
    between = ordered.cumsum(axis=1)[:, sizes - 1] ** 2 / (sizes * (n - sizes))
    return order.argsort(axis=1) < sizes[between.argmax(axis=1), None]


def _separations(cuts: np.ndarray, with_first: np.ndarray, with_second: np.ndarray) -> np.ndarray:
    """The distance between two sides' means, over the wider side's deviation along that line.

    All arguments are (any, n); the last two sum a point's products with the other points of a side.
    No point meets itself, so its own noise moves neither the distance nor the line it is put on.
    """
    squared_distance, variances = np.zeros(len(cuts)), []
    for own, inside, outside in ((cuts, with_first, with_second), (~cuts, with_second, with_first)):
        n = own.sum(axis=1, keepdims=True)
        outside = outside / (own.shape[1] - n)
        squared_distance += (inside / (n - 1) - outside).mean(axis=1, where=own)
        # With n − 2 the points of a line keep their spread, though each is left out of its mean.
        variances.append((inside / (n - 2) - outside).var(axis=1, where=own, ddof=1))
    spread = np.sqrt(np.max(variances, axis=0))
    return np.maximum(squared_distance, 0) / np.maximum(spread, _ROUNDING)


def _divided(products: np.ndarray, n_clusters: int) -> np.ndarray:
    """Labels from cutting, again and again, the cluster that gains most by it."""
    clusters = [np.arange(len(products))]
    while len(clusters) < n_clusters:
        cuts = {
            number: _best_cut(products[np.ix_(own, own)], 1)
            for number, own in enumerate(clusters)
            if len(own) > 1
        }
        number = max(cuts, key=lambda number: cuts[number][1])
        members, (cut, _) = clusters.pop(number), cuts[number]
        clusters += [members[cut], members[~cut]]
    return _labels(clusters, len(products))


def _labels(clusters: list[np.ndarray], n: int) -> np.ndarray:
    labels = np.full(n, UNPLACED)
    for number, members in enumerate(clusters):
        labels[members] = number
    return labels

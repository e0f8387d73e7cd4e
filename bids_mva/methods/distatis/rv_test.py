"""Permutation tests of RV coefficients: each participant's categories are relabelled at random."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

from bids_mva.methods.distatis.compromise import as_matrices, as_rows, pair_values, unit_rows
from bids_mva.methods.distatis.recolouring import Recolouring
from bids_mva.methods.workers import Workers
from bids_mva.stats.corrections import Family, Tally
from bids_mva.stats.resampling import batches, generator, label_permutations

_CELLS_IN_A_TASK = 20_000_000
_CELLS_IN_A_BATCH = 200_000


@dataclass(frozen=True)
class RvParts:
    """One ROI's unit-norm matrices, split into the part that no relabelling changes and the rest.

    ``RV = even evenᵀ + uneven unevenᵀ``, and the first term is RV's mean over all relabellings.
    ``even`` is (N,), ``uneven`` (N, cells), and ``members`` (N,) numbers the participants.
    With a ``recolouring``, relabelling leaves each participant's errors where the design put them.
    """

    even: np.ndarray
    uneven: np.ndarray
    members: np.ndarray
    recolouring: Recolouring | None = None

    @property
    def null_means(self) -> np.ndarray:
        return np.outer(self.even, self.even)


@dataclass(frozen=True)
class RvTests:
    """Three families, each over all ROIs in turn, and the null of each ROI's mean RV."""

    pairs: Family
    participants: Family
    rois: Family
    null_mean_rv: np.ndarray
    exhaustive: bool


@dataclass(frozen=True)
class _Problem:
    parts: Sequence[RvParts]
    strata: np.ndarray
    seed: int


def rv_parts(
    unit: np.ndarray, n_categories: int, members: np.ndarray, covariances: np.ndarray | None = None
) -> RvParts:
    """For cross-products that were centred with equal masses, as ``unit`` rows (N, cells).

    ``covariances`` (N, K, K) are those between the categories' patterns, where they are known.
    """
    recolouring = None if covariances is None else Recolouring(unit, covariances)
    return RvParts(*_split(unit, n_categories), members, recolouring)


def _split(unit: np.ndarray, n_categories: int) -> tuple[np.ndarray, np.ndarray]:
    equidistant = unit_rows(as_rows(np.eye(n_categories) - 1 / n_categories))
    even = unit @ equidistant
    uneven = unit - even[..., None] * equidistant
    uneven[np.linalg.norm(uneven, axis=-1) < 1e-10] = 0
    return even, uneven


def permute_categories(
    parts: Sequence[RvParts], strata: np.ndarray, n_draws: int, seed: int, workers: Workers
) -> RvTests:
    """Test each RV, each participant's mean RV with the others, and each ROI's mean RV.

    A participant gets the same relabelling in every ROI, and is tested against the others as
    they really are. Each statistic is RV less its null mean, over a scale that no draw changes.
    Categories change places only within their ``strata`` (participants, K).
    """
    problem = _Problem(parts, strata, seed)
    exhaustive = math.prod(map(count_relabellings, strata)) <= n_draws + 1
    cells = sum(roi.uneven.size for roi in parts)
    size = n_draws if exhaustive else max(1, _CELLS_IN_A_TASK // cells)
    results = workers.map(_run_task, problem, batches(n_draws, size), "DISTATIS: RV permutations")
    tallies, null = next(results)
    nulls = [null]
    for more, null in results:
        nulls.append(null)
        for tally, other in zip(tallies, more, strict=True):
            tally.merge(other)
    pairs, participants, rois = (tally.family() for tally in tallies)
    return RvTests(pairs, participants, rois, np.concatenate(nulls), exhaustive)


def count_relabellings(strata: np.ndarray) -> int:
    """The number of ways to relabel one participant's categories within ``strata`` (K,)."""
    return math.prod(map(math.factorial, np.bincount(strata)))


def _run_task(problem: _Problem, draws: slice) -> tuple[list[Tally], np.ndarray]:
    n, k = problem.strata.shape
    rng = generator(problem.seed, "distatis", "rv", draws.start)
    orders = label_permutations(
        np.tile(np.arange(k, dtype=np.uint32), n),
        draws.stop - draws.start,
        rng,
        (problem.strata + np.arange(n)[:, None] * (problem.strata.max() + 1)).ravel(),
    ).rows.reshape(-1, n, k)
    relabellers = [_Relabeller(roi, k) for roi in problem.parts]

    def statistics(rows: np.ndarray) -> list[np.ndarray]:
        by_roi = [relabeller.statistics(rows) for relabeller in relabellers]
        return [np.hstack(kind) for kind in zip(*by_roi, strict=True)]

    tallies = [Tally(observed[0]) for observed in statistics(orders[:1])[:3]]
    orders = orders[1:] if draws.start else orders
    mean_rv = []
    for batch in batches(len(orders), max(4, _CELLS_IN_A_BATCH // (n * max(n, k * k // 2)))):
        *nulls, means = statistics(orders[batch])
        mean_rv.append(means)
        for tally, null in zip(tallies, nulls, strict=True):
            tally.add(null)
    return tallies, np.concatenate(mean_rv)


class _Relabeller:
    """One ROI's statistics under given orders of the categories."""

    def __init__(self, parts: RvParts, n_categories: int) -> None:
        self.members, self.recolouring = parts.members, parts.recolouring
        self.sizes = np.linalg.norm(parts.uneven, axis=1)
        rows = self.recolouring.white if self.recolouring else unit_rows(parts.uneven)
        self.matrices = as_matrices(rows, n_categories)
        self.others = unit_rows(parts.uneven.sum(axis=0) - parts.uneven)
        self.scale = np.linalg.norm(pair_values(np.outer(self.sizes, self.sizes))) or 1.0
        self.null_mean = pair_values(parts.null_means).mean()

    def statistics(self, orders: np.ndarray) -> list[np.ndarray]:
        """For orders (draws, participants, K): those of pairs, participants, the ROI; mean RV."""
        shapes, sizes = _relabelled_rows(self.matrices, orders, self.members), self.sizes
        if self.recolouring:
            _, uneven = _split(unit_rows(self.recolouring.coloured(shapes)), orders.shape[2])
            shapes, sizes = unit_rows(uneven), np.linalg.norm(uneven, axis=2)
        pairs = pair_values(shapes @ shapes.transpose(0, 2, 1))
        excess = pairs * pair_values(sizes[..., None] * sizes[..., None, :])
        return [
            pairs,
            np.einsum("dnc,nc->dn", shapes, self.others),
            excess.sum(axis=1, keepdims=True) / self.scale,
            self.null_mean + excess.mean(axis=1, keepdims=True),
        ]


@njit(cache=True)
def _relabelled_rows(matrices: np.ndarray, orders: np.ndarray, members: np.ndarray) -> np.ndarray:
    """``as_rows`` of each matrix in each of its participant's orders: (draws, N, cells)."""
    n, k, _ = matrices.shape
    rows = np.empty((len(orders), n, k * (k + 1) // 2))
    for member in range(n):
        for draw in range(len(orders)):
            order, cell = orders[draw, members[member]], 0
            for first in range(k):
                source, row = matrices[member, order[first]], rows[draw, member, cell:]
                later = order[first:]
                for second in range(k - first):
                    row[second] = source[later[second]] * math.sqrt(2)
                row[0] = source[later[0]]
                cell += k - first
    return rows

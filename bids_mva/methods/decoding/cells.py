"""A participant's rows, in the cells that a permutation moves whole: one condition in one run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bids_mva.stats.resampling import label_permutations


@dataclass(frozen=True)
class Cells:
    """``of_row`` (rows,) is each row's cell. ``runs`` (cells,) ascends, and ``labels`` (cells,)
    holds the classes. All count from 0, without gaps."""

    of_row: np.ndarray
    runs: np.ndarray
    labels: np.ndarray

    @classmethod
    def of(cls, runs: np.ndarray, conditions: np.ndarray, labels: np.ndarray) -> "Cells":
        """From each row's run, condition and class. Several conditions may share a class."""
        runs, conditions = (np.unique(own, return_inverse=True)[1] for own in (runs, conditions))
        keys = runs * (conditions.max() + 1) + conditions
        _, first, of_row = np.unique(keys, return_index=True, return_inverse=True)
        return cls(of_row, runs[first], labels[first])

    @cached_property
    def n_runs(self) -> int:
        return int(self.runs.max()) + 1

    @cached_property
    def n_classes(self) -> int:
        return int(self.labels.max()) + 1

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.of_row).astype(float)

    @cached_property
    def row_runs(self) -> np.ndarray:
        return self.runs[self.of_row]

    @cached_property
    def row_labels(self) -> np.ndarray:
        return self.labels[self.of_row]

    @cached_property
    def slots(self) -> tuple[np.ndarray, np.ndarray]:
        """The class and the run of the cells in the ``order`` of any permutation within runs."""
        first = order(self.labels)
        return self.labels[first], self.runs[first]

    @cached_property
    def _by_cell(self) -> np.ndarray:
        return np.argsort(self.of_row, kind="stable")

    @cached_property
    def _summation(self) -> "Summation":
        rows = self._by_cell
        return Summation(rows[None], self.of_row[rows], len(self.runs), len(rows))

    @cached_property
    def run_means(self) -> np.ndarray:
        """The weights (runs, cells) of each run's mean cell."""
        in_run = self.runs == np.arange(self.n_runs)[:, None]
        return in_run / in_run.sum(axis=1, keepdims=True)

    def sums(self, rows: np.ndarray) -> np.ndarray:
        """(rows, ...) gives (cells, ...)."""
        if len(self.of_row) == len(self.runs):
            return rows.take(self._by_cell, axis=0)
        return self._summation(rows)[0]

    def permutations(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """The cells' labels, permuted within runs: (1 + draws, cells), or all there are."""
        small = self.labels.astype(np.min_scalar_type(self.n_classes))
        return label_permutations(small, n_draws, rng, self.runs).rows

    def renames(self, labels: np.ndarray) -> np.ndarray:
        """Whether each draw (draws, cells) only renames the classes, and so ties with the truth."""
        first = np.unique(self.labels, return_index=True)[1]
        return (labels == labels[:, first[self.labels]]).all(axis=1)


@dataclass(frozen=True)
class RowProducts:
    """``with_cells`` (cells, rows, ROIs) has the product of each cell's summed rows with each row,
    and ``squares`` (rows, ROIs) that of each row with itself.

    Where every cell is one row, ``with_cells`` is the plain rows × rows product.
    """

    with_cells: np.ndarray
    squares: np.ndarray

    @classmethod
    def of(cls, rois: Sequence[np.ndarray], cells: Cells) -> "RowProducts":
        """From each ROI's (rows, features)."""
        return cls(
            np.stack([cells.sums(values) @ values.T for values in rois], axis=-1),
            np.stack([np.einsum("nv,nv->n", values, values) for values in rois], axis=-1),
        )

    def between_cells(self, cells: Cells) -> np.ndarray:
        """The products of the cells' sums: (cells, cells, ROIs)."""
        return cells.sums(self.with_cells.swapaxes(0, 1))


class Summation:
    """For each draw, sums the entries ``picks`` (draws, P) of an array into ``groups`` (P,).

    ``groups`` ascends. As a sparse product this costs one addition for each pick, where a matrix
    of labels would cost one for each pick and class.
    """

    def __init__(self, picks: np.ndarray, groups: np.ndarray, n_groups: int, length: int) -> None:
        self.shape = (len(picks), n_groups)
        ends = np.zeros(1 + len(picks) * n_groups, picks.dtype)
        ends[1:].reshape(self.shape)[:] = np.bincount(groups, minlength=n_groups)
        parts = (np.ones(picks.size), picks.ravel(), ends.cumsum())
        self.matrix = sparse.csr_array(parts, shape=(len(ends) - 1, length))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """(length, ...) gives (draws, groups, ...)."""
        return (self.matrix @ values.reshape(len(values), -1)).reshape(
            *self.shape, *values.shape[1:]
        )


class PairSummation:
    """Sums the products (cells, cells, ROIs) of the pairs of slots that ``chosen`` marks.

    ``groups`` (cells, cells) gives each pair its place in ``shape``.
    """

    def __init__(self, chosen: np.ndarray, groups: np.ndarray, shape: tuple[int, ...]) -> None:
        first, second = np.nonzero(chosen)
        groups = np.broadcast_to(groups, chosen.shape)[first, second]
        by_group = np.argsort(groups, kind="stable")
        self.first, self.second, self.groups = first[by_group], second[by_group], groups[by_group]
        self.shape = shape

    def __call__(self, products: np.ndarray, slots: np.ndarray) -> np.ndarray:
        """For the cells in the order ``slots`` (draws, cells): (draws, *shape, ROIs)."""
        n = len(products)
        picks = (slots * n).take(self.first, axis=1) + slots.take(self.second, axis=1)
        summed = Summation(picks, self.groups, math.prod(self.shape), n * n)
        return summed(products.reshape(n * n, -1)).reshape(len(slots), *self.shape, -1)


def order(labels: np.ndarray) -> np.ndarray:
    """The cells by class and then by run, for labels (..., cells)."""
    return np.argsort(labels, axis=-1, kind="stable")

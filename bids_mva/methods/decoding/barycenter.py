"""The nearest barycentre, leaving out each run, under many labellings and without refitting."""

import numpy as np

from bids_mva.methods.decoding.cells import Cells, PairSummation, RowProducts, Summation, order
from bids_mva.stats.resampling import batches

# A batch's distances then stay in the processor's cache.
NUMBERS_PER_BATCH = 250_000
# Of the rows' mean square. It gives a tie to the first class, however the sums were rounded.
_TIE_BREAK = 1e-12


class HeldOutDistances:
    """With ``s`` the sum of a class's ``n`` rows in the other runs, a row ``x`` is nearest to the
    class with the least ``‖s‖² / n² − 2 x·s / n``. Every class must be in two runs."""

    def __init__(self, products: RowProducts, cells: Cells) -> None:
        self.cells = cells
        self.between = products.between_cells(cells)
        self.across = products.with_cells * (cells.runs[:, None] != cells.row_runs)[:, :, None]
        scale = products.squares.mean(axis=0)
        steps = np.arange(cells.n_classes)[:, None, None]
        self.tie_break = steps * _TIE_BREAK * np.where(scale > 0, scale, 1)
        classes, runs = cells.slots
        self.class_runs = classes * cells.n_runs + runs
        groups = 2 * self.class_runs[:, None] + (runs[:, None] == runs)
        shape = (cells.n_classes, cells.n_runs, 2)
        self.of_one_class = PairSummation(classes[:, None] == classes, groups, shape)

    def __call__(self, labels: np.ndarray) -> np.ndarray:
        """For labels (draws, cells): (draws, classes, rows, ROIs), less each row's own square."""
        cells, slots = self.cells, order(labels)
        n_cells, shape = len(cells.runs), (len(labels), cells.n_classes, cells.n_runs, 1)
        counts = Summation(slots, self.class_runs, shape[1] * shape[2], n_cells)(cells.sizes)
        counts = counts.reshape(shape)
        inverse = 1 / (counts.sum(axis=2, keepdims=True) - counts)
        sums = self.of_one_class(self.between, slots)
        with_others, with_own = sums[:, :, :, 0], sums[:, :, :, 1]
        whole = np.einsum("dkrsb->dkb", sums)[:, :, None]
        lengths = (whole - 2 * with_others - with_own) * inverse**2 + self.tie_break
        distances = Summation(slots, cells.slots[0], cells.n_classes, n_cells)(self.across)
        distances *= (-2 * inverse).take(cells.row_runs, axis=2)
        distances += lengths.take(cells.row_runs, axis=2)
        return distances


def accuracies(
    products: RowProducts, cells: Cells, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The balanced accuracy (draws, ROIs) under ``labels`` (draws, cells), and each row's
    predicted class (rows, ROIs) under the first of them."""
    distances_of = HeldOutDistances(products, cells)
    n_rows, n_rois = products.squares.shape
    found = np.empty((len(labels), n_rois))
    size = NUMBERS_PER_BATCH // (cells.n_classes * n_rows * n_rois)
    for batch in batches(len(labels), max(1, size)):
        distances, actual = distances_of(labels[batch]), labels[batch][:, cells.of_row]
        own = distances[np.arange(len(actual))[:, None], actual, np.arange(n_rows)]
        hits = own <= distances.min(axis=1)
        found[batch] = (balanced_weights(actual, cells.n_classes)[:, None] @ hits)[:, 0]
        if batch.start == 0:
            predicted = distances[0].argmin(axis=0)
    return found, predicted


def balanced_weights(actual: np.ndarray, n_classes: int) -> np.ndarray:
    """What a hit in each row (draws, rows) adds to the mean of the classes' rates of hits."""
    keys = actual + n_classes * np.arange(len(actual))[:, None]
    return 1 / (n_classes * np.bincount(keys.ravel())[keys])


def snapped(accuracies: np.ndarray) -> np.ndarray:
    """A sum of many shares can miss 1 in its last digit."""
    return np.where(accuracies > 1 - 1e-12, 1.0, accuracies)

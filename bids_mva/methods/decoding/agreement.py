"""What keeps a permutation test of accuracy valid where the classes' errors are uneven.

A fixed order or unequal counts give the errors a structure that every run repeats. Permuting
destroys it, so the accuracy of noise strays further than its permutations do. The agreement of
the classes' patterns between runs has mean 0 on any design, and its variance can be estimated.
"""

import numpy as np

from bids_mva.methods.decoding.barycenter import NUMBERS_PER_BATCH
from bids_mva.methods.decoding.cells import Cells, PairSummation, RowProducts, Summation, order
from bids_mva.stats.resampling import batches

# Of the rows' mean square: less than this is rounding error.
_NEGLIGIBLE = 1e-10


def agreement_and_unevenness(
    products: RowProducts, cells: Cells, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Both (draws, ROIs), for ``labels`` (draws, cells).

    Let ``C_r`` (classes, features) sum the means of each class's cells in run r, less the run's
    mean cell, and ``S_r = C_r C_rᵀ``. Over distinct runs r and s::

        agreement = Σ tr(C_r C_sᵀ) / √(Σ tr(S_r S_s))

    The sum under the root is large where the runs' errors share a structure. The unevenness is
    that sum plus the spread of the classes' squared lengths, each standardised over the draws.
    """
    scale = products.squares.mean(axis=0)
    scale = np.where(scale > 0, scale, 1)
    centred, lengths = _centred_means(products, cells) / scale, _lengths(products, cells) / scale
    (classes, runs), k = cells.slots, cells.n_classes
    same_run = runs[:, None] == runs
    alike = np.triu(classes[:, None] == classes) & ~same_run
    across_runs = PairSummation(alike, np.array(0), ())
    places = (runs[:, None] * k + classes[:, None]) * k + classes
    within_runs = PairSummation(same_run, places, (cells.n_runs, k * k))
    inertia, variance, spread = np.empty((3, len(labels), len(scale)))
    size = NUMBERS_PER_BATCH // max(cells.n_runs * k * k * len(scale), centred[..., 0].size // k)
    for batch in batches(len(labels), max(1, size)):
        slots = order(labels[batch])
        inertia[batch] = 2 * across_runs(centred, slots)
        own = within_runs(centred, slots)
        total = own.sum(axis=1)
        variance[batch] = np.einsum("dqb,dqb->db", total, total)
        variance[batch] -= np.einsum("drqb,drqb->db", own, own)
        spread[batch] = (Summation(slots, classes, k, len(classes))(lengths) ** 2).sum(axis=1)
    agreement = inertia / np.sqrt(np.where(variance > _NEGLIGIBLE**2, variance, np.inf))
    return agreement, standardised(variance) + standardised(spread)


def standardised(draws: np.ndarray) -> np.ndarray:
    """Each column of (draws, ROIs) at mean 0 and variance 1; 0 where it does not vary."""
    mean, deviation = draws.mean(axis=0), draws.std(axis=0)
    varies = deviation > _NEGLIGIBLE * np.maximum(np.abs(mean), _NEGLIGIBLE)
    return (draws - mean) / np.where(varies, deviation, np.inf)


def _centred_means(products: RowProducts, cells: Cells) -> np.ndarray:
    """The products of the cells' means, each less the mean cell of its run."""
    means = products.between_cells(cells) / np.outer(cells.sizes, cells.sizes)[:, :, None]
    return _within_runs(_within_runs(means, cells).swapaxes(0, 1), cells)


def _lengths(products: RowProducts, cells: Cells) -> np.ndarray:
    return _within_runs(cells.sums(products.squares) / cells.sizes[:, None], cells)


def _within_runs(values: np.ndarray, cells: Cells) -> np.ndarray:
    flat = values.reshape(len(values), -1)
    return (flat - (cells.run_means @ flat)[cells.runs]).reshape(values.shape)

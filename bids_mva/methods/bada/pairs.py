"""Tests of each pair of categories, which hold when other pairs differ."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bids_mva.methods.bada.exchange import draw_slots
from bids_mva.methods.bada.fit import Prepared
from bids_mva.methods.bada.inertia import Contrasts
from bids_mva.methods.bada.recipe import Rows, indicators, mean_weights
from bids_mva.stats.corrections import holm
from bids_mva.stats.flips import Flips, flip_products
from bids_mva.stats.resampling import generator

# With fewer runs, flipping whole runs cannot give p < 0.05.
_FEWEST_RUNS_FLIPPED_WHOLE = 6


@dataclass(frozen=True)
class PairTests:
    """In the order of ``combinations(range(I), 2)``. ``method`` names the draws."""

    p: np.ndarray
    p_fwe: np.ndarray
    method: str
    n_draws: int
    smallest_p: float


def permuted_pairs(product: np.ndarray, rows: Rows, n_draws: int, seed: int) -> PairTests:
    """Each pair's units are permuted among themselves, and Holm's method corrects over pairs.

    ``product`` (U, U) is that of the units' means.
    """
    labels, first = rows.unit_labels, rows.first_of_unit
    p, counts = [], []
    for pair in combinations(range(rows.n_categories), 2):
        units = np.flatnonzero(np.isin(labels, pair))
        strata, rng = rows.strata[first][units], generator(seed, "bada", "pair", *pair)
        slots = draw_slots(labels[units], strata, n_draws, rng, rows.covariates is not None).rows
        own, design = product[np.ix_(units, units)], rows.design[first][units]
        p.append(Contrasts(own, indicators(labels[units]), strata, design).p(slots))
        counts.append(len(slots))
    smallest = min(len(p) / max(counts), 1)
    return PairTests(np.array(p), holm(np.array(p)), "permutation", min(counts) - 1, smallest)


def flipped_pairs(
    prepared: Prepared, rows: Rows, n_draws: int, seed: int, owners: np.ndarray | None = None
) -> PairTests:
    """Flips the sign of each run's difference; the strata are the runs.

    The statistic is the sum of the products between the differences of distinct runs, over their
    root sum of squares, and each draw's largest corrects over pairs. With few runs, the runs of
    each owner of subtables (K,) are flipped separately.
    """
    n_runs = rows.strata.max() + 1
    if owners is None or n_runs >= _FEWEST_RUNS_FLIPPED_WHOLE:
        owners = np.zeros(len(prepared.norm.weights), dtype=int)
    n_owners = owners.max() + 1
    products = _products_between_runs(prepared, rows, owners)
    rng = generator(seed, "bada", "pairs")
    flips = Flips.of_runs([n_runs] * n_owners, n_draws, rng, keep_first=True)
    outcome = flip_products(products.T, flips, "each pair's difference", step_down=False)
    method = "sign flips of runs within participants" if n_owners > 1 else "sign flips of runs"
    return PairTests(outcome.p, outcome.p_fwe, method, outcome.n_draws, 1 / len(flips.signs))


def _products_between_runs(prepared: Prepared, rows: Rows, owners: np.ndarray) -> np.ndarray:
    """Shape (owners × pairs of runs, pairs of categories); 0 where a run lacks a category."""
    n_runs, n_categories = rows.strata.max() + 1, rows.n_categories
    cells = rows.strata * n_categories + rows.labels
    means = mean_weights(cells, prepared.masses, n_runs * n_categories)
    filled = means.any(axis=0).reshape(n_runs, n_categories)
    a, b = np.triu_indices(n_categories, 1)
    earlier, later = np.triu_indices(n_runs, 1)
    has_pair = filled[:, a] & filled[:, b]
    to_cells = prepared.row_map.transposed(means).T
    terms = zip(owners, prepared.table_products, prepared.norm.weights, strict=True)
    if not owners.any():
        to_cells, terms = means.T, zip([0], [prepared.product], [1.0], strict=True)
    products = np.zeros((owners.max() + 1, len(earlier), len(a)))
    for owner, product, weight in terms:
        cell_products = product.mapped(to_cells.dot).dense().reshape(filled.shape * 2)
        cross = cell_products[earlier, :, later]
        products[owner] += weight * (cross[:, a, a] + cross[:, b, b])
        products[owner] -= weight * (cross[:, a, b] + cross[:, b, a])
    return (products * (has_pair[earlier] & has_pair[later])).reshape(-1, len(a))

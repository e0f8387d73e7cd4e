"""Rearrangements of the units, and products that stay exchangeable once nuisance is removed."""

import numpy as np

from bids_mva.methods.bada.recipe import codes
from bids_mva.stats.resampling import Draws, batches, label_permutations

_CELLS_PER_BATCH = 250_000
# Keeps the estimate of each unit's own variance finite when few degrees of freedom are left.
_RIDGE = 0.01


def draw_slots(
    labels: np.ndarray,
    strata: np.ndarray,
    n_draws: int,
    rng: np.random.Generator,
    has_covariates: bool = False,
) -> Draws:
    """In draw d, unit u takes the label and covariates of unit ``rows[d, u]`` of its stratum."""
    if has_covariates:
        return label_permutations(np.arange(len(labels)), n_draws, rng, strata)
    draws = label_permutations(labels, n_draws, rng, strata)
    order = np.argsort(strata * (labels.max() + 1) + draws.rows, axis=1, kind="stable")
    slots = np.empty_like(order)
    np.put_along_axis(slots, order, order[:1], axis=1)
    return Draws(slots, draws.exhaustive)


def draw_block_slots(
    labels: np.ndarray,
    runs: np.ndarray,
    occurrences: np.ndarray,
    n_draws: int,
    rng: np.random.Generator,
) -> Draws:
    """Slots that rename the categories of each run, for blocks (U,) that are numbered in time.

    First blocks lie near each other in time, and share noise that a category's first and second do
    not, so blocks are not exchangeable one by one. Where some categories have more blocks than
    others, those blocks are exchanged among the categories that have them.
    """
    rounds = codes(runs, occurrences)
    present = np.zeros((rounds.max() + 1, labels.max() + 1), dtype=bool)
    present[rounds, labels] = True
    strata = codes(runs, codes(*present.T)[rounds])
    cells = codes(strata, labels)
    first = np.unique(cells, return_index=True)[1]
    draws = label_permutations(labels[first], n_draws, rng, strata[first])
    block_at = np.zeros(present.shape, dtype=int)
    block_at[rounds, labels] = np.arange(len(labels))
    return Draws(block_at[rounds, draws.rows[:, cells]], draws.exhaustive)


def draw_batches(n_draws: int, cells_per_draw: int) -> list[slice]:
    return batches(n_draws, max(1, _CELLS_PER_BATCH // cells_per_draw))


def times_each(matrix: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """``stack`` (draws, columns, U) times ``matrixᵀ``, in one multiplication."""
    return (stack.reshape(-1, stack.shape[2]) @ matrix.T).reshape(*stack.shape[:2], -1)


def arranged(columns: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """``columns`` (U, columns) in each arrangement: (draws, columns, U)."""
    return np.ascontiguousarray(columns.T[:, slots].transpose(1, 0, 2))


def orthonormal(columns: np.ndarray, scale: float | None = None) -> np.ndarray:
    """A basis of the span; directions far shorter than ``scale`` are rounding error."""
    vectors, singular, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, singular > 1e-8 * (scale or singular[0])]


def split_residual_product(
    product: np.ndarray, nuisance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's own variance ``d``, and the rest ``C``, of the residuals on ``nuisance``.

    With ``E`` the residual projector, ``E (diag(d) + C) E = E product E`` and ``C = E C E``.
    Residuals lack all variance along the nuisance. With many columns that gap is far larger than
    sampling error, and shows which arrangement is the true one; ``diag(d) + C`` has no gap.
    """
    basis = orthonormal(nuisance)
    projector = np.eye(len(product)) - basis @ basis.T
    residual = projector @ product @ projector
    common = residual.trace() / max(len(product) - basis.shape[1], 1)
    excess = residual.diagonal() - common * projector.diagonal()
    squared = projector**2
    ridge = _RIDGE**2 * np.eye(len(product))
    variances = common + np.linalg.solve(squared @ squared + ridge, squared @ excess)
    return variances, residual - (projector * variances) @ projector

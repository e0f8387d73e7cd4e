"""Whether two ROIs, or two groups, have one geometry up to scale.

Noisy matrices that are each scaled to length 1 have a mean that shrinks with the noise, and that
would pass for a difference. So the matrices stay as they are, and the question is whether the two
sides' means are proportional: whether they have rank one together (Anderson, 1951). That needs
unbiased matrices, which are cross-validated ones.
"""

from dataclasses import replace

import numpy as np

from bids_mva.stats.flips import Flips, flip_products
from bids_mva.stats.outcome import Outcome

# Of the vectors' own size: anything smaller is rounding error.
_ROUNDING = 1e-10


def rank_one_residuals(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each participant's part of what the two sides' means do not have in common.

    ``first`` (n, D) and ``second`` (m, D) hold participants' matrices as vectors. Each side's mean
    is divided by its standard error, and the two are decomposed by their SVD. The first right
    singular vector is the common geometry, and is projected out. The second left one weighs the
    sides. Both results have their input's shape. All their rows add up to a vector whose length is
    the second singular value, and each has mean 0 where the geometries are proportional.
    """
    sides = [side / (len(side) * _standard_error(side)) for side in (first, second)]
    left, _, right = np.linalg.svd([side.sum(axis=0) for side in sides], full_matrices=False)
    common, residuals = right[0], []
    for side, weight in zip(sides, left[:, -1], strict=True):
        beside = side - np.outer(side @ common, common)
        is_rounding = np.abs(beside).max() <= _ROUNDING * np.abs(side).max()
        residuals.append(np.zeros_like(beside) if is_rounding else weight * beside)
    return residuals[0], residuals[1]


def residual_products(residuals: np.ndarray) -> np.ndarray:
    """The products between each two participants' ``residuals`` (participants, D).

    For two ROIs, a participant's row is the sum of their two residuals. One who is absent has 0.
    """
    participants = np.arange(len(residuals))
    return (residuals @ residuals.T)[participants[:, None] < participants]


def flip_residuals(products: np.ndarray, flips: Flips, sides: str) -> Outcome:
    """Test the squared length of the summed residuals, from each test's ``residual_products``.

    ``sides`` names what is compared, for the methods text: "ROIs" or "groups".
    """
    statistic = f"the departure of two {sides}' mean cross-validated matrices from proportionality"
    outcome = flip_products(products, flips, statistic)
    return replace(
        outcome, procedure=f"the rank-one criterion of Anderson (1951), with {outcome.procedure}"
    )


def _standard_error(side: np.ndarray) -> float:
    """That of the mean of ``side`` (n, D), across the mean's own direction. It is never 0."""
    mean = side.mean(axis=0)
    direction = mean / (np.linalg.norm(mean) or 1)
    across = side - np.outer(side @ direction, direction)
    error = np.linalg.norm(across) / np.sqrt(len(side) * (len(side) - 1))
    return float(max(error, _ROUNDING * np.abs(side).max()) or 1)

"""Random draws and p values, for every method.

Row 0 of every set of permutations or sign flips is the identity, so row 0 of the statistics is the
observed value, and ``p = (1 + draws at least as large) / (1 + draws)`` is a plain mean over rows.
The same mean is the exact p when all arrangements were enumerated.
"""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

ALPHA = 0.05
_TIE_TOLERANCE = 1e-9
_ROUNDING_AT_ZERO = 1e-12


@dataclass(frozen=True)
class Draws:
    """Arrangements in rows, the identity first; ``exhaustive`` when they are all that exist."""

    rows: np.ndarray
    exhaustive: bool


def generator(seed: int, *keys: str | int) -> np.random.Generator:
    """The random stream that ``keys`` name, independent of every other stream of ``seed``."""
    spawn_key = tuple(zlib.crc32(key.encode()) if isinstance(key, str) else key for key in keys)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=spawn_key))


def sign_flips(n_units: int, n_draws: int, rng: np.random.Generator) -> Draws:
    """Rows of ±1, shape (1 + n_draws, n_units), or all 2**n_units rows if those are no more."""
    if 2 ** int(n_units) <= n_draws + 1:  # a NumPy integer would overflow
        bits = (np.arange(2**n_units)[:, None] >> np.arange(n_units)) & 1
        return Draws(1.0 - 2.0 * bits, exhaustive=True)
    signs = 1.0 - 2.0 * rng.integers(0, 2, (n_draws + 1, n_units))
    signs[0] = 1.0
    return Draws(signs, exhaustive=False)


def label_permutations(
    labels: np.ndarray, n_draws: int, rng: np.random.Generator, strata: np.ndarray | None = None
) -> Draws:
    """Integer ``labels`` (n,) shuffled within ``strata`` (n,): shape (1 + n_draws, n).

    All distinct arrangements are listed if they are no more. Pass ``arange(n)`` to permute indices.
    """
    members = _members(len(labels), strata)
    if math.prod(_count_arrangements(labels[units]) for units in members) <= n_draws + 1:
        order = np.argsort(np.concatenate(members))
        choices = product(*(list(_arrangements(labels[units])) for units in members))
        rows = np.array([np.concatenate(choice)[order] for choice in choices])
        identity = np.flatnonzero((rows == labels).all(axis=1))[0]
        rows[[0, identity]] = rows[[identity, 0]]
        return Draws(rows, exhaustive=True)
    rows = np.tile(labels, (n_draws + 1, 1))
    for units in members:
        rows[1:, units] = rng.permuted(rows[1:, units], axis=1)
    return Draws(rows, exhaustive=False)


def bootstrap_counts(
    n_units: int, n_draws: int, rng: np.random.Generator, strata: np.ndarray | None = None
) -> np.ndarray:
    """How often each unit is in each sample, drawn within ``strata``: shape (n_draws, n_units)."""
    counts = np.zeros((n_draws, n_units), dtype=np.int32)
    for units in _members(n_units, strata):
        size = len(units)
        picks = rng.integers(0, size, (n_draws, size)) + size * np.arange(n_draws)[:, None]
        counts[:, units] = np.bincount(picks.ravel(), minlength=picks.size).reshape(picks.shape)
    return counts


def batches(n_items: int, size: int) -> list[slice]:
    """``range(n_items)`` cut into consecutive slices of at most ``size``."""
    return [slice(start, min(start + size, n_items)) for start in range(0, n_items, size)]


def p_value(statistics: np.ndarray) -> np.ndarray:
    """The p of each statistic, large values being extreme: (1 + draws, ...) gives (...)."""
    return share_at_least(statistics, statistics[0])


def least_tie(observed: np.ndarray) -> np.ndarray:
    """The smallest value that counts as equal to ``observed``, for statistics without a unit."""
    size = np.where(np.isfinite(observed), np.abs(observed), 0.0)
    return observed - _TIE_TOLERANCE * size - _ROUNDING_AT_ZERO


def share_at_least(null: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The share of rows of ``null`` that reach ``observed``; ties and undefined values count."""
    return np.mean(~(null < least_tie(observed)), axis=0)


def resolution_warning(test: str, smallest_p: float) -> list[str]:
    """A warning, in a list, if the test has too few arrangements to be significant."""
    if smallest_p <= ALPHA:
        return []
    return [
        f"The smallest p that {test} can give is {smallest_p:.3g}, so it cannot reach {ALPHA}. "
        "It needs more runs, participants or permutations."
    ]


def _members(n_units: int, strata: np.ndarray | None) -> list[np.ndarray]:
    if strata is None:
        return [np.arange(n_units)]
    return [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]


def _count_arrangements(labels: np.ndarray) -> int:
    repeats = np.unique(labels, return_counts=True)[1]
    return math.factorial(len(labels)) // math.prod(math.factorial(count) for count in repeats)


def _arrangements(labels: np.ndarray) -> Iterator[np.ndarray]:
    others = labels[labels != labels[0]]
    if not len(others):
        yield labels
        return
    for rest in _arrangements(others):
        for places in combinations(range(len(labels)), len(others)):
            arrangement = np.full_like(labels, labels[0])
            arrangement[list(places)] = rest
            yield arrangement

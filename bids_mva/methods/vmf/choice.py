"""Two ways to choose the number of systems."""

from collections.abc import Mapping, Sequence

import numpy as np

from bids_mva.methods.vmf.consistency import Systems, correlate
from bids_mva.methods.vmf.mixture import Search, fit_mixture
from bids_mva.stats.resampling import ALPHA, generator

_MOST_FOLDS = 10
_NEGLIGIBLE_SHARE = 0.02
_STRAY_SHARE = 0.01


def held_out_densities(
    shared: tuple[Sequence[np.ndarray], Search, int], n_systems: int
) -> list[np.ndarray]:
    """Each participant's log densities (V_s,) under a fit to the others, in at most ten folds."""
    profiles, search, seed = shared
    fits = []
    for fold in range(min(len(profiles), _MOST_FOLDS)):
        others = np.hstack([own for s, own in enumerate(profiles) if s % _MOST_FOLDS != fold])
        rng = generator(seed, "vmf", "folds", n_systems, fold)
        fits.append(fit_mixture(others, n_systems, search, rng))
    return [fits[s % _MOST_FOLDS].explain(own)[1] for s, own in enumerate(profiles)]


def choose_by_likelihood(
    held_out: Mapping[int, Sequence[np.ndarray]], one_system: Sequence[np.ndarray]
) -> int:
    """The smallest K that is as good as the best, from the held-out log densities.

    As good means within one standard error over participants, or within 2% of what the best K gains
    over ``one_system``: real systems are never exactly von Mises-Fisher, so a few more always fit a
    little better. Participants count by their voxels, as in the fit.
    """
    counts = np.array([len(own) for own in one_system])
    shares = counts / counts.sum()
    gains = {
        k: np.array([_gain(own, base) for own, base in zip(densities, one_system, strict=True)])
        for k, densities in held_out.items()
    }
    best = max(gains.values(), key=lambda gain: shares @ gain)

    def as_good(losses: np.ndarray) -> bool:
        loss = shares @ losses
        error = np.linalg.norm(shares * (losses - loss)) / np.sqrt(1 - 1 / len(shares))
        return bool(loss <= max(error, _NEGLIGIBLE_SHARE * shares @ best))

    return min(k for k, gain in gains.items() if as_good(best - gain))


def _gain(densities: np.ndarray, one_system: np.ndarray) -> float:
    """The mean gain over one system, when 1% of the voxels may follow that system instead.

    The tighter the systems, the more a voxel that belongs to none of them would cost, without
    limit, so that one unusual participant would decide for the smallest K.
    """
    ratios = np.logaddexp(np.log1p(-_STRAY_SHARE) + densities - one_system, np.log(_STRAY_SHARE))
    return float(ratios.mean())


def count_replicated(systems: Systems, p_values: np.ndarray) -> int:
    """The significant systems whose matches lie within half the distance to any other system.

    Two halves of one true system are both consistent, but fail the second condition. One minus a
    correlation is a squared distance, so half becomes a quarter.
    """
    between = correlate(systems.pooled.means, systems.pooled.means)
    np.fill_diagonal(between, -1)
    distinct = 1 - systems.scores < (1 - between.max(axis=1)) / 4
    return int(np.sum(distinct & (p_values <= ALPHA)))

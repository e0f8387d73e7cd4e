"""Whether maps have a positive mean anywhere, by sign flips over participants."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_mva.methods.compiled import compiled
from bids_mva.methods.searchlight.neighbours import Neighbours
from bids_mva.methods.searchlight.tfce import enhance, enhanced
from bids_mva.methods.workers import Workers
from bids_mva.stats.resampling import batches, least_tie

# Where everybody has the same value, as at an accuracy of 100%, t would be infinite.
LARGEST_T = 100.0
_DRAWS_PER_TASK = 500
_NUMBERS_PER_BATCH = 400_000


@dataclass(frozen=True)
class FlippedMap:
    """``observed`` (2, sites) holds the t that is tested, lowered for any negative skew, and its
    enhancement. ``largest`` (2, 1 + draws) holds the largest of each in every draw."""

    t: np.ndarray
    observed: np.ndarray
    largest: np.ndarray

    def p(self, beside: Sequence["FlippedMap"] = ()) -> np.ndarray:
        """(2, sites): corrected for all sites of this map, and of those ``beside`` it."""
        largest = np.sort(np.max([own.largest for own in (self, *beside)], axis=0))
        below = list(map(np.searchsorted, largest, least_tie(self.observed)))
        return (largest.shape[1] - np.array(below)) / largest.shape[1]


def flip_maps(
    maps: Sequence[np.ndarray],
    signs: Sequence[np.ndarray],
    touching: Neighbours,
    workers: Workers,
    skews: Sequence[float] = (),
) -> list[FlippedMap]:
    """Each of ``maps`` is (participants, sites), and its ``signs`` (1 + draws, participants).

    ``skews`` are the maps' ``mean_skew``, where that is to be allowed for. NaN is a missing
    value. In the flips it counts as 0, which keeps all sites on one scale, so that those of few
    participants cannot set the threshold for the others.
    """
    parts = batches(len(signs[0]), _DRAWS_PER_TASK)
    tasks = [(number, own[part]) for number, own in enumerate(signs) for part in parts]
    found = np.hstack(list(workers.map(_largest, (maps, touching), tasks, "Sign flips")))
    flipped = []
    skews = skews or [0.0] * len(maps)
    for values, largest, skew in zip(maps, np.hsplit(found, len(maps)), skews, strict=True):
        t = _t(_scaled(values).sum(axis=0), len(values))
        lowered = _lowered(t, len(values), skew) if skew < 0 else t
        observed = np.array([lowered, enhanced(lowered, touching)])
        largest[:, 0] = observed.max(axis=1)  # whatever the order in which its sums were rounded
        flipped.append(FlippedMap(_present_t(values), observed, largest))
    return flipped


def mean_skew(values: np.ndarray) -> float:
    """The participants' adjusted sample skewness, averaged over the sites of ``values``."""
    n, deviations = len(values), _scaled(values - present_mean(values))
    cubes = np.einsum("nv,nv,nv->", deviations, deviations, deviations) / values.shape[1]
    return float(cubes * n**2 * np.sqrt(n * (n - 1)) / (n - 2)) if n > 2 else 0.0


def present_mean(values: np.ndarray) -> np.ndarray:
    """Each site's mean over the participants who have it, or 0 if nobody does."""
    return np.nansum(values, axis=0, dtype=float) / np.maximum(np.isfinite(values).sum(axis=0), 1)


def _present_t(values: np.ndarray) -> np.ndarray:
    """Each site's Student's t over the participants who have it, or 0 if fewer than two do."""
    counts, t = np.isfinite(values).sum(axis=0), np.zeros(values.shape[1])
    sums = _scaled(values).sum(axis=0)
    for count in np.unique(counts[counts > 1]).tolist():
        t[counts == count] = _t(sums[counts == count] * np.sqrt(len(values) / count), count)
    return t


def _lowered(t: np.ndarray, n: int, skew: float) -> np.ndarray:
    """Hall's (1992) transformation, which takes the skew out of t.

    Flips take the values to be symmetric. A few that lie far below, and many a little above, give
    a large t more often than the flips do. A positive skew errs the safe way.
    """
    step = skew * t / (3 * np.sqrt(n))
    return np.minimum(t, t * (1 + step + step**2 / 3) + skew / (6 * np.sqrt(n)))


def _largest(
    shared: tuple[Sequence[np.ndarray], Neighbours], task: tuple[int, np.ndarray]
) -> np.ndarray:
    (maps, touching), (number, signs) = shared, task
    values, largest = _scaled(maps[number]), np.empty((2, len(signs)))
    for batch in batches(len(signs), max(8, _NUMBERS_PER_BATCH // values.shape[1])):
        sums = signs[batch] @ values
        largest[:, batch] = _largest_of(sums, len(values), touching.starts, touching.members)
    return largest


def _scaled(values: np.ndarray) -> np.ndarray:
    """No flip changes a site's sum of squares, so t follows from the sum of these alone."""
    values = np.nan_to_num(np.array(values, float), copy=False)
    lengths = np.sqrt(len(values) * np.einsum("nv,nv->v", values, values))
    values /= np.where(lengths > 0, lengths, 1)
    return values


@compiled()
def _largest_of(sums: np.ndarray, n: int, starts: np.ndarray, members: np.ndarray) -> np.ndarray:
    largest = np.empty((2, len(sums)))
    for draw in range(len(sums)):
        t = _t(sums[draw], n)
        largest[0, draw] = top = _greatest(t)
        largest[1, draw] = _greatest(enhance(t, top, starts, members))
    return largest


@compiled()
def _t(sums: np.ndarray, n: int) -> np.ndarray:
    limit, t = LARGEST_T / np.sqrt(LARGEST_T**2 + n - 1), np.empty(len(sums))
    for site in range(len(sums)):
        own = min(max(sums[site], -limit), limit)
        t[site] = own * np.sqrt((n - 1) / (1 - own * own))
    return t


@compiled()
def _greatest(values: np.ndarray) -> float:
    """Several times as fast as Numba's own, which looks for NaN."""
    greatest = -np.inf
    for value in values:
        if value > greatest:
            greatest = value
    return greatest

"""The group's maps and their tests."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bids_mva.group.searchlight.participant import Searched
from bids_mva.group.searchlight.plan import ACCURACY, CROSSNOBIS, Quantity, SearchPlan
from bids_mva.methods.searchlight.flips import FlippedMap, flip_maps, mean_skew, present_mean
from bids_mva.methods.searchlight.neighbours import Neighbours
from bids_mva.methods.workers import Workers
from bids_mva.settings.searchlight import SearchlightSettings
from bids_mva.stats.resampling import generator, sign_flips


@dataclass(frozen=True)
class GroupMap:
    """Each array has a value for each tested position. ``p_max_t`` and ``p_tfce`` are corrected
    for all maps of the measure, and ``p_alone`` is the least p of TFCE in this map alone.

    ``mean`` and ``t`` are of the ``counts`` participants who have the position.
    """

    n_participants: int
    counts: np.ndarray
    mean: np.ndarray
    t: np.ndarray
    tfce: np.ndarray
    p_max_t: np.ndarray
    p_tfce: np.ndarray
    p_alone: float
    smallest_p: float


@dataclass(frozen=True)
class Pooled:
    """The participants who reached the common space, and the ``positions`` that most cover."""

    people: Sequence[Searched]
    positions: np.ndarray

    @classmethod
    def of(cls, searched: Sequence[Searched]) -> "Pooled":
        people = [own for own in searched if own.covered is not None]
        covered = [own.covered for own in people if own.covered is not None]
        counts = np.bincount(np.concatenate([np.zeros(0, int), *covered]))
        return cls(people, np.flatnonzero(counts > len(people) / 2))

    def has(self, quantity: Quantity) -> np.ndarray:
        return np.array([quantity in own.maps for own in self.people], bool)

    def stack(self, quantity: Quantity) -> np.ndarray:
        """(participants who have it, positions), with NaN where one does not cover a position."""
        rows = []
        for person in self.people:
            if person.covered is not None and person.in_common and quantity in person.in_common:
                row = np.full(len(self.positions), np.nan, np.float32)
                is_tested = np.isin(person.covered, self.positions)
                places = np.searchsorted(self.positions, person.covered[is_tested])
                row[places] = person.in_common[quantity][is_tested]
                rows.append(row)
        return np.array(rows)


def group_maps(
    plan: SearchPlan,
    pooled: Pooled,
    touching: Neighbours,
    settings: SearchlightSettings,
    workers: Workers,
) -> tuple[dict[Quantity, GroupMap], int]:
    """Those that two or more participants have, and the number of draws."""
    tested = [quantity for quantity in plan.tested if pooled.has(quantity).sum() > 1]
    rng = generator(settings.random_seed, "searchlight")
    signs = sign_flips(len(pooled.people), settings.n_permutations, rng).rows
    stacks = [pooled.stack(own) - np.float32(plan.null_value(own)) for own in tested]
    own_signs = [signs[:, pooled.has(quantity)] for quantity in tested]
    # Distances and strengths are skewed upwards, but a model weighs some distances negatively.
    skews = [mean_skew(stacks[n]) if own in plan.models else 0.0 for n, own in enumerate(tested)]
    flipped = dict(zip(tested, flip_maps(stacks, own_signs, touching, workers, skews), strict=True))
    found = {}
    for quantity, stack in zip(tested, stacks, strict=True):
        mean = present_mean(stack) + plan.null_value(quantity)
        counts = np.isfinite(stack).sum(axis=0)
        p, alone = _p_values(quantity, flipped)
        smallest = max(0.5 ** len(stack), 1 / len(signs))
        t, tfce = flipped[quantity].t, flipped[quantity].observed[1]
        found[quantity] = GroupMap(len(stack), counts, mean, t, tfce, p[0], p[1], alone, smallest)
    return found, len(signs) - 1


def _p_values(
    quantity: Quantity, flipped: Mapping[Quantity, FlippedMap]
) -> tuple[np.ndarray, float]:
    own = flipped[quantity]
    if quantity == ACCURACY:
        # Where some conditions are noisier than others, the accuracy of noise lies above chance.
        p = np.maximum(own.p(), flipped[CROSSNOBIS].p())
        return p, p[1].min()
    beside = [found for other, found in flipped.items() if other.measure == quantity.measure]
    return own.p(beside), own.p()[1].min()

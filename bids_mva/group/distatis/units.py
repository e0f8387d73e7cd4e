"""Whose signs the tests of distances flip: the participants', or their runs' where they are few."""

from dataclasses import dataclass

import numpy as np

from bids_mva.group.distatis.plan import DistatisPlan
from bids_mva.group.distatis.samples import RoiSample, members_of
from bids_mva.stats.flips import Flips, are_too_few


@dataclass(frozen=True)
class FlippedUnits:
    """``members`` numbers the participants who are in any ROI, and ``sizes`` counts their units."""

    flips: Flips
    members: np.ndarray
    sizes: np.ndarray

    @classmethod
    def participants(cls, plan: DistatisPlan, samples: list[RoiSample]) -> "FlippedUnits":
        members = members_of(samples)
        flips = Flips.of_participants(len(members), plan.settings.n_permutations, plan.rng("flips"))
        return cls(flips, members, np.ones(len(members), int))

    @classmethod
    def of_distances(
        cls, plan: DistatisPlan, samples: list[RoiSample], two_sided: bool = False
    ) -> "FlippedUnits":
        """The runs' jackknife values if ``tests_runs``, and otherwise the participants."""
        if not tests_runs(samples, two_sided):
            return cls.participants(plan, samples)
        members = members_of(samples)
        sizes = {
            member: len(runs.jackknife)
            for sample in samples
            for member, runs in zip(sample.members, sample.run_parts, strict=True)
        }
        counts = [sizes[member] for member in members]
        flips = Flips.of_runs(counts, plan.settings.n_permutations, plan.rng("flips"))
        return cls(flips, members, np.array(counts))

    @property
    def are_runs(self) -> bool:
        return self.flips.units == "runs"

    def unbiased_distances(self, sample: RoiSample) -> np.ndarray:
        """Those of the sample's units, (units, pairs). Every participant has the same weight."""
        if not self.are_runs:
            return sample.tested_values
        return np.vstack([runs.jackknife / len(runs.jackknife) for runs in sample.run_parts])

    def of_all(self, sample: RoiSample, values: np.ndarray) -> np.ndarray:
        """``values`` (the sample's units, any), with a row of zeros for each unit that it lacks."""
        spread = np.zeros((self.sizes.sum(), values.shape[1]))
        spread[np.repeat(np.isin(self.members, sample.members), self.sizes)] = values
        return spread

    def stacked(self, samples: list[RoiSample], values: list[np.ndarray]) -> np.ndarray:
        """Each ROI's ``values`` (its units, tests) as one array (all tests, all units)."""
        return np.hstack([self.of_all(*pair) for pair in zip(samples, values, strict=True)]).T


def tests_runs(samples: list[RoiSample], two_sided: bool = False) -> bool:
    """Whether participants are too few for p ≤ 0.05, and their runs can stand in for them."""
    has_runs = all(p.run_parts for sample in samples for p in sample.measured.values())
    return has_runs and are_too_few(len(members_of(samples)), two_sided)

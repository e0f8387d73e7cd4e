"""What a DISTATIS analysis will do, decided once from the study and the settings."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bids_mva.derivatives.participant import Observations
from bids_mva.errors import UsageError, unknown_name
from bids_mva.group.distatis.evenness import Evenness, design_evenness
from bids_mva.group.study import StudyData
from bids_mva.methods.distatis.compromise import Normalization
from bids_mva.methods.distatis.dprime import Classifier
from bids_mva.methods.regions import corrected_level
from bids_mva.settings.distatis import DistatisSettings
from bids_mva.stats.flips import are_too_few
from bids_mva.stats.resampling import generator

_BIASED = ("correlation", "euclidean")
_FINEST_FIRST: tuple[Observations, ...] = ("scans", "trials", "blocks", "runs")


@dataclass(frozen=True)
class DistatisPlan:
    """``distance`` is ``supplied`` for users' matrices. ``by_run`` means that runs are the unit.

    ``unequal_noise`` means that d′ classified rows that are far noisier in some conditions.
    ``evenness`` says whether the design treats all conditions alike; it is only looked into for
    correlation and Euclidean distances. ``keeps_runs`` means that tests may have to flip runs.
    """

    settings: DistatisSettings
    conditions: tuple[str, ...]
    distance: str
    by_run: bool
    observations: Observations
    masses: np.ndarray
    unequal_noise: bool = False
    evenness: Evenness = "uneven"
    keeps_runs: bool = False

    @property
    def published(self) -> bool:
        return self.settings.published

    @property
    def cross_validated(self) -> bool:
        if self.distance == "supplied":
            return self.settings.cross_validated
        return self.distance in ("crossnobis", "dprime")

    @property
    def tests_pairs(self) -> bool:
        return self.cross_validated and not (self.by_run and self.distance == "supplied")

    @property
    def follows_design(self) -> bool:
        """Whether the distances have a bias that participants with one design share."""
        return self.unequal_noise or (self.distance in _BIASED and self.evenness == "uneven")

    @property
    def withholds(self) -> bool:
        """Whether the tests of RVs are withheld."""
        return self.follows_design and not self.published

    @property
    def tests_models(self) -> bool:
        """With d′ they are tested on crossnobis distances, which unequal noise does not bias."""
        return not self.withholds or self.distance == "dprime"

    @property
    def allows_for_design(self) -> bool:
        """Whether the tests allow for errors that follow the design, which takes patterns."""
        return self.distance in ("crossnobis", "dprime") and not self.published

    @property
    def normalize(self) -> Normalization:
        choice = self.settings.normalize
        if choice == "auto":
            return None if self.by_run or self.distance == "dprime" else "mfa"
        return None if choice == "none" else choice

    @property
    def maps_each(self) -> bool:
        """Whether the maps are of several participants' single matrices."""
        return self.settings.matrices == "each" and not self.by_run

    @property
    def region_correction(self) -> Literal["none", "bonferroni", "sidak"]:
        choice = self.settings.region_correction
        if choice == "auto":
            return "bonferroni" if self.published else "none"
        return choice

    @property
    def confidence_level(self) -> float:
        return corrected_level(len(self.conditions), self.region_correction)

    @property
    def n_half_samples(self) -> int:
        wanted = self.published and self.distance == "dprime" and self.observations != "runs"
        return self.settings.half_samples if wanted else 0

    @property
    def classifier(self) -> Classifier:
        return Classifier(self.settings.dprime_voxels, self.settings.dprime_components)

    def rng(self, *keys: str) -> np.random.Generator:
        return generator(self.settings.random_seed, "distatis", *keys)


def make_plan(study: StudyData, settings: DistatisSettings) -> DistatisPlan:
    conditions = common_conditions(study)
    distance = "supplied" if study.input == "distances" else settings.distance
    n_participants = len(study.participants)
    looks_at_design = distance in _BIASED and not settings.published
    return DistatisPlan(
        settings,
        conditions,
        distance,
        by_run=n_participants == 1,
        observations=_observations(study, settings) if distance == "dprime" else "runs",
        masses=_masses(settings.masses, conditions),
        evenness=design_evenness(study, conditions) if looks_at_design else "uneven",
        keeps_runs=n_participants == 1
        or (are_too_few(n_participants, two_sided=True) and not settings.published),
    )


def common_conditions(study: StudyData) -> tuple[str, ...]:
    """The conditions that more than half of the participants have."""
    people = study.participants
    return tuple(
        name
        for name in study.conditions
        if sum(name in person.conditions for person in people) > len(people) / 2
    )


def _observations(study: StudyData, settings: DistatisSettings) -> Observations:
    choice = settings.dprime_observations
    if settings.published and study.input == "bold":
        if choice in ("runs", "blocks"):
            raise UsageError(
                f"--inference published draws half of each block, so it cannot classify {choice}. "
                "Set --distatis-dprime-observations to scans or trials."
            )
        return "scans" if choice == "auto" else choice
    if choice != "auto":
        return choice
    return next(kind for kind in _FINEST_FIRST if all(p.has(kind) for p in study.participants))


def _masses(entries: tuple[str, ...], conditions: tuple[str, ...]) -> np.ndarray:
    masses = dict.fromkeys(conditions, 1.0)
    for entry in entries:
        name, _, text = entry.rpartition("=")
        try:
            mass = float(text)
        except ValueError:
            mass = math.nan
        if not name or not 0 < mass < math.inf:
            raise UsageError(
                f"--distatis-masses got '{entry}'. Write NAME=MASS with a positive mass, "
                f"such as '{conditions[0]}=2'."
            )
        if name not in masses:
            raise UsageError(f"--distatis-masses: {unknown_name('condition', name, conditions)}")
        masses[name] = mass
    return np.array(list(masses.values())) / sum(masses.values())

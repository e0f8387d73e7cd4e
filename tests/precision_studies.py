"""Studies from arrays in which an effect is shared, and its precision is not.

They use public names alone, so that they also run on an earlier release.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist, squareform

import bids_mva as mva

# A layout has a row for each condition. Each of its columns gets a random pattern over the voxels.
THREE_PAIRS = np.repeat(np.eye(3), 2, axis=0)
OTHER_PAIRS = np.tile(np.eye(3), (2, 1))
CATEGORIES = np.repeat([[-1.0], [1.0]], 3, axis=0)
GRADED = np.hstack([CATEGORIES, np.array([[-1.0, 0.1, 0.9, -0.7, -0.2, 1.2]]).T])
NOTHING = np.zeros((6, 1))


@dataclass(frozen=True)
class Roi:
    """All voxels respond by ``contrast`` more to the first condition, on average over people.

    ``common_sd`` is that of a response which a participant's voxels share in each condition.
    ``in_patients`` is their layout, if it is another.
    """

    n_voxels: int
    layout: np.ndarray
    contrast: float = 0.0
    common_sd: float = 0.0
    in_patients: np.ndarray | None = None


@dataclass(frozen=True)
class People:
    """``noise`` is one standard deviation, or one for each condition.

    ``strength`` multiplies all effects. Its square varies between people, by ``spread`` times its
    mean. ``voxel_share`` shrinks their ROIs.
    """

    n: int = 12
    noise: float | tuple[float, ...] = 1.0
    n_runs: int = 6
    strength: float = 1.0
    spread: float = 0.0
    voxel_share: float = 1.0


@dataclass(frozen=True)
class Simulated:
    """``patterns`` holds each participant's ROIs, as (runs, conditions, voxels)."""

    patterns: list[dict[str, np.ndarray]]
    is_patient: np.ndarray

    @property
    def study(self):
        shapes = [next(iter(rois.values())).shape[:2] for rois in self.patterns]
        return mva.Study.from_arrays(
            [{roi: np.concatenate(runs) for roi, runs in rois.items()} for rois in self.patterns],
            [names(n_conditions) * n_runs for n_runs, n_conditions in shapes],
            [np.repeat(np.arange(n_runs), n_conditions) for n_runs, n_conditions in shapes],
            attributes={"group": np.where(self.is_patient, "patient", "control").tolist()},
        )


def simulate(rois, controls, patients=None, seed=0):
    rng, cohorts = np.random.default_rng([seed, 22]), [controls, *filter(None, [patients])]
    is_patient = np.repeat([False, True][: len(cohorts)], [people.n for people in cohorts])
    patterns = [_participant(rois, cohorts[int(ill)], ill, rng) for ill in is_patient]
    return Simulated(patterns, is_patient)


def analyse(study, method, seed=0, **flags):
    flags = {"n_permutations": 199, "random_seed": seed, "nprocs": 1, **flags}
    return mva.analyze(study, method, **flags)


def names(n_conditions):
    return [f"c{number:02}" for number in range(n_conditions)]


def model(layout):
    """The distances that ``layout`` gives, as DISTATIS takes a model."""
    labels = names(len(layout))
    return pd.DataFrame(squareform(pdist(layout, "sqeuclidean").round(12)), labels, labels)


def _participant(rois, people, is_patient, rng):
    square = rng.gamma(people.spread**-2, people.spread**2) if people.spread else 1.0
    strength, patterns = people.strength * np.sqrt(square), {}
    for name, roi in rois.items():
        layout = roi.in_patients if is_patient and roi.in_patients is not None else roi.layout
        n_voxels = round(roi.n_voxels * people.voxel_share)
        signal = strength * layout @ rng.normal(size=(layout.shape[1], n_voxels))
        signal[0] += strength * roi.contrast
        signal += roi.common_sd * rng.normal(size=(len(layout), 1))
        noise = rng.normal(size=(people.n_runs, *signal.shape)) * np.reshape(people.noise, (-1, 1))
        patterns[name] = signal + noise
    return patterns

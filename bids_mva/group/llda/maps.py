"""The maps that LLDA reads, one for each condition, and the maps of weights that it writes."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from bids_mva.derivatives.maps import BrainMap
from bids_mva.derivatives.participant import Participant
from bids_mva.methods.patterns import Patterns


def effects(person: Participant) -> dict[str, np.ndarray]:
    """Each condition's effect over the selected runs."""
    patterns = person.patterns()
    names, weights = _effect_weights(patterns)
    return dict(zip(names.tolist(), weights @ patterns.values, strict=True))


def roi_means(person: Participant, values: np.ndarray, rois: Iterable[str]) -> list[float]:
    """The mean of a map over each of ``rois``; NaN for one that the participant lacks."""
    return [values[person.roi_features(r)].mean() if r in person.rois else np.nan for r in rois]


def scaled_effects(person: Participant) -> dict[str, np.ndarray]:
    """The effects over each feature's noise level, which is one scale for all conditions."""
    level = person.noise_level()
    return {name: effect / level for name, effect in effects(person).items()}


def weight_maps(
    people: Iterable[Participant], weights: Mapping[str, float], contrast: str, what: str
) -> Iterator[BrainMap]:
    """``weights`` are by ROI, and ``what`` describes one."""
    for person in people:
        values = np.zeros(len(person.positions()), dtype=np.float32)
        for roi in sorted(weights, key=lambda roi: abs(weights[roi])):
            if roi in person.rois:
                values[person.roi_features(roi)] = weights[roi]
        description = f"Each ROI's {what}; where ROIs overlap, the weight farther from 0."
        yield BrainMap(
            person, "statmap", {"contrast": contrast, "stat": "weight"}, values, description
        )


def _effect_weights(patterns: Patterns) -> tuple[np.ndarray, np.ndarray]:
    """The conditions, and the least-squares weights (conditions, rows) of their effects.

    Each run has an offset of its own, so that a condition which a run lacks does not differ from
    the others by that run's offset. Where every run has every condition, these are plain means.
    """
    names, numbers = np.unique(patterns.conditions, return_inverse=True)
    conditions = np.eye(len(names))[numbers]
    means = (conditions / conditions.sum(axis=0)).T
    runs = (patterns.runs[:, None] == np.unique(patterns.runs)).astype(float)
    contrasts = runs - conditions @ means @ runs
    offsets = np.linalg.pinv(contrasts.T @ contrasts, 1e-10, hermitian=True) @ contrasts.T
    return names, means - means @ runs @ offsets

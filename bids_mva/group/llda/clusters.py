"""From each participant's maps to the clusters of LLDA, and the rules that leave some out."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from bids_mva.derivatives.exclusions import Exclusion, exclusion_sentences
from bids_mva.derivatives.participant import Participant
from bids_mva.errors import DataError, listing
from bids_mva.group.llda.levels import Level
from bids_mva.group.llda.maps import scaled_effects
from bids_mva.group.study import StudyData
from bids_mva.methods.llda.elimination import FEWEST_ROIS
from bids_mva.methods.llda.scatter import Scatter, draw_features, is_singular, joined, scatter_of
from bids_mva.methods.workers import Workers
from bids_mva.settings.llda import LldaSettings
from bids_mva.stats.resampling import generator

FEWEST_PARTICIPANTS = 2
_UNUSABLE = "missing, one voxel, or constant"


@dataclass(frozen=True)
class Clusters:
    """``owners`` (K,) numbers each cluster's participant; ``has`` (participants, ROIs) marks the
    ROIs that a participant can use. The features of the others are 0.
    """

    people: list[Participant]
    rois: list[str]
    has: np.ndarray
    owners: np.ndarray
    levels: list[str]
    scatter: Scatter
    excluded: list[Exclusion]


@dataclass(frozen=True)
class _Own:
    """One participant's clusters; without a ``scatter``, ``excluded`` says why there are none."""

    excluded: list[Exclusion]
    scatter: Scatter | None = None
    levels: list[str] = field(default_factory=list)
    has: list[bool] = field(default_factory=list)
    unequal_runs: bool = False


def collect_clusters(
    study: StudyData,
    levels: list[Level],
    settings: LldaSettings,
    workers: Workers,
    warnings: list[str],
) -> Clusters:
    shared = (study.rois, levels, settings)
    found = list(workers.map(_own_clusters, shared, study.participants, "LLDA: features"))
    excluded = [exclusion for own in found for exclusion in own.excluded]
    kept = [(p, own) for p, own in zip(study.participants, found, strict=True) if own.scatter]
    if len(kept) < FEWEST_PARTICIPANTS:
        raise DataError(
            f"LLDA needs {FEWEST_PARTICIPANTS} participants, and {len(kept)} can be used. "
            + " ".join(exclusion_sentences(excluded)[:5])
        )
    has = np.array([own.has for _, own in kept])
    used = np.flatnonzero(has.any(axis=0))
    remedy = "The ROI has no weight there, so its overall weight is smaller."
    excluded += [
        Exclusion(person.id, f"the ROI is {_UNUSABLE}", remedy, {"roi": study.rois[number]})
        for person, own in kept
        for number in used
        if not own.has[number]
    ]
    clusters = Clusters(
        [person for person, _ in kept],
        [study.rois[number] for number in used],
        has[:, used],
        np.repeat(np.arange(len(kept)), [len(own.levels) for _, own in kept]),
        [name for _, own in kept for name in own.levels],
        joined([own.scatter for _, own in kept if own.scatter]).features(used),
        excluded,
    )
    if settings.published and (unequal := [person.id for person, own in kept if own.unequal_runs]):
        warnings.append(
            f"The conditions of {listing(unequal)} come from different numbers of runs. A t value "
            "grows with the runs, so they may differ for that reason alone."
        )
    warnings += _roi_warnings(study, clusters)
    return clusters


def _own_clusters(
    shared: tuple[tuple[str, ...], list[Level], LldaSettings], person: Participant
) -> _Own:
    rois, levels, settings = shared
    maps, lacking, unequal_runs = {}, {}, False
    for level in levels:
        selected = person.select(sessions=[level.session] if level.session else [])
        n_runs = Counter(selected.patterns().conditions.tolist())
        if absent := [name for name in level.conditions if not n_runs[name]]:
            lacking[level.name] = absent
            continue
        unequal_runs |= len({n_runs[name] for name in level.conditions}) > 1
        values = selected.t_values() if settings.published else scaled_effects(selected)
        maps[level.name] = np.array([values[name] for name in level.conditions])
    if not maps:
        absent = list(dict.fromkeys(name for names in lacking.values() for name in names))
        return _Own([Exclusion(person.id, _no_estimate(absent))])
    features, has = _features(person, np.concatenate(list(maps.values())), rois, settings)
    if sum(has) < FEWEST_ROIS:
        return _Own([Exclusion(person.id, f"fewer than {FEWEST_ROIS} ROIs are usable")])
    cells, names = features.reshape(len(maps), -1, settings.vectors, len(rois)), list(maps)
    if settings.pool_factor:
        cells, names = np.concatenate(cells, axis=1)[None], [""]
    scatter = scatter_of([list(classes) for classes in cells])
    if not scatter.deviations.any():
        return _Own([Exclusion(person.id, "all conditions have the same map")])
    excluded = [
        Exclusion(person.id, _no_estimate(absent), part={"level": level})
        for level, absent in lacking.items()
    ]
    return _Own(excluded, scatter, names, has, unequal_runs)


def _no_estimate(conditions: list[str]) -> str:
    return f"there is no estimate of {listing(conditions)}"


def _features(
    person: Participant, maps: np.ndarray, rois: tuple[str, ...], settings: LldaSettings
) -> tuple[np.ndarray, list[bool]]:
    """The features (maps, vectors, ROIs), and which ROIs are usable."""
    features, has = np.zeros((len(maps), settings.vectors, len(rois))), [False] * len(rois)
    key = "sub-" + person.id.removeprefix("sub-")
    for number, roi in enumerate(rois):
        if roi not in person.rois:
            continue
        values = maps[:, person.roi_features(roi)]
        if np.ptp(values, axis=1).all():
            rng = generator(settings.random_seed, "llda", "features", key, roi)
            features[:, :, number] = draw_features(values, settings.vectors, settings.voxels, rng)
            has[number] = True
    return features, has


def _roi_warnings(study: StudyData, clusters: Clusters) -> list[str]:
    ids, warnings = np.array([person.id for person in clusters.people]), []
    if unused := [roi for roi in study.rois if roi not in clusters.rois]:
        warnings.append(
            f"Left out ROIs that no participant can use ({_UNUSABLE}): {listing(unused)}."
        )
    if (singular := is_singular(clusters.scatter.totals)).any():
        warnings.append(
            f"The scatter matrix of {listing(ids[np.unique(clusters.owners[singular])])} is "
            "singular, so its pseudo-inverse was used. Raise --llda-vectors well above the "
            "number of ROIs."
        )
    return warnings

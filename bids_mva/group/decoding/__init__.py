"""Decoding in each participant and ROI, with inference over participants."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bids_mva.derivatives.maps import BrainMap
from bids_mva.derivatives.results import GroupResult
from bids_mva.errors import listing
from bids_mva.group.decoding.across import cross_decode, plan_crossings
from bids_mva.group.decoding.classes import DecodingTarget, target_of
from bids_mva.group.decoding.sample import DecodingSample, sample_of
from bids_mva.group.decoding.within import Decoded, decode_sample
from bids_mva.group.study import StudyData
from bids_mva.methods.workers import Workers
from bids_mva.settings.decoding import DecodingSettings
from bids_mva.stats.resampling import ALPHA, resolution_warning

# Each class then keeps three rows when a run is left out, the fewest that give a shrinkage.
_FEWEST_ROWS_FOR_LDA = 4


def why_not(study: StudyData, settings: DecodingSettings) -> str | None:
    if not study.rois:
        return "Decoding needs an ROI, and no participant has one with a voxel."
    if settings.observations == "scans":
        return "Decoding takes runs, blocks or trials as rows. Use --observations blocks."
    if all(len(person.run_indices) < 2 for person in study.participants):
        return "Decoding leaves out a run, so it needs two, and there is one run."
    target = target_of(study, settings)
    sample = sample_of(study, target, settings)
    if not sample.people:
        return (
            "Decoding needs two classes that most participants have together in two runs; the "
            f"classes are {listing(dict.fromkeys(target.class_of.values()))}."
        )
    if target.across:
        plan_crossings(sample, target.across)
    return None


def run(study: StudyData, settings: DecodingSettings, workers: Workers) -> GroupResult:
    target = target_of(study, settings)
    sample = sample_of(study, target, settings)
    decoded = decode_sample(sample, settings, workers)
    tables, excluded = decoded.tables, [*sample.excluded]
    warnings = [*_unapplied(target, settings), *sample.warnings, *_lda_warning(sample, settings)]
    caveats, own_caveats = _caveats(sample, decoded), _participant_caveats(decoded, settings)
    cross_caveats: list[str] = []
    tests = {}
    if target.across:
        plan = plan_crossings(sample, target.across)
        cross_tables, cross_caveats, outcome = cross_decode(plan, settings, workers)
        tests["cross"] = outcome.record("ROIs and directions")
        tables |= cross_tables
        excluded += plan.excluded
        warnings += plan.warnings
    whom = "these participants" if len(sample.people) > 1 else "this participant"
    return GroupResult(
        summary={
            "Inference": "calibrated",
            "Conditions": [c for c, name in target.class_of.items() if name in sample.classes],
            "Population": f"new runs of {whom}",
            "Target": target.column,
            "Classes": sample.classes,
            "Across": target.across and target.across.name,
            "ChanceAccuracy": 1 / len(sample.classes),
            "Classifier": settings.classifier,
            "Observations": settings.observations,
            "NoiseScaling": settings.noise_scaling == "auto",
            "ROIs": sample.rois,
            "Permutations": decoded.n_draws,
            "Tests": tests,
            "Caveats": caveats,
            "ParticipantCaveats": own_caveats,
            "CrossCaveats": cross_caveats,
        },
        tables=tables,
        warnings=[*warnings, *caveats, *own_caveats, *cross_caveats],
        maps=_maps(sample, tables["participants"]),
        excluded=excluded,
    )


def _unapplied(target: DecodingTarget, settings: DecodingSettings) -> Iterator[str]:
    if settings.published:
        yield "--inference published had no effect: decoding has only calibrated tests."
    if settings.condition_table and not (settings.target or target.column):
        yield (
            "The conditions themselves were decoded. To decode a column of --condition-table, name "
            "it with --decoding-target."
        )


def _caveats(sample: DecodingSample, decoded: Decoded) -> list[str]:
    caveats = resolution_warning("the group's test of accuracy", decoded.smallest_p)
    if len(sample.classes) == 2 and any(own.cells.n_runs == 2 for own in sample.people):
        caveats.append(
            "With two classes and two runs, a participant's accuracy is all or nothing, or nearly "
            "so: one row for each gives 100% on noise half of the time."
        )
    return caveats


def _participant_caveats(decoded: Decoded, settings: DecodingSettings) -> list[str]:
    coarse = {name: p for name, p in decoded.smallest_own.items() if p > ALPHA}
    if not coarse:
        return []
    whom = "any participant" if len(coarse) == len(decoded.smallest_own) else listing(coarse)
    lack = (
        "There are too few permutations"
        if (1 + settings.n_permutations) * ALPHA < 1
        else "A high accuracy is common on noise here, and there are too few runs"
    )
    return [
        f"{lack} for {whom} to be significant alone: the smallest p is {min(coarse.values()):.2g}. "
        "That lowers the bound of prevalence."
    ]


def _lda_warning(sample: DecodingSample, settings: DecodingSettings) -> list[str]:
    few = [
        own.person.id
        for own in sample.people
        if np.bincount(own.cells.row_labels).max() < _FEWEST_ROWS_FOR_LDA
    ]
    if settings.classifier != "lda" or not few:
        return []
    return [
        f"LDA needs three training rows of a class to estimate a covariance. In {listing(few)} "
        "there are fewer, so it is the nearest barycentre."
    ]


def _maps(sample: DecodingSample, participants: pd.DataFrame) -> Iterator[BrainMap]:
    for person in (own.person for own in sample.people):
        table = participants[participants["participant_id"] == person.id]
        sums, counts = np.zeros((2, len(person.positions())))
        for roi, accuracy in zip(table["roi"], table["accuracy"], strict=True):
            columns = person.roi_features(roi)
            sums[columns] += accuracy - 1 / len(sample.classes)
            counts[columns] += 1
        yield BrainMap(
            person,
            "statmap",
            {"contrast": "decoding", "stat": "abovechance"},
            sums / np.maximum(counts, 1),
            "Each ROI's balanced accuracy less chance; the mean where ROIs overlap.",
        )

"""Whether groups of participants differ in their response to one condition.

LLDA removes each participant's mean, and with it all that one condition holds. So the participants
are the rows here, and their features are the ROIs' mean effects.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bids_mva.derivatives.exclusions import Exclusion, exclusion_sentences
from bids_mva.derivatives.maps import BrainMap
from bids_mva.derivatives.participant import Participant
from bids_mva.derivatives.results import GroupResult
from bids_mva.errors import DataError, UsageError, listing, unknown_name
from bids_mva.group.between_groups import FEWEST_IN_A_GROUP
from bids_mva.group.llda.groups import compare_roi_means
from bids_mva.group.llda.maps import effects, roi_means, weight_maps
from bids_mva.group.study import StudyData
from bids_mva.methods.llda.discriminant import discriminant
from bids_mva.settings.llda import LldaSettings

_OF_A_FACTOR = ("level_conditions", "session_factor", "pool_factor")
_OF_DRAWS = ("llda_voxels", "llda_vectors", "n_bootstraps")


def compare_on_one_condition(study: StudyData, settings: LldaSettings) -> GroupResult:
    (condition,) = settings.conditions or study.conditions
    _check(study, settings, condition)
    people, groups, excluded = _sample(study, str(settings.group_column), condition)
    responses = np.array([roi_means(p, effects(p)[condition], study.rois) for p in people])
    excluded += [
        Exclusion(people[row].id, "the ROI is missing", part={"roi": study.rois[column]})
        for row, column in np.argwhere(np.isnan(responses))
    ]
    warnings = [*_unused_flags(settings), *_not_compared(responses, groups, study.rois)]
    compared = None
    if people:
        compared = compare_roi_means(study, settings, people, study.rois, "response", responses)
    if not compared or not compared.tables:
        raise DataError(
            f"LLDA of one condition needs two groups of '{settings.group_column}' with "
            f"{FEWEST_IN_A_GROUP} participants each in some ROI. "
            + " ".join([*warnings, *exclusion_sentences(excluded)][:5])
        )
    frames = []
    for names, rows in compared.tables["groups"].groupby(["group_a", "group_b"], sort=False):
        tested = responses[:, [study.rois.index(roi) for roi in rows["roi"]]]
        frames.append(rows.assign(weight=discriminant(*(tested[groups == name] for name in names))))
    each = {
        "participant_id": np.repeat([person.id for person in people], len(study.rois)),
        "group": np.repeat(groups, len(study.rois)),
        "roi": study.rois * len(people),
        "response": responses.ravel(),
    }
    unpublished = ["The paper has no test for one condition, so the default one was run."]
    of_all = unpublished if settings.published else []
    caveats = [*compared.caveats, *of_all]
    summary = {
        "Maps": "effects",
        "Conditions": [condition],
        "ROIs": study.rois,
        "Population": compared.tests["groups"]["Population"],
        "P": min(pair["P"] for pair in compared.pairs),
        "Test": "the wild bootstrap of Welch's t",
        "Tests": compared.tests,
        "Caveats": caveats,
        "GroupComparisons": [
            pair | {"Caveats": pair["Caveats"] + of_all} for pair in compared.pairs
        ],
    }
    tables = compared.tables | {
        "groups": pd.concat(frames, ignore_index=True),
        "responses": pd.DataFrame(each).dropna().reset_index(drop=True),
    }
    maps = _maps(people, frames)
    return GroupResult(summary, tables, [*caveats, *warnings], maps, excluded=excluded)


def _check(study: StudyData, settings: LldaSettings, condition: str) -> None:
    if condition not in study.conditions:
        raise DataError(f"LLDA: {unknown_name('condition', condition, study.conditions)}")
    if not settings.group_column:
        raise UsageError(
            "--llda-conditions needs two or more conditions to tell apart. To compare groups on "
            f"'{condition}' alone, name them with --group-column."
        )
    if given := [f"--llda-{name}" for name in _OF_A_FACTOR if getattr(settings, name)]:
        raise UsageError(
            f"{', '.join(given).replace('_', '-')} needs two or more --llda-conditions. Leave it "
            "out, or choose one session with --session-label."
        )


def _sample(
    study: StudyData, column: str, condition: str
) -> tuple[list[Participant], np.ndarray, list[Exclusion]]:
    group_of, people, excluded = study.column(column), [], []
    for person in study.participants:
        if person.id not in group_of:
            excluded.append(Exclusion(person.id, f"there is no '{column}' in participants.tsv"))
        elif condition not in person.row_conditions("runs"):
            excluded.append(Exclusion(person.id, f"there is no estimate of '{condition}'"))
        else:
            people.append(person)
    return people, np.array([group_of[person.id] for person in people], dtype=object), excluded


def _not_compared(responses: np.ndarray, groups: np.ndarray, rois: tuple[str, ...]) -> list[str]:
    warnings = []
    for name in sorted(set(groups)):
        lacks = np.isfinite(responses[groups == name]).sum(axis=0) < FEWEST_IN_A_GROUP
        if lacks.any():
            where = "any ROI" if lacks.all() else listing(np.array(rois)[lacks].tolist())
            warnings.append(
                f"The group '{name}' was not compared in {where}: it has fewer than "
                f"{FEWEST_IN_A_GROUP} participants there."
            )
    return warnings


def _unused_flags(settings: LldaSettings) -> list[str]:
    fields = {f"--{flag.replace('_', '-')}": flag.removeprefix("llda_") for flag in _OF_DRAWS}
    given = [f for f, n in fields.items() if getattr(settings, n) != getattr(LldaSettings, n)]
    text = f"{', '.join(given)} had no effect on LLDA, which draws no features for one condition."
    return [text] if given else []


def _maps(people: list[Participant], frames: list[pd.DataFrame]) -> Iterator[BrainMap]:
    for number, frame in enumerate(frames, start=1):
        name = "llda" if len(frames) == 1 else f"lldaPair{number}"
        what = f"weight for {frame['group_a'].iloc[0]} against {frame['group_b'].iloc[0]}"
        weights = dict(zip(frame["roi"], frame["weight"], strict=True))
        yield from weight_maps(people, weights, name, what)

"""Whether the groups of ``--group-column`` differ in the strength or the shape of their patterns.

Both come from ``G``, the product between the conditions' patterns in different runs. Its trace is
the inertia, and a participant's held-out partial scores are a linear image of it. It stays in the
data's own units: noise scaling and MFA would shrink it for a noisier group.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bids_mva.derivatives.participant import Participant
from bids_mva.group.bada.alignment import Alignment
from bids_mva.group.between_groups import FAMILY, Groups
from bids_mva.group.study import StudyData
from bids_mva.methods.effect_strength import RunStack, cross_run_product, strength_weights
from bids_mva.settings.bada import BadaSettings
from bids_mva.stats.resampling import generator

# One participant with this share of all spread, among this many or more, hides a difference.
_OUTLYING_SHARE = 0.75
_FEWEST_FOR_AN_OUTLIER = 6


@dataclass(frozen=True)
class ComparedGroups:
    warnings: list[str]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    tests: dict[str, dict[str, Any]] = field(default_factory=dict)


def compare_groups(
    study: StudyData, alignment: Alignment, settings: BadaSettings
) -> ComparedGroups:
    """``alignment`` is that of the runs' patterns, so that all products estimate the same."""
    if len({key.run for key in alignment.keys}) < 2:
        return ComparedGroups(
            ["Groups were not compared: BADA needs two runs of each participant for that."]
        )
    column = str(settings.group_column)
    group_of = study.column(column)
    people = [person for person in study.participants if person.id in group_of]
    ids, rng = [person.id for person in people], generator(settings.random_seed, "bada", "groups")
    groups = Groups.of(study, column, ids, settings.n_permutations, rng)
    products, inertia = _measure(study, people, alignment, settings)
    whole = groups.compare_means(
        np.stack(products, axis=1), "the difference between two groups' mean products", True
    )
    if whole is None:
        return ComparedGroups(groups.warnings)
    strength = groups.compare_means(
        inertia, "the difference between two groups' mean inertia", True
    )
    # Two conditions have one distance, and so no shape.
    shape = groups.compare_geometries(products) if len(alignment.conditions) > 2 else None
    table = whole.rows.assign(
        roi=[study.rois[test] for test in whole.rows["test"]],
        rv=groups.cosines(whole.rows, products),
        statistic=whole.rows["statistic"] ** 2,
    )
    frames = []
    if strength:
        means = strength.rows.rename(columns={"mean_a": "inertia_a", "mean_b": "inertia_b"})
        keys = ["test", "group_a", "group_b"]
        table = table.merge(means[[*keys, "inertia_a", "inertia_b"]], how="left", on=keys)
        frames.append(groups.comparisons(study.rois, "inertia", strength.rows))
    if shape:
        frames.append(
            groups.comparisons(study.rois, "geometry", shape.rows.assign(estimate=table["rv"]))
        )
    order = "roi group_a group_b n_a n_b inertia_a inertia_b rv statistic p p_fwe caveat"
    tables = {"groups": table.reindex(columns=order.split())}
    if frames:
        tables["comparisons"] = pd.concat(frames, ignore_index=True)
        tables["measures"] = groups.measures(study.rois, "inertia", inertia)
    compared = {"inertia": strength, "geometry": shape, "groups": whole}
    return ComparedGroups(
        [*groups.warnings, *whole.caveats, *_cautions(study, ids, products)],
        tables,
        {name: test.outcome.record(FAMILY) for name, test in compared.items() if test},
    )


def _measure(
    study: StudyData, people: list[Participant], alignment: Alignment, settings: BadaSettings
) -> tuple[list[np.ndarray], np.ndarray]:
    """Each ROI's ``G`` as rows (participants, D), and the inertia (participants, ROIs).

    ``G`` is of the runs that everybody has. The inertia is unbiased for any runs, so it takes all.
    NaN marks what a participant lacks.
    """
    size, contrasts = len(alignment.conditions), linalg.helmert(len(alignment.conditions))
    products = np.full((len(study.rois), len(people), size, size), np.nan)
    inertia, weights_of = np.full((len(people), len(study.rois)), np.nan), {}
    for number, person in enumerate(people):
        patterns = person.patterns()
        shared_rows = patterns.rows(alignment.rows[person.id][: len(alignment.keys)])
        shared_runs = RunStack.of(shared_rows, alignment.conditions)
        all_runs = RunStack.of(patterns, alignment.conditions)
        if (key := all_runs.present.tobytes()) not in weights_of:
            weights_of[key] = strength_weights(contrasts, all_runs.present)
        for roi in person.rois:
            row, columns = study.rois.index(roi), person.roi_features(roi)
            scales = _voxel_scales(person, roi, settings)
            products[row, number] = cross_run_product(shared_runs.values[..., columns] * scales)
            if (weights := weights_of[key]) is not None:
                of_all = cross_run_product(all_runs.values[..., columns] * scales)
                inertia[number, row] = np.vdot(of_all, weights) / size
    return [_coordinates(contrasts @ of_roi @ contrasts.T) for of_roi in products], inertia


def _voxel_scales(person: Participant, roi: str, settings: BadaSettings) -> np.ndarray | float:
    """Quiet voxels count more, where residuals tell them. The mean weight is 1 in everyone."""
    if settings.noise_scaling == "none" or person.noise_sd() is None:
        return 1.0
    scales = 1 / person.noise_level()[person.roi_features(roi)].astype(float)
    return scales / np.sqrt(np.mean(scales**2))


def _coordinates(matrices: np.ndarray) -> np.ndarray:
    """Symmetric matrices (n, d, d) as rows with the same products, and at most n columns."""
    a, b = np.triu_indices(matrices.shape[1])
    rows = matrices[:, a, b] * np.where(a == b, 1, 2**0.5)
    if rows.shape[1] <= len(rows):
        return rows
    return rows @ np.linalg.qr(np.nan_to_num(rows).T)[0]


def _cautions(study: StudyData, ids: list[str], vectors: list[np.ndarray]) -> list[str]:
    cautions = []
    if study.participants[0].statistic in ("t", "z"):
        cautions.append(
            "BADA compares the groups on t or z maps, which shrink with noise. A group that is "
            "only noisier, or has fewer trials, differs too. Import effects to rule that out."
        )
    outlying: dict[str, None] = {}
    for values in vectors:
        has = np.flatnonzero(~np.isnan(values[:, 0]))
        if len(has) >= _FEWEST_FOR_AN_OUTLIER:
            squares = ((values[has] - values[has].mean(axis=0)) ** 2).sum(axis=1)
            if squares.max() > _OUTLYING_SHARE * squares.sum():
                outlying[ids[has[squares.argmax()]]] = None
    return cautions + [
        f"In an ROI, {name} lies far from all other participants, which can hide a difference "
        "between BADA's groups. Check that participant's data."
        for name in outlying
    ]

"""MUBADA at the published size against pyplsc, and whole studies against a NumPy test."""

import numpy as np

from benchmarks.measure import timed
from benchmarks.speed.bada import (
    N_PERMUTATIONS,
    against_numpy,
    against_pyplsc,
    noise,
    whole_analysis,
)
from benchmarks.speed.baselines import mubada_accuracies
from bids_mva.stats.resampling import label_permutations
from tests.array_studies import image_study

N_VOXELS = 59_845
GROUPS = np.repeat([0, 1, 2], [50, 30, 24])


def _scans(labels):
    return noise(len(labels), N_VOXELS).astype(np.float32)


def _study(labels):
    rois = {f"roi{k}": part for k, part in enumerate(np.array_split(np.arange(N_VOXELS), 28))}
    study = image_study(_scans(labels), {"group": labels}, rois)
    return timed(whole_analysis, study, "mubada", classifiers="none")


def _plain_study(labels):
    drawn = label_permutations(labels, N_PERMUTATIONS, np.random.default_rng(0)).rows
    return timed(mubada_accuracies, _scans(labels), drawn)


def rows():
    for labels, target in ((GROUPS, {"least_ratio": 10}), (np.tile(GROUPS, 10), {"n_timed": 3})):
        yield against_pyplsc("MUBADA", labels, N_VOXELS, **target)
        case = f"MUBADA group level, {len(labels)} scans, 28 regions: every test, regions and maps"
        yield against_numpy(case, (_study, labels), (_plain_study, labels))

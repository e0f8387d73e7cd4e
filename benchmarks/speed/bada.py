"""BADA against pyplsc, and whole studies against a NumPy test of their accuracy."""

import numpy as np
from scipy.linalg import subspace_angles

from benchmarks.measure import Row, best_time, isolated, timed
from benchmarks.speed.baselines import bada_accuracies
from bids_mva import BADA
from bids_mva.group.study import StudyData
from bids_mva.methods.patterns import Patterns
from bids_mva.stats.resampling import label_permutations
from tests.array_studies import pattern_participant
from tests.commands import analysed

N_RESAMPLES = 1000
N_PERMUTATIONS = 10_000
N_TIMED = 10
MOST_MB = 2000
N_VOXELS = 3916
# The published study: 8 runs of 7 blocks of 16 scans.
BLOCKS = np.arange(896) // 16
LABELS, RUNS = BLOCKS % 7, BLOCKS // 7


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def _estimator(labels, n_columns, fit_options):
    X = noise(len(labels), n_columns)
    model = BADA(n_permutations=N_RESAMPLES, n_bootstraps=N_RESAMPLES, random_state=0)
    return best_time(lambda: model.fit(X, labels, **fit_options), 2), model.loadings_


def _pyplsc(labels, n_columns, n_timed):
    from pyplsc import BDA

    X, model = noise(len(labels), n_columns), BDA(random_state=0)
    table = np.column_stack([labels, np.arange(len(labels))])
    fit = best_time(lambda: model.fit(X, table, stratify=[True, False]), 1)
    permute = best_time(lambda: model.permute(n_timed, print_prog=False), 1)
    bootstrap = best_time(lambda: model.bootstrap(n_timed, print_prog=False), 1)
    return fit + (permute + bootstrap) * N_RESAMPLES / n_timed, model.data_sals_[:, : labels.max()]


def against_pyplsc(name, labels, n_columns, least_ratio=None, n_timed=N_TIMED, **fit_options):
    (seconds, axes), peak = isolated(_estimator, labels, n_columns, fit_options)
    (peer, peer_axes), peer_peak = isolated(_pyplsc, labels, n_columns, n_timed)
    assert subspace_angles(axes, peer_axes).max() < 1e-6
    return Row(
        f"{name}, {len(labels)} × {n_columns:,}: fit, 1,000 permutations, 1,000 bootstraps, ratios",
        seconds,
        peak,
        f"pyplsc, scaled up from {n_timed} resamples of each kind",
        peer,
        peer_peak,
        f"{least_ratio} times as fast" if least_ratio else "",
        peer >= least_ratio * seconds if least_ratio else None,
    )


def whole_analysis(study, method, **flags):
    """With its maps. Gives the accuracy, and its mean over the permutations."""
    result = analysed(study, method, **flags)
    for _ in result.maps:
        pass
    return result.summary["CrossValidatedAccuracy"], result.summary["AccuracyNullMean"]


def against_numpy(case, ours, plain, most_mb=None):
    """``ours`` and ``plain`` are what ``isolated`` takes. Each gives a time and its accuracies."""
    (seconds, (accuracy, null_mean)), peak = isolated(*ours)
    (theirs, accuracies), their_peak = isolated(*plain)
    assert np.isclose(accuracy, accuracies[0])
    assert abs(null_mean - accuracies[1:].mean()) < 6 * accuracies.std() / np.sqrt(N_PERMUTATIONS)
    baseline = "its test of accuracy alone, in NumPy from Gram matrices"
    target = {"target": f"under {most_mb // 1000} GB", "met": peak < most_mb} if most_mb else {}
    return Row(case, seconds, peak, baseline, theirs, their_peak, **target)


def _rows_of(observations):
    return slice(None, None, 1 if observations == "scans" else 16)


def _values(observations):
    """One array serves everyone, as real participants are read from disk one at a time."""
    return noise(len(LABELS[_rows_of(observations)]), N_VOXELS).astype(np.float32)


def _study(observations, n_participants):
    labels = (RUNS, LABELS.astype(str), LABELS, np.arange(896) % 16)
    patterns = Patterns(_values(observations), *(own[_rows_of(observations)] for own in labels))
    runs = [f"run-{run + 1}" for run in range(8)]
    people = tuple(
        pattern_participant(f"sub-{n}", patterns, runs, None, observations)
        for n in range(n_participants)
    )
    return timed(whole_analysis, StudyData(people), "bada", observations=observations)


def _plain_study(observations, n_participants):
    rng, rows = np.random.default_rng(0), _rows_of(observations)
    labels = label_permutations(LABELS[::16], N_PERMUTATIONS, rng, RUNS[::16]).rows
    tables = [_values(observations)] * n_participants
    return timed(bada_accuracies, tables, RUNS[rows], BLOCKS[rows], labels)


def rows():
    yield against_pyplsc("BADA", LABELS, 39_163, 30, groups=RUNS, blocks=BLOCKS)
    for observations, name in {"runs": "56 run betas", "scans": "896 scans"}.items():
        for n in (10, 100):
            case = f"BADA group level, {n} participants, {name}: every test, regions and maps"
            arguments = (observations, n)
            yield against_numpy(case, (_study, *arguments), (_plain_study, *arguments), MOST_MB)

"""DISTATIS against NumPy over all resamples at once, and against scikit-learn's pipelines."""

import numpy as np
from numpy.testing import assert_allclose

from benchmarks.measure import Row, isolated, timed
from benchmarks.speed.baselines import distatis_compromises, rv_matrices
from bids_mva.group.study import StudyData
from bids_mva.methods.distatis import compromise, dprime
from bids_mva.methods.distatis.bootstrap import bootstrap_compromises
from bids_mva.stats.resampling import bootstrap_counts
from tests.commands import analysed
from tests.distance_studies import scan_patterns, supplied_participant
from tests.oracles.dprime import dprime_by_pipelines

CATEGORIES = [f"c{number}" for number in range(8)]
N_BOOTSTRAPS = 10_000
N_HALF_SAMPLES = 100
N_TIMED_DRAWS = 200


def _matrices(n, k):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(k, 5)) + rng.normal(0, 0.7, (n, k, 5))
    return ((points[:, :, None] - points[:, None]) ** 2).sum(axis=3)


def _our_bootstrap(products, rng):
    drawn = bootstrap_compromises(compromise.as_rows(products), N_BOOTSTRAPS, rng)
    return compromise.as_matrices(drawn, products.shape[1])


def _plain_bootstrap(products, rng):
    return distatis_compromises(products, bootstrap_counts(len(products), N_BOOTSTRAPS, rng))


def _time_bootstrap(bootstrap, n):
    return timed(bootstrap, compromise.cross_products(_matrices(n, 8)), np.random.default_rng(0))


def _time_dprime(n_voxels, n_people, n_samples, measure):
    """The seconds for six participants' half-samples, from those of ``n_people``; and the first."""
    people = [scan_patterns(CATEGORIES, 12, 7, n_voxels, 0.1, seed) for seed in range(n_people)]
    rng, classifier = np.random.default_rng(0), dprime.Classifier()

    halves = (dprime.half_sample(patterns, rng) for patterns in people for _ in range(n_samples))
    seconds, found = timed(list, (measure(half, CATEGORIES, classifier) for half in halves))
    return seconds * 6 * N_HALF_SAMPLES / (n_people * n_samples), found[0]


def _our_dprime(patterns, conditions, classifier):
    return [half.dprime() for half in dprime.classify_halves(patterns, conditions, classifier)]


def _time_group_level(n):
    names = [f"c{number}" for number in range(92)]
    matrices = enumerate(_matrices(n, 92))
    study = StudyData(
        tuple(supplied_participant(f"sub-{i}", names, {"IT": [m]}) for i, m in matrices)
    )
    seconds, result = timed(analysed, study, "distatis")
    return seconds, result.tables["rois"].mean_rv.item()


def _time_rv_permutations(n):
    products, rng = compromise.cross_products(_matrices(n, 92)), np.random.default_rng(0)
    orders = np.tile(np.arange(92), (N_TIMED_DRAWS, n, 1))
    orders[1:] = rng.permuted(orders[1:], axis=2)
    seconds, found = timed(list, rv_matrices(products, orders))
    return seconds * 10_000 / N_TIMED_DRAWS, compromise.pair_values(found[0]).mean()


def rows():
    for n in (1200, 12_000):
        (seconds, drawn), peak = isolated(_time_bootstrap, _our_bootstrap, n)
        (plain, expected), plain_peak = isolated(_time_bootstrap, _plain_bootstrap, n)
        assert_allclose(drawn, expected, atol=1e-8)
        case = f"DISTATIS: 10,000 bootstraps of {n:,} matrices of 8 × 8"
        baseline = "NumPy, with the small eigenproblems of many samples at once"
        yield Row(case, seconds, peak, baseline, plain, plain_peak, "under 1 GB", peak < 1000)
    for n_voxels, n_people in ((600, 6), (6000, 1)):
        (seconds, found), peak = isolated(
            _time_dprime, n_voxels, n_people, N_HALF_SAMPLES, _our_dprime
        )
        (loop, expected), _ = isolated(_time_dprime, n_voxels, 1, 4, dprime_by_pipelines)
        assert_allclose(found, expected, atol=1e-8)
        yield Row(
            f"DISTATIS: 1,200 d′ matrices, {n_voxels:,} voxels"
            + " (scaled from 200)" * (n_people == 1),
            seconds,
            peak,
            "scikit-learn pipelines (scaled from 8 matrices)",
            loop,
            **({"target": "5 times as fast", "met": loop >= 5 * seconds} if n_people > 1 else {}),
        )
    for n in (10, 100):
        (seconds, mean_rv), peak = isolated(_time_group_level, n)
        (plain, expected), _ = isolated(_time_rv_permutations, n)
        assert_allclose(mean_rv, expected)
        yield Row(
            f"DISTATIS: the whole analysis of {n} participants of 92 × 92",
            seconds,
            peak,
            f"its 10,000 RV permutations alone, in NumPy (scaled from {N_TIMED_DRAWS})",
            plain,
            **({"target": "under 2 GB", "met": peak < 2000} if n == 100 else {}),
        )

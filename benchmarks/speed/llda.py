"""LLDA against its closed form for two classes, in NumPy."""

from functools import partial

import numpy as np

from benchmarks.measure import Row, best_time, isolated
from benchmarks.speed.baselines import llda_elimination
from bids_mva.methods.llda import roc
from bids_mva.methods.llda.elimination import eliminate
from bids_mva.methods.llda.scatter import scatter_of
from bids_mva.stats.resampling import p_value

N_ROIS = 16
N_RESAMPLES = 2000


def _clusters(n_people):
    rng = np.random.default_rng(0)
    effects = rng.normal(0, 0.3, (n_people, N_ROIS)) + (np.arange(N_ROIS) < 3)
    return [
        list(rng.normal(size=(2, 1000, N_ROIS)) + np.array([[effect], [-effect]]))
        for effect in effects
    ]


def _our_elimination(clusters, resamples):
    scatter, owners = scatter_of(clusters), np.arange(len(clusters))

    def judge(kept):
        p = p_value(roc.bootstrap_null(scatter.features(kept), owners, resamples).statistics)
        return -p, p <= 0.05

    return [step.weakest for step in eliminate(N_ROIS, judge)]


def _time(elimination, n_people):
    resamples = roc.draw_resamples(n_people, N_RESAMPLES, np.random.default_rng(0))
    run = partial(elimination, _clusters(n_people), resamples)
    return best_time(run, 5), run()


def rows():
    for n_people in (10, 100):
        (seconds, dropped), peak = isolated(_time, _our_elimination, n_people)
        (plain, expected), plain_peak = isolated(_time, llda_elimination, n_people)
        assert dropped == expected
        case = f"LLDA: {n_people} participants, 16 ROIs, elimination with 2,000 resamples a step"
        yield Row(case, seconds, peak, "the closed form in NumPy", plain, plain_peak)

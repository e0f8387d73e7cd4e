"""The bootstrap of model fits over participants and conditions, against rsatoolbox's two."""

from functools import partial

import numpy as np
from scipy.spatial.distance import pdist

from benchmarks.measure import Row, best_time, isolated
from bids_mva.methods.distatis.model_bootstrap import bootstrap_fits, errors_and_p, jackknife_fits
from bids_mva.stats.resampling import bootstrap_counts

N_PEOPLE, N_CONDITIONS, N_MODELS, N_SAMPLES = 20, 92, 5, 1000
_TIMED_SAMPLES = 40


def _distances():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(N_CONDITIONS, N_MODELS))
    models = np.array([pdist(own[:, None], "sqeuclidean") for own in features.T])
    return models[0] + rng.normal(0, 3, (N_PEOPLE, models.shape[1])), models


def _time_ours():
    values, models = _distances()

    def errors():
        rng = np.random.default_rng(0)
        counts = (bootstrap_counts(n, N_SAMPLES, rng) for n in (N_PEOPLE, N_CONDITIONS))
        drawn = bootstrap_fits(values, models, "pearson", *counts)
        jackknifed = jackknife_fits(values, models, "pearson", N_CONDITIONS)
        return errors_and_p(drawn, jackknifed, np.eye(N_MODELS + 1), N_PEOPLE, sides=1)

    return best_time(errors)


def _time_rsatoolbox(name):
    from rsatoolbox import inference, model, rdm

    values, models = _distances()
    fixed = [model.ModelFixed(str(number), own) for number, own in enumerate(models)]
    evaluate = partial(getattr(inference, name), fixed, rdm.RDMs(values), method="corr")
    return best_time(partial(evaluate, N=_TIMED_SAMPLES), 2) * N_SAMPLES / _TIMED_SAMPLES


def rows():
    seconds, peak = isolated(_time_ours)
    for name in ("eval_dual_bootstrap", "eval_bootstrap"):
        peer, peer_peak = isolated(_time_rsatoolbox, name)
        yield Row(
            f"Pearson fits of {N_MODELS} models and the ceiling, {N_PEOPLE} participants × "
            f"{N_CONDITIONS} conditions: {N_SAMPLES:,} samples of the two-factor bootstrap",
            seconds,
            peak,
            f"rsatoolbox's `{name}` (scaled from {_TIMED_SAMPLES} samples)",
            peer,
            peer_peak,
            "20 times as fast",
            peer >= 20 * seconds,
        )

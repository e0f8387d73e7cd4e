"""Model fits, ceilings, weighted sums and the bootstrap, against rsatoolbox and slow loops."""

import numpy as np
import pandas as pd
import pytest
from rsatoolbox.inference import boot_noise_ceiling, eval_dual_bootstrap, evaluate
from rsatoolbox.model import ModelFixed, ModelWeighted, fit_regress_nn
from rsatoolbox.rdm import RDMs, compare
from scipy import stats
from scipy.spatial.distance import pdist, squareform

from bids_mva.methods.distatis.agreement import noise_ceiling, standardized
from bids_mva.methods.distatis.model_bootstrap import (
    bootstrap_fits,
    corrected_variances,
    errors_and_p,
    jackknife_fits,
)
from bids_mva.methods.distatis.model_comparison import (
    fit_weights,
    left_out_fits,
    residual_products,
)
from bids_mva.stats.resampling import bootstrap_counts

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PEERS = {
    "spearman": "spearman",
    "rho-a": "rho-a",
    "pearson": "corr",
    "whitened-cosine": "cosine_cov",
}


@pytest.fixture(scope="module")
def images(shared):
    """Eight judges' matrices, and three models, between the chosen ones of the 92 images."""
    folder = shared / "data" / "rdm-92images"
    paths = sorted(folder.glob("sub-judge0[1-8]/**/*_relmat.tsv"))
    matrices = np.array([pd.read_csv(path, sep="\t") for path in paths])
    kinds = pd.read_csv(folder / "sourcedata" / "conditions.tsv", sep="\t")

    def between(step):
        values = [squareform(own[::step, ::step], checks=False) for own in matrices]
        models = [pdist(kinds[[name]][::step]) for name in ("animate", "face", "artiObj")]
        return np.array(values), np.array(models)

    return between


@pytest.mark.parametrize("kind", PEERS)
def test_fits_and_ceilings_equal_rsatoolbox(images, kind):
    values, models = images(1)
    fits = standardized(values, kind) @ standardized(models, kind).T
    np.testing.assert_allclose(fits, compare(RDMs(values), RDMs(models), PEERS[kind]), atol=1e-10)
    expected = boot_noise_ceiling(RDMs(values), PEERS[kind])
    np.testing.assert_allclose(np.mean(noise_ceiling(values, kind), axis=1), expected, atol=1e-10)


@pytest.mark.parametrize(("kind", "step"), [("pearson", 1), ("whitened-cosine", 4)])
def test_weighted_sums_equal_rsatoolbox(images, kind, step):
    values, models = images(step)
    models = np.vstack([models, 3 - models[0] - models[1] ** 2 / 2])
    # The peer stops at an absolute tolerance, which rounding may never meet with long models.
    peer, expected = ModelWeighted("sum", RDMs(models / np.linalg.norm(models) / 10)), []
    for out, own in enumerate(values):
        weights = fit_regress_nn(peer, RDMs(np.delete(values, out, axis=0)), PEERS[kind])
        expected.append(compare(peer.predict_rdm(weights), RDMs(own), PEERS[kind]).item())
    found = left_out_fits(standardized(models, kind), standardized(values, kind), kind)
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_sum_of_ranks_is_scored_by_spearman(images):
    values, models = images(4)
    predicted, rows = standardized(models, "spearman"), standardized(values, "spearman")
    (weights,) = fit_weights(predicted, rows[1:].sum(axis=0, keepdims=True))
    expected = stats.spearmanr((weights[:, None] * predicted).sum(axis=0), values[0]).statistic
    assert left_out_fits(predicted, rows, "spearman")[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "step"), [("pearson", 1), ("spearman", 4), ("whitened-cosine", 4)]
)
def test_the_bootstrap_equals_rsatoolbox_on_its_samples(images, monkeypatch, kind, step):
    values, models = images(step)
    data, counts, draw = RDMs(values), [], evaluate.bootstrap_sample

    def recorded(*arguments, **named):
        sample, *picks = draw(*arguments, **named)
        sizes = (data.n_rdm, data.n_cond)
        counts.append([np.bincount(own, minlength=n) for own, n in zip(picks, sizes, strict=True)])
        return sample, *picks

    monkeypatch.setattr(evaluate, "bootstrap_sample", recorded)
    np.random.seed(0)  # noqa: NPY002
    fixed = [ModelFixed(str(number), own) for number, own in enumerate(models)]
    peer = eval_dual_bootstrap(fixed, data, PEERS[kind], N=8)
    drawn = bootstrap_fits(values, models, kind, *map(np.array, zip(*counts, strict=True)))
    fits, (first, second) = drawn[..., :-1], np.triu_indices(3, 1)
    for estimates, expected in (
        (fits, peer.model_var),
        (fits[..., first] - fits[..., second], peer.diff_var),
        (drawn[..., -1:] - fits, peer.noise_ceil_var[:, 0]),
    ):
        found = corrected_variances(estimates, data.n_rdm, data.n_cond)
        np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.parametrize("kind", PEERS)
def test_the_jackknife_equals_a_refit_without_each_condition(kind):
    rng = np.random.default_rng(0)
    values, models = rng.normal(1, 1, (5, 21)).round(1), rng.integers(0, 3, (2, 21)) * 1.0
    found = jackknife_fits(values, models, kind, 7)
    for out, row in zip([[], *range(7)], found, strict=True):
        kept = ~np.isin(np.triu_indices(7, 1), out).any(axis=0)
        fits = standardized(models[:, kept], kind) @ standardized(values[:, kept], kind).T
        lower, _ = noise_ceiling(values[:, kept], kind)
        np.testing.assert_allclose(row, [*fits.mean(axis=1), lower.mean()], atol=1e-12)


def test_a_fit_that_rests_on_one_condition_does_not_speak_for_others():
    rng = np.random.default_rng(0)
    features = np.column_stack([np.arange(16) == 0, np.arange(16) % 2])
    models = np.array([pdist(own[:, None]) for own in features.T])
    values = [3, 1] @ models + rng.normal(0, 0.3, (10, 120))
    counts = bootstrap_counts(10, 200, rng), bootstrap_counts(16, 200, rng)
    drawn = bootstrap_fits(values, models, "pearson", *counts)
    jackknifed = jackknife_fits(values, models, "pearson", 16)
    assert jackknifed[0, 0] > 0.8
    assert errors_and_p(drawn, jackknifed, np.eye(3)[:1], 10, sides=1)[1].item() > 0.1


def test_only_a_model_that_fits_is_taken_from_the_residuals():
    rng = np.random.default_rng(0)
    model = standardized(rng.normal(size=(1, 15)), "pearson")
    rows = rng.uniform(1, 2, (4, 1)) * model
    assert not residual_products(model, rows).any()
    np.testing.assert_allclose(residual_products(-model, rows), rows @ rows.T)

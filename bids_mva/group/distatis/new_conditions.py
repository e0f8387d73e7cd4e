"""Tests of models that speak for new conditions too, from the two-factor bootstrap."""

import numpy as np

from bids_mva.group.distatis.model_comparisons import Columns
from bids_mva.group.distatis.plan import DistatisPlan
from bids_mva.group.distatis.samples import RoiSample
from bids_mva.group.model_matrices import ModelSet
from bids_mva.methods.distatis.agreement import Correlation, fair_to_ties
from bids_mva.methods.distatis.model_bootstrap import (
    bootstrap_fits,
    errors_and_p,
    jackknife_fits,
)
from bids_mva.methods.workers import Workers
from bids_mva.stats.corrections import holm
from bids_mva.stats.resampling import bootstrap_counts

FEWEST_CONDITIONS = 10
FEWEST_SAMPLES = 100


def why_not(plan: DistatisPlan, models: ModelSet) -> str | None:
    if not models.names:
        return "there is no model. Give --distatis-models or --condition-table."
    if plan.by_run:
        return "it resamples participants too, and there is one."
    if len(plan.conditions) < FEWEST_CONDITIONS:
        return (
            f"a bootstrap needs {FEWEST_CONDITIONS} conditions to speak for new ones, and there "
            f"are {len(plan.conditions)}."
        )
    if plan.settings.n_bootstraps < FEWEST_SAMPLES:
        return f"it needs --n-bootstraps {FEWEST_SAMPLES} or more."
    return None


def add_columns(
    tables: dict[str, list[Columns]],
    plan: DistatisPlan,
    models: ModelSet,
    samples: list[RoiSample],
    workers: Workers,
) -> None:
    """Add the standard error and its t test to each ROI's columns of ``tables``.

    What is not shown for these conditions is not claimed for new ones: a p value is never below
    that of the sign flips, which allow for the design, and it is withheld where theirs is.
    """
    shared, values = (plan, models.values, "modelpairs" in tables), [s.values for s in samples]
    found = list(workers.map(_test_roi, shared, values, "DISTATIS: bootstrap of models"))
    for name in found[0]:
        errors, alone = np.array([own[name] for own in found]).swapaxes(0, 1)
        corrected = holm(alone.ravel()).reshape(alone.shape)
        for columns, error, p, p_fwe in zip(tables[name], errors, alone, corrected, strict=True):
            columns["se_conditions"] = error
            columns["p_conditions"] = np.maximum(p, columns["p"])
            columns["p_fwe_conditions"] = np.maximum(p_fwe, columns["p_fwe"])


def _test_roi(
    shared: tuple[DistatisPlan, np.ndarray, bool], values: np.ndarray
) -> dict[str, np.ndarray]:
    """Each table's standard errors and p values: (2, rows)."""
    plan, models, has_pairs = shared
    n, k, rng = len(values), len(plan.conditions), plan.rng("new conditions")
    conditions = bootstrap_counts(k, plan.settings.n_bootstraps, rng)
    people = bootstrap_counts(n, plan.settings.n_bootstraps, rng)

    def resampled(kind: Correlation) -> tuple[np.ndarray, np.ndarray]:
        drawn = bootstrap_fits(values, models, kind, people, conditions)
        return drawn, jackknife_fits(values, models, kind, k)

    kind = plan.settings.correlation
    fits, fair = resampled(kind), fair_to_ties(kind, models)
    compared = fits if fair == kind else resampled(fair)
    each, ceiling = np.split(np.eye(len(models) + 1), [-1])
    found = {
        "models": errors_and_p(*fits, each, n, sides=1),
        "modelceilings": errors_and_p(*compared, ceiling - each, n, sides=1),
    }
    if has_pairs:  # a model at a time, as all pairs of all samples would fill the memory
        contrasts = [own - each[at + 1 :] for at, own in enumerate(each[:-1])]
        found["modelpairs"] = np.hstack(
            [errors_and_p(*compared, own, n, sides=2) for own in contrasts]
        )
    if plan.settings.correlation == "whitened-cosine":  # positive wherever conditions differ at all
        found["models"][1] = errors_and_p(*resampled("pearson"), each, n, sides=1)[1]
    return found

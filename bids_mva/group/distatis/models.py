"""Models of the distances: their fit to each participant, and their place on the maps."""

from typing import Any

import numpy as np

from bids_mva.errors import listing
from bids_mva.group.distatis import new_conditions
from bids_mva.group.distatis.maps import CompromiseFit, products_of, projected_columns
from bids_mva.group.distatis.model_comparisons import Columns, compare_models
from bids_mva.group.distatis.plan import DistatisPlan
from bids_mva.group.distatis.reliability import ceilings
from bids_mva.group.distatis.samples import RoiSample, scaling_bends_distances
from bids_mva.group.distatis.tables import WITHHELD, Collector
from bids_mva.group.distatis.units import FlippedUnits
from bids_mva.group.frames import dimension_columns
from bids_mva.group.model_matrices import ModelSet, gather_models
from bids_mva.inputs.condition_table import read_condition_table
from bids_mva.methods.distatis import compromise
from bids_mva.methods.distatis.agreement import fair_to_ties, standardized
from bids_mva.methods.distatis.model_comparison import fit_weights
from bids_mva.methods.workers import Workers
from bids_mva.stats.corrections import Tally
from bids_mva.stats.flips import flip_sums
from bids_mva.stats.outcome import Outcome
from bids_mva.stats.resampling import batches, label_permutations

_CELLS_IN_A_BATCH = 1_000_000


def read_models(plan: DistatisPlan, warnings: list[str]) -> ModelSet:
    given, conditions = plan.settings.condition_table, plan.conditions
    table = None if given is None else read_condition_table(given, conditions)
    models = gather_models(plan.settings.models, "--distatis-models", table, conditions, warnings)
    warnings += _twins(plan, models) if len(models.names) > 1 else []
    return models


def add_models(
    collector: Collector,
    plan: DistatisPlan,
    models: ModelSet,
    samples: list[RoiSample],
    fits: list[CompromiseFit],
    workers: Workers,
) -> None:
    if plan.settings.new_conditions and (reason := new_conditions.why_not(plan, models)):
        collector.warn([f"--distatis-new-conditions had no effect: {reason}"])
    if not models.names:
        return
    tables = model_tables(collector, plan, models, samples, workers)
    _add_places(collector, plan, models, samples, fits, tables["models"])
    for name, of_rois in tables.items():
        for sample, columns in zip(samples, of_rois, strict=True):
            collector.add(name, sample.roi, **columns)


def model_tables(
    collector: Collector,
    plan: DistatisPlan,
    models: ModelSet,
    samples: list[RoiSample],
    workers: Workers,
) -> dict[str, list[Columns]]:
    """All that needs no map: each table's columns for each ROI. ``collector`` gets the warnings."""
    kind, names = plan.settings.correlation, models.names
    predicted = standardized(models.values, kind)
    measured = [standardized(sample.participant_values, kind) for sample in samples]
    p_values: list[Columns] = [WITHHELD] * len(samples)
    if plan.tests_models:
        outcome = _test(plan, models, samples, measured)
        p_values = outcome.split([len(names)] * len(samples))
        collector.add_test("models", outcome, "models and ROIs", "the test of a model")
    tables: dict[str, list[Columns]] = {"modelfits": [], "models": []}
    bounds = [ceilings(plan, sample) for sample in samples]
    for sample, rows, ceiling, columns in zip(samples, measured, bounds, p_values, strict=True):
        correlations = rows @ predicted.T
        tables["modelfits"].append(
            {
                "participant_id": np.repeat(list(sample.measured), len(names)),
                "model": names * len(rows),
                "correlation": correlations.ravel(),
            }
        )
        means = {name: bound.mean() for name, bound in ceiling.items()}
        own = {"model": names, "correlation": correlations.mean(axis=0), **means, **columns}
        if len(names) > 1:
            (weights,) = fit_weights(predicted, rows.sum(axis=0, keepdims=True))
            own["weight"] = weights / (weights.sum() or 1.0)
        tables["models"].append(own)
    if fair_to_ties(kind, models.values) != kind:
        _add_rho_a(tables, models, samples)
    tables |= compare_models(collector, plan, models, samples)
    if _bootstraps(plan, models):
        new_conditions.add_columns(tables, plan, models, samples, workers)
    return tables


def summary(
    plan: DistatisPlan, models: ModelSet, tests: dict[str, dict[str, Any]]
) -> dict[str, Any]:
    keys = {
        "ModelTest": "models",
        "ModelPairTest": "modelpairs",
        "ModelCeilingTest": "modelceilings",
    }
    return {
        "Models": dict(zip(models.names, models.sources, strict=True)),
        **{key: tests.get(table, {}).get("Methods") for key, table in keys.items()},
        "ModelBootstraps": _bootstraps(plan, models),
    }


def _add_rho_a(
    tables: dict[str, list[Columns]], models: ModelSet, samples: list[RoiSample]
) -> None:
    """Beside Spearman's correlations, the fits by which models with ties are compared."""
    predicted = standardized(models.values, "rho-a")
    for sample, each, means in zip(samples, tables["modelfits"], tables["models"], strict=True):
        fits = standardized(sample.participant_values, "rho-a") @ predicted.T
        each["rho_a"], means["rho_a"] = fits.ravel(), fits.mean(axis=0)


def _twins(plan: DistatisPlan, models: ModelSet) -> list[str]:
    predicted = standardized(models.values, plan.settings.correlation)
    alike = np.argwhere(np.triu(predicted @ predicted.T > 1 - compromise.ROUNDING, 1))
    if not len(alike):
        return []
    pairs = [f"{models.names[first]} = {models.names[second]}" for first, second in alike]
    return [
        f"Some models predict the same distances ({listing(pairs)}), so no data can tell them "
        "apart, and a weighted sum may use either."
    ]


def _bootstraps(plan: DistatisPlan, models: ModelSet) -> int:
    applies = plan.settings.new_conditions and not new_conditions.why_not(plan, models)
    return plan.settings.n_bootstraps if applies else 0


def _add_places(
    collector: Collector,
    plan: DistatisPlan,
    models: ModelSet,
    samples: list[RoiSample],
    fits: list[CompromiseFit],
    of_rois: list[Columns],
) -> None:
    """Add the models' conditions on the compromise's map, and their RV map to ``of_rois``."""
    names, products = models.names, products_of(plan, models.values)
    matrices = compromise.pair_matrices(models.values, len(plan.conditions))
    shapes = standardized(models.values, "whitened-cosine")
    for sample, fit, columns in zip(samples, fits, of_rois, strict=True):
        roi = sample.roi
        columns["rv"] = shapes @ compromise.unit_rows(sample.shapes.mean(axis=0))
        columns |= dimension_columns(fit.place(products))
        if len(fit.map.eigenvalues):
            # A model has no unit, so it is drawn with the compromise's first eigenvalue.
            sized = compromise.cross_products(matrices, "mfa", plan.masses) * fit.map.eigenvalues[0]
            collector.add(
                "modelscores", roi, **projected_columns(plan, fit, sized, {"model": names})
            )


def _test(
    plan: DistatisPlan, models: ModelSet, samples: list[RoiSample], measured: list[np.ndarray]
) -> Outcome:
    """The test of each ROI and model, from the participants' standardized distances.

    Where errors are skewed and unequal, a correlation does not average zero on noise. The
    covariance does, so it is tested; a model must also correlate positively to count.
    A cosine is positive wherever conditions differ at all, so Pearson's test stands in for it.
    """
    kind = plan.settings.correlation
    if kind == "whitened-cosine":
        kind = "pearson"
        measured = [standardized(sample.participant_values, kind) for sample in samples]
    predicted = standardized(models.values, kind)
    if not plan.allows_for_design and plan.by_run:
        return _relabel(plan, predicted, np.concatenate(measured))
    if not plan.allows_for_design:
        units = FlippedUnits.participants(plan, samples)
        statistic = "each model's mean correlation with the distances"
        if plan.evenness != "uneven" and any(sample.is_rescaled for sample in samples):
            measured = [standardized(sample.compared_values, kind) for sample in samples]
            statistic += ", with each voxel's scale shrunk towards the median voxel's,"
        fits = units.stacked(samples, [rows @ predicted.T for rows in measured])
        return flip_sums(fits, units.flips, statistic)
    units = FlippedUnits.of_distances(plan, samples)
    distances = [units.unbiased_distances(sample) for sample in samples]
    statistic = "each model's covariance with the crossnobis distances"
    if units.are_runs:
        statistic += ", as the runs' jackknife values,"
    elif scaling_bends_distances(samples):
        distances = [sample.compared_values for sample in samples]
        statistic += ", with one scale for all voxels,"
    covariances = [_deviations(of_roi) @ predicted.T for of_roi in distances]
    outcome = flip_sums(units.stacked(samples, covariances), units.flips, statistic)
    against = np.concatenate([predicted @ rows.mean(axis=0) for rows in measured]) <= 0
    return outcome.unless(against, "the model's mean correlation was not positive")


def _deviations(distances: np.ndarray) -> np.ndarray:
    """Each unit's ``distances`` (units, pairs) less their mean, on one scale for the whole ROI."""
    deviations = distances - distances.mean(axis=1, keepdims=True)
    return deviations / (np.linalg.norm(deviations) or 1.0)


def _relabel(plan: DistatisPlan, predicted: np.ndarray, measured: np.ndarray) -> Outcome:
    """One participant's test: relabel the models' conditions. ``measured`` is (ROIs, pairs)."""
    k = len(plan.conditions)
    orders = label_permutations(np.arange(k), plan.settings.n_permutations, plan.rng("models")).rows
    matrices, (first, second) = compromise.pair_matrices(predicted, k), np.triu_indices(k, 1)
    tally = Tally((measured @ predicted.T).ravel())
    for batch in batches(len(orders), max(1, _CELLS_IN_A_BATCH // predicted.size)):
        relabelled = matrices[:, orders[batch][:, first], orders[batch][:, second]]
        null = (relabelled @ measured.T).transpose(1, 2, 0)
        tally.add(null.reshape(len(null), -1))
    family, n_draws = tally.family(), len(orders) - 1
    return Outcome(
        family.p,
        family.p_fwe,
        1 / len(orders),
        n_draws,
        "new runs of this participant",
        "each model's correlation with the distances",
        f"relabelling the model's conditions ({n_draws:,} draws; Nili et al., 2014)",
    )

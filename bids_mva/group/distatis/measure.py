"""One participant's distances in each ROI."""

from dataclasses import dataclass, field, replace

import numpy as np

from bids_mva.derivatives.participant import Observations, Participant
from bids_mva.group.distatis.plan import DistatisPlan
from bids_mva.group.scaling import noise_scaled, scales_by_own_size
from bids_mva.methods.distatis import distances, dprime
from bids_mva.methods.distatis.compromise import pair_values
from bids_mva.methods.distatis.crossnobis import RunParts, RunProducts, run_products
from bids_mva.methods.patterns import Patterns
from bids_mva.methods.split_half import HALVES, mean_of_filled, split_matrices, split_runs

_DIRECTIONS = ("odd-to-even", "even-to-odd")


@dataclass(frozen=True)
class MeasuredDistances:
    """Distances as values for the pairs of conditions, NaN where there is none.

    ``halves`` (2, pairs) come from the odd and the even runs, with the distance ``halves_from``.
    ``runs`` holds the single matrices where those are mapped, ``run_parts`` is filled where runs
    may be the unit, and ``half_samples`` (matrices, pairs) for the published d′.
    ``noise`` names the noise model of crossnobis.
    ``covariance`` (K, K) and ``strata`` (K,) tell the RV tests how the design shapes the errors.
    With d′, ``crossnobis`` is what pairs and models are tested on, and ``row_variances`` (K,) shows
    how noisy each condition's rows are.
    ``noise_variance`` is that of a crossnobis distance on noise, up to a factor. ``rescaled`` are
    the distances of imported effects on a scale that holds less signal than each voxel's own.
    """

    values: np.ndarray
    halves: np.ndarray
    halves_from: str
    runs: dict[str, np.ndarray] = field(default_factory=dict)
    run_parts: RunParts | None = None
    covariance: np.ndarray | None = None
    strata: np.ndarray | None = None
    crossnobis: np.ndarray | None = None
    row_variances: np.ndarray | None = None
    half_samples: np.ndarray | None = None
    noise: str | None = None
    noise_variance: float | None = None
    rescaled: np.ndarray | None = None


def measure(plan: DistatisPlan, person: Participant) -> dict[str, MeasuredDistances]:
    """The distances in each of the participant's ROIs; the participant has every condition."""
    person = person.select(conditions=plan.conditions)
    if plan.distance == "supplied":
        found = {roi: person.distances(roi) for roi in person.rois}
        return {roi: _supplied(plan, person, runs) for roi, runs in found.items() if runs}
    raw, scaled = person.patterns(), _scaled(plan, person)
    by_roi = {roi: person.roi_features(roi) for roi in person.rois}
    if not plan.cross_validated:
        measured = {roi: _of_means(plan, person, scaled.columns(at)) for roi, at in by_roi.items()}
        if plan.evenness != "uneven" and _scales(plan) and scales_by_own_size(person):
            # With few rows, a voxel's own root mean square would remove much of its effect.
            shrunk = replace(raw, values=raw.without_run_means().values / person.noise_level())
            for roi, at in by_roi.items():
                values = _distance_of_means(plan, plan.distance, shrunk.columns(at))
                measured[roi] = replace(measured[roi], rescaled=values)
        return measured
    if plan.distance == "crossnobis":
        measured = {roi: _crossnobis(plan, person, raw, scaled, roi) for roi in person.rois}
    else:
        rows = _scaled(plan, person, plan.observations)
        measured = {
            roi: _dprime(plan, person, rows.columns(at), scaled.columns(at))
            for roi, at in by_roi.items()
        }
    if by_roi and not plan.by_run and _scales(plan) and scales_by_own_size(person):
        # A voxel's own root mean square shrinks the strongest dimensions most, and more so where
        # there is less noise. That would pass for a difference between ROIs or groups, or
        # for a true model's shortfall.
        variance = np.mean(raw.columns(person.features()).without_run_means().values ** 2) or 1
        for roi, at in by_roi.items():
            distances = run_products(raw.columns(at), plan.conditions).crossnobis()
            measured[roi] = replace(measured[roi], rescaled=np.nan_to_num(distances) / variance)
    return measured


def _supplied(
    plan: DistatisPlan, person: Participant, matrices: dict[int, np.ndarray]
) -> MeasuredDistances:
    values = pair_values(np.array(list(matrices.values()), dtype=np.float64))
    # A matrix of zeros stands for a failed measurement, so it must not dilute the others.
    usable = (np.nan_to_num(values) != 0).any(axis=1)
    counted = values[usable] if usable.any() else values
    halves = split_matrices(counted)
    names = [person.runs[run].name for run in matrices]
    runs = dict(zip(names, values, strict=True)) if plan.by_run or plan.maps_each else {}
    return MeasuredDistances(mean_of_filled(counted), halves, "supplied", runs)


def _crossnobis(
    plan: DistatisPlan, person: Participant, raw: Patterns, scaled: Patterns, roi: str
) -> MeasuredDistances:
    """Without a covariance from residuals, each voxel is only divided by its noise level.

    A covariance of the patterns themselves holds the signal, and would even out the distances.
    """
    columns = person.roi_features(roi)
    scaled = scaled.columns(columns)
    noise = person.noise_covariance(roi) if _scales(plan) else None
    patterns = scaled if noise is None else raw.columns(columns)
    products = run_products(patterns, plan.conditions, noise)
    halves = np.array([products.of_runs(half).crossnobis() for half in HALVES])
    noise_model = "residuals" if noise else "diagonal" if _scales(plan) else "none"
    measured = MeasuredDistances(products.crossnobis(), halves, "crossnobis", noise=noise_model)
    if np.isnan(halves).any():
        measured = _with_euclidean_halves(plan, measured, scaled)
    if plan.by_run or plan.maps_each:
        measured = replace(measured, runs=_by_name(person, patterns, products.by_run()))
    return _with_errors(plan, measured, products, len(columns))


def _of_means(plan: DistatisPlan, person: Participant, patterns: Patterns) -> MeasuredDistances:
    values = _distance_of_means(plan, plan.distance, patterns)
    measured = MeasuredDistances(
        values, _halves_of_means(plan, plan.distance, patterns), plan.distance
    )
    if not plan.by_run and not plan.maps_each:
        return measured
    each_run = [patterns.rows(patterns.runs == run) for run in np.unique(patterns.runs)]
    by_run = np.array([_distance_of_means(plan, plan.distance, rows) for rows in each_run])
    return replace(measured, runs=_by_name(person, patterns, by_run))


def _dprime(
    plan: DistatisPlan, person: Participant, rows: Patterns, betas: Patterns
) -> MeasuredDistances:
    def classified(patterns: Patterns) -> list[dprime.Answers]:
        return dprime.classify_halves(patterns, plan.conditions, plan.classifier)

    def mean_dprime(answers: list[dprime.Answers]) -> np.ndarray:
        return np.mean([half.dprime() for half in answers], axis=0)

    answers = classified(rows)
    halves = np.array([mean_dprime(classified(half)) for half in split_runs(rows)])
    measured = MeasuredDistances(mean_dprime(answers), halves, "dprime")
    if np.isnan(halves).any():
        measured = _with_euclidean_halves(plan, measured, betas)
    directions = [half.dprime() for half in answers]
    if plan.n_half_samples:
        rng = plan.rng("halves", "sub-" + person.id.removeprefix("sub-"))
        samples = (classified(dprime.half_sample(rows, rng)) for _ in range(plan.n_half_samples))
        matrices = np.array([half.dprime() for sample in samples for half in sample])
        values = measured.values if plan.by_run else matrices.mean(axis=0)
        measured = replace(measured, values=values, half_samples=matrices)
        directions = [matrices[half].mean(axis=0) for half in HALVES]
    if np.isnan(measured.values).any():
        return measured
    products = run_products(betas, plan.conditions)
    measured = replace(measured, row_variances=dprime.row_variances(rows, plan.conditions))
    if plan.by_run:
        measured = replace(measured, runs=_by_name(person, rows, dprime.dprime_by_run(answers)))
    else:
        runs = dict(zip(_DIRECTIONS, directions, strict=True)) if plan.maps_each else {}
        measured = replace(measured, runs=runs, crossnobis=np.nan_to_num(products.crossnobis()))
    return _with_errors(plan, measured, products, betas.values.shape[1])


def _with_errors(
    plan: DistatisPlan, measured: MeasuredDistances, products: RunProducts, n_voxels: int
) -> MeasuredDistances:
    """With what the tests need to know of the errors."""
    if plan.keeps_runs:
        measured = replace(measured, run_parts=products.parts())
    if plan.by_run:
        return measured
    return replace(
        measured,
        covariance=products.chance_covariance(),
        strata=products.strata(),
        noise_variance=products.mean_square() ** 2 / n_voxels,
    )


def _with_euclidean_halves(
    plan: DistatisPlan, measured: MeasuredDistances, patterns: Patterns
) -> MeasuredDistances:
    """For a participant whose halves have too few runs to be cross-validated."""
    halves = _halves_of_means(plan, "euclidean", patterns)
    return replace(measured, halves=halves, halves_from="euclidean")


def _halves_of_means(plan: DistatisPlan, distance: str, patterns: Patterns) -> np.ndarray:
    return np.array([_distance_of_means(plan, distance, half) for half in split_runs(patterns)])


def _distance_of_means(plan: DistatisPlan, distance: str, patterns: Patterns) -> np.ndarray:
    fit_runs = _scales(plan) or distance == "euclidean"
    means = distances.condition_means(patterns, plan.conditions, fit_runs)
    if distance == "euclidean":
        return distances.squared_euclidean(means)
    return distances.correlation_distance(means)


def _by_name(person: Participant, patterns: Patterns, values: np.ndarray) -> dict[str, np.ndarray]:
    names = [person.runs[run].name for run in np.unique(patterns.runs)]
    return dict(zip(names, values, strict=True))


def _scales(plan: DistatisPlan) -> bool:
    return plan.settings.noise_scaling == "auto"


def _scaled(
    plan: DistatisPlan, person: Participant, observations: Observations = "runs"
) -> Patterns:
    return noise_scaled(person, observations) if _scales(plan) else person.patterns(observations)

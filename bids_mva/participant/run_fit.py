"""Fits one run's series, and keeps what the maps and the group level need of it."""

from dataclasses import dataclass, replace

import numpy as np

from bids_mva.errors import DataError
from bids_mva.methods import glm
from bids_mva.methods.patterns import BlockStatistics
from bids_mva.participant.design import RunDesign
from bids_mva.settings.participant import ParticipantSettings
from bids_mva.stats.resampling import batches

# Scanner data have a mean of tens of standard deviations; denoised data, of about none.
_LEAST_BASELINE_IN_SD = 3.0


@dataclass(frozen=True)
class RunFit:
    """``fit``, ``mean`` and ``usable`` cover the brain mask, and the rest only the ROIs.

    ``scan_blocks`` holds, for each of ``scans``, the index of its block in the design.
    ``with_parametric`` is ``fit`` with further betas, for the design's parametric regressors.
    """

    fit: glm.GlmFit
    mean: np.ndarray
    usable: np.ndarray
    has_baseline: bool
    in_percent: bool
    blocks: BlockStatistics
    residuals: np.ndarray
    trials: np.ndarray | None
    scans: np.ndarray | None
    scan_blocks: np.ndarray
    with_parametric: glm.GlmFit


def fit_run(
    source: str,
    series: np.ndarray,
    design: RunDesign,
    roi_columns: np.ndarray,
    residual_columns: np.ndarray,
    settings: ParticipantSettings,
) -> RunFit:
    """Fit ``series`` (kept frames, voxels), which is scaled in place."""
    mean, usable, has_baseline = _scale(source, series, settings.signal_scaling)
    in_percent = has_baseline and settings.signal_scaling != "none"
    fit, with_parametric = _fit_glm(series, design, settings.noise_model == "ar1")
    usable &= fit.dispersion > 0
    basis = glm.orthonormal_basis(np.hstack([design.regressors, design.nuisance]))
    residuals = glm.residual_series(series[:, residual_columns], basis)

    if len(roi_columns) < series.shape[1]:
        series = series[:, roi_columns]
    blocks, nuisance = design.blocks, design.unit_nuisance
    statistics = BlockStatistics(
        blocks.conditions,
        blocks.regressors.T @ blocks.regressors,
        *glm.cleaned_products(series, blocks.regressors, nuisance),
        dof=len(nuisance) - nuisance.shape[1],
    )
    trials = scans = None
    if design.trials is not None:
        products, _ = glm.cleaned_products(series, design.trials.regressors, nuisance)
        trials = (design.trials.solver @ products).astype(np.float32)
    times = design.frames.times[design.kept]
    starts, ends = blocks.spans[:, :1] + settings.scan_delay, blocks.spans[:, 1:]
    scan_blocks, frames = np.nonzero((times >= starts) & (times < ends))
    if "scans" in settings.keep:
        scans = glm.residual_series(series, nuisance)[frames]
    return RunFit(
        fit,
        mean,
        usable,
        has_baseline,
        in_percent,
        statistics,
        residuals,
        trials,
        scans,
        scan_blocks,
        with_parametric,
    )


def _fit_glm(series: np.ndarray, design: RunDesign, ar1: bool) -> tuple[glm.GlmFit, glm.GlmFit]:
    if not design.parametric:
        fit = glm.fit_glm(series, design.regressors, design.nuisance, ar1)
        return fit, fit
    columns, n = list(design.parametric.values()), len(design.conditions)
    regressors = np.hstack([design.regressors, design.nuisance[:, columns]])
    full = glm.fit_glm(series, regressors, np.delete(design.nuisance, columns, axis=1), ar1)
    return replace(full, betas=full.betas[:n], covariances=full.covariances[:, :n, :n]), full


def _scale(source: str, series: np.ndarray, scaling: str) -> tuple[np.ndarray, np.ndarray, bool]:
    """Centre and scale each voxel, and zero those that cannot be fitted."""
    mean, sd = np.empty((2, series.shape[1]))
    with np.errstate(invalid="ignore", over="ignore"):
        for tile in batches(series.shape[1], 2048):
            values = series[:, tile]
            mean[tile] = values.mean(axis=0, dtype=np.float64)
            constant = (values == values[0]).all(axis=0)
            values -= mean[tile].astype(np.float32)
            sd[tile] = np.sqrt(np.einsum("tv,tv->v", values, values) / len(values)) * ~constant
    usable = np.isfinite(sd) & (sd > 0)
    if not usable.any():
        raise DataError(f"{source}: every voxel in the mask is constant or NaN. Check the image.")
    has_baseline = np.quantile(mean[usable] / sd[usable], 0.9) > _LEAST_BASELINE_IN_SD
    if scaling == "percent" and not has_baseline:
        raise DataError(
            f"{source} has a mean near 0, so percent signal change is undefined. "
            "Use --signal-scaling none."
        )
    in_percent = bool(has_baseline) and scaling != "none"
    if in_percent:
        usable &= mean > 0
    series[:, ~usable] = 0
    if in_percent:
        series *= (100 / np.where(usable, mean, 1)).astype(np.float32)
    return np.nan_to_num(mean, posinf=0, neginf=0), usable, bool(has_baseline)

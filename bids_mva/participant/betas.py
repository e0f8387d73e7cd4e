"""The participant level from another tool's betas or t maps."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from bids_mva.derivatives.files import OutputFile
from bids_mva.derivatives.participant import Participant, pattern_arrays, roi_arrays
from bids_mva.inputs.betas_table import ListedBeta
from bids_mva.inputs.geometry import Geometry, Surface, spread
from bids_mva.inputs.rois import Rois
from bids_mva.inputs.sampling import check_series
from bids_mva.methods.patterns import Patterns
from bids_mva.participant.beta_maps import Maps, find_maps, read_maps, sidecars_of
from bids_mva.participant.features import select_features
from bids_mva.participant.functional_rois import (
    Localizer,
    check_contrasts,
    check_independent,
    functional_plan,
    localizer_request,
    with_functional_rois,
)
from bids_mva.participant.job import Fitted, Job, Request, roi_plan
from bids_mva.participant.maps import MapWriter
from bids_mva.participant.roi_record import anatomy_arrays, roi_entries


def prepare(request: Request) -> Job:
    maps = find_maps(request)
    geometry = maps.trials[0].image.geometry
    rois = request.find_rois([run[0].file for run in maps.runs], geometry)
    _check_grids(request, maps, maps, rois)
    request.check_conditions(maps.conditions)
    sources = [*_images(maps), *rois.sources, *_sidecars(request, maps)]
    labels = [*_labels(request, maps), *rois.labels]
    if isinstance(geometry, Surface) and maps.trials[0].image.paths[0].suffix != ".gii":
        labels.append(["on a surface"])  # so that a fit that took it for a volume is replaced
    if any(isinstance(file, ListedBeta) and isinstance(file.volume, int) for file in maps.files):
        counting = "The numbers in the column 'volume' of --betas-table count from 0."
        rois = replace(rois, assumptions=[*rois.assumptions, counting])
    localizer = None
    if request.functional_rois:
        own = localizer_request(request)
        its_maps = find_maps(own)
        _check_grids(request, its_maps, maps, rois)
        localizer = _localizer(own, its_maps, maps)
        sources += localizer.sources
        labels += _labels(own, its_maps)
    has_trials = len(maps.trials) > len(maps.every)
    plan = {
        "runs": [request.run(run[0].file).name for run in maps.runs],
        "maps": [f"stat-{maps.statistic}", *[f"{len(maps.trials)} trials"] * has_trials],
        "conditions": maps.conditions,
        **roi_plan(rois),
        **functional_plan(request, localizer, rois),
    }
    fit = partial(_fit, request, maps, rois, localizer)
    return Job(plan, maps.named, sources, {"stat": maps.statistic}, fit, labels)


def _check_grids(request: Request, maps: Maps, analysed: Maps, rois: Rois) -> None:
    geometry, fwhm = analysed.trials[0].image.geometry, request.settings.participant.smoothing_fwhm
    images = {t.image.paths: (found.file, t.image) for found in maps.every for t in found.trials}
    for _, image in images.values():
        check_series(image, geometry, len(rois.brain), fwhm)
    grids = [(replace(f, path=image.paths[0]), image.geometry) for f, image in images.values()]
    request.check_grids([(analysed.every[0].file, geometry), *grids])


def _lists_volumes(maps: Maps) -> bool:
    return any(isinstance(file, ListedBeta) and file.volume is not None for file in maps.files)


def _images(maps: Maps) -> list[Path]:
    paths = [path for found in maps.every for path in found.paths]
    return list(dict.fromkeys(paths)) if _lists_volumes(maps) else paths


def _sidecars(request: Request, maps: Maps) -> list[Path]:
    return [path for file in maps.files for path in sidecars_of(request, file)]


def _labels(request: Request, maps: Maps) -> list[Sequence[str]]:
    """What each of ``_images`` stands for, or each volume of them."""
    order = {path: number for number, path in enumerate(_images(maps))}
    by_volume = _lists_volumes(maps) or any(
        len({t.image.paths for t in f.trials}) > 1 for f in maps.every
    )
    return [
        (
            request.run(found.file).name,
            found.condition,
            *(f"{order[t.image.paths[0]]}:{t.volume}" for t in found.trials if by_volume),
        )
        for found in maps.every
    ]


def _localizer(request: Request, maps: Maps, analysed: Maps) -> Localizer:
    """``request`` and ``maps`` are the localiser's."""
    check_contrasts(request, maps.conditions, set(maps.named))
    check_independent(*([(t.image.paths[0], t.volume) for t in m.trials] for m in (analysed, maps)))
    runs = [request.run(run[0].file).name for run in maps.runs]
    responses = partial(_responses, request, maps, analysed.trials[0].image.geometry)
    return Localizer(runs, [*_images(maps), *_sidecars(request, maps)], maps.statistic, responses)


def _responses(
    request: Request, maps: Maps, geometry: Geometry, positions: np.ndarray
) -> dict[str, np.ndarray]:
    fwhm = request.settings.participant.smoothing_fwhm
    patterns, _ = read_maps(maps, geometry, positions, np.arange(0), fwhm)
    usable = _usable(patterns)
    patterns = replace(patterns, values=np.where(usable, patterns.values, np.nan))
    return {
        name: _over_runs(patterns, maps.statistic, weights)
        for name, weights in request.contrasts.items()
    }


def _usable(patterns: Patterns) -> np.ndarray:
    runs = (patterns.values[patterns.runs == run] for run in np.unique(patterns.runs))
    return np.all([np.isfinite(run).all(axis=0) & run.any(axis=0) for run in runs], axis=0)


def _fit(request: Request, maps: Maps, rois: Rois, localizer: Localizer | None) -> Fitted:
    person, statistic = request.subject.id, maps.statistic
    geometry, fwhm = maps.trials[0].image.geometry, request.settings.participant.smoothing_fwhm
    warnings: list[str] = []
    rois, selection = with_functional_rois(request, localizer, rois, warnings)
    in_rois = np.isin(rois.brain, np.concatenate(list(rois.regions.values())))
    has_trials = len(maps.trials) > len(maps.every)
    patterns, trials = read_maps(
        maps, geometry, rois.brain, np.flatnonzero(in_rois & has_trials), fwhm
    )
    usable = _usable(patterns)
    patterns, mask = patterns.columns(usable), rois.brain[usable]

    if n_lost := np.sum(in_rois & ~usable):
        warnings.append(
            f"{person}: {n_lost} of {in_rois.sum()} ROI voxels are NaN, or 0 in all maps of some "
            "run, and are left out."
        )
    positions, columns = select_features(
        person, rois.regions, spread(usable, rois.brain, geometry), warnings
    )
    in_features = np.searchsorted(mask, positions)
    arrays = roi_arrays(positions, columns) | pattern_arrays("runs", patterns.columns(in_features))
    if has_trials:
        arrays |= pattern_arrays("trials", trials.columns(usable[in_rois]))
    arrays["background"] = spread(np.ones(len(mask), np.float32), mask, geometry)
    arrays |= anatomy_arrays(rois, warnings)
    contrasts = tuple(request.contrasts) if statistic in ("t", "z") else ()
    for number, name in enumerate(contrasts):
        arrays[f"contrast/{number}/t"] = _over_runs(patterns, statistic, request.contrasts[name])[
            in_features
        ]
        arrays[f"contrast/{number}/dof"] = np.array(np.inf)
    participant = Participant(
        person,
        "betas",
        statistic,
        tuple(request.run(run[0].file) for run in maps.runs),
        tuple(maps.conditions),
        tuple(columns),
        geometry,
        arrays,
        request.entities,
        contrasts,
        warnings=tuple(warnings),
    )
    writer = MapWriter(request, participant, geometry, mask, {"Units": "those of the source"})
    about = {**writer.about, **roi_entries(rois), **selection}
    return Fitted(participant, _files(writer, patterns, maps, rois), about)


def _over_runs(patterns: Patterns, statistic: str, weights: Mapping[str, float]) -> np.ndarray:
    """A weighted sum of the conditions' means. That of t or z maps, taken as independent, is
    brought back to unit variance."""
    counts = (patterns.conditions[:, None] == patterns.conditions).sum(axis=1)
    rows = np.array([weights.get(name, 0.0) for name in patterns.conditions]) / counts
    rows /= np.linalg.norm(rows) if statistic in ("t", "z") else 1
    return rows[rows != 0] @ patterns.values[rows != 0]


def _files(writer: MapWriter, patterns: Patterns, maps: Maps, rois: Rois) -> Iterator[OutputFile]:
    statistic, every = maps.statistic, maps.every
    for found, values in zip(every, patterns.values, strict=True):
        yield from writer.statmaps(found.condition, {statistic: values}, found.paths, found.file)
    contrasts = {name: {name: 1.0} for name in writer.participant.conditions}
    for name, weights in {**contrasts, **writer.request.contrasts}.items():
        sources = [path for found in every if found.condition in weights for path in found.paths]
        over_runs = {statistic: _over_runs(patterns, statistic, weights)}
        yield from writer.statmaps(name, over_runs, sources, Weights=weights)
    yield from writer.rois(rois.sources or every[0].paths)

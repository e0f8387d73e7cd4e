"""The participant level from preprocessed BOLD."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bids_mva.derivatives.files import OutputFile, table_files
from bids_mva.derivatives.names import file_stem, participant_folder
from bids_mva.derivatives.results import Table
from bids_mva.errors import listing
from bids_mva.inputs.events import SET_ASIDE
from bids_mva.inputs.images import open_image
from bids_mva.inputs.rois import Rois
from bids_mva.inputs.runs import bold_runs, check_aligned, find_confounds
from bids_mva.inputs.sampling import check_series, read_series
from bids_mva.participant.bold_fit import BoldFit, BoldModel, fit_bold
from bids_mva.participant.bold_localizer import prepare_localizer
from bids_mva.participant.bold_run import BoldRun, prepare_run
from bids_mva.participant.confounded import confound_warnings
from bids_mva.participant.fixed_effects import contrast_over_runs, omnibus_f
from bids_mva.participant.functional_rois import Localizer, functional_plan, with_functional_rois
from bids_mva.participant.job import Fitted, Job, Request, roi_plan
from bids_mva.participant.maps import MapWriter
from bids_mva.participant.roi_record import anatomy_arrays, roi_entries
from bids_mva.problems import Problems


def prepare(request: Request) -> Job:
    subject, settings = request.subject, request.settings.participant
    groups = bold_runs(request.data)
    firsts = [files[0] for files in groups]
    has_tables = any(find_confounds(subject, file) for file in firsts)
    confounds = settings.confounds or (("motion",) if has_tables else ("none",))
    if not settings.confounds and not has_tables:
        request.warnings.append(f"{subject.id} has no confounds table, so no confound is removed.")

    problems = Problems()
    problems.attempt(check_aligned, subject, firsts)
    prepared = [problems.attempt(prepare_run, request, files, confounds) for files in groups]
    runs = [run for run in prepared if run is not None]
    first = runs[0].image if runs else problems.attempt(open_image, [f.path for f in groups[0]])
    rois = first and problems.attempt(request.find_rois, firsts, first.geometry)
    problems.raise_any()
    assert first and rois
    _check_grids(request, runs, rois)
    localizer = None
    if request.functional_rois:
        localizer = prepare_localizer(request, runs, confounds, len(rois.brain))

    parametric = list(dict.fromkeys(name for run in runs for name in run.design.parametric))
    request = replace(request, contrasts={**{p: {p: 1.0} for p in parametric}, **request.contrasts})
    model = BoldModel(
        subject.id,
        first.geometry,
        rois.brain,
        rois.regions,
        tuple(map(request.run, firsts)),
        tuple(run.design for run in runs),
        request.contrasts,
        rois.has_brain_mask,
    )
    _check_designs(request, model, runs, parametric)
    request.warnings.extend(confound_warnings(subject.id, model.designs))
    plan = {
        "runs": [
            f"{run.file.path.name} ({run.design.kept.sum()} of {run.image.n_frames} volumes)"
            for run in runs
        ],
        "conditions": model.conditions,
        **roi_plan(rois),
        **functional_plan(request, localizer, rois),
        "confounds": list(dict.fromkeys(name for run in runs for name in run.confounds)),
    }
    sources = [*(path for run in runs for path in run.sources), *rois.sources]
    sources += localizer.sources if localizer else []
    shared = {"confounds": sorted(confounds), "desc": firsts[0].entities.get("desc")}
    found = [name for run in runs for name in run.conditions]
    fit = partial(_fit, request, model, runs, rois, localizer)
    designs = [np.hstack([run.design.regressors, run.design.nuisance]) for run in runs]
    return Job(plan, found, sources, shared, fit, rois.labels, designs)


def _check_designs(
    request: Request, model: BoldModel, runs: Sequence[BoldRun], parametric: Sequence[str]
) -> None:
    counts = sum((Counter(run.conditions) for run in runs), Counter())
    # The names of trials that are set aside are ours, not the user's.
    typed = {name: count for name, count in counts.items() if not name.endswith(SET_ASIDE)}
    request.check_conditions(model.conditions, typed, parametric)
    for run, design in zip(model.runs, model.designs, strict=True):
        own = {*design.conditions, *design.parametric}
        if absent := [name for name in (*model.conditions, *parametric) if name not in own]:
            request.warnings.append(f"{model.id} {run.name} has no beta for {listing(absent)}.")
        request.warnings.extend(design.warnings)
    if unused := sorted(frozenset.intersection(*(run.absent for run in runs))):
        request.warnings.append(f"{model.id} has no event of the stats model's {listing(unused)}.")


def _check_grids(request: Request, runs: Sequence[BoldRun], rois: Rois) -> None:
    geometry, fwhm = runs[0].image.geometry, request.settings.participant.smoothing_fwhm
    for run in runs:
        check_series(run.image, geometry, len(rois.brain), fwhm)
    request.check_grids([(run.file, run.image.geometry) for run in runs])


def _fit(
    request: Request,
    model: BoldModel,
    runs: Sequence[BoldRun],
    rois: Rois,
    localizer: Localizer | None,
) -> Fitted:
    settings = request.settings.participant
    warnings: list[str] = []
    rois, selection = with_functional_rois(request, localizer, rois, warnings)
    model = replace(model, rois=rois.regions)

    def read(index: int) -> np.ndarray:
        run = runs[index]
        return read_series(
            run.image, model.geometry, model.mask, run.design.kept, settings.smoothing_fwhm
        )

    fit = fit_bold(model, read, settings)
    arrays = {**fit.participant.arrays, **anatomy_arrays(rois, warnings)}
    warnings += fit.participant.warnings
    participant = replace(
        fit.participant, arrays=arrays, entities=request.entities, warnings=tuple(warnings)
    )
    units = "percent signal change" if fit.in_percent else "arbitrary"
    sidecar = {
        "Units": units,
        "HRF": settings.hrf,
        "NoiseModel": settings.noise_model,
        "HighPass": settings.high_pass,
        "SmoothingFWHM": settings.smoothing_fwhm,
        "Confounds": list(dict.fromkeys(name for run in runs for name in run.confounds)),
    }
    writer = MapWriter(request, participant, model.geometry, model.mask[fit.usable], sidecar)
    about = {**writer.about, "Units": units, **roi_entries(rois), **selection}
    return Fitted(participant, _files(writer, fit, runs, rois), about, fit.variances)


def _files(
    writer: MapWriter, fit: BoldFit, runs: Sequence[BoldRun], rois: Rois
) -> Iterator[OutputFile]:
    usable, conditions = fit.usable, writer.participant.conditions
    for run, (names, result) in zip(runs, fit.results, strict=True):
        variances = result.variances(np.eye(len(names)))
        for name, betas, variance in zip(names, result.betas, variances, strict=True):
            maps = {"effect": betas[usable], "t": betas[usable] / np.sqrt(variance[usable])}
            yield from writer.statmaps(
                name, maps, run.sources, run.file, DegreesOfFreedom=result.dof
            )
        yield from _design_files(writer, run)

    sources = [path for run in runs for path in run.image.paths]
    contrasts = {**{name: {name: 1.0} for name in conditions}, **writer.request.contrasts}
    for name, weights in contrasts.items():
        estimate = contrast_over_runs(fit.for_contrasts, weights)
        maps = {"effect": estimate.effect, "variance": estimate.variance, "t": estimate.t}
        maps = {statistic: values[usable] for statistic, values in maps.items()}
        yield from writer.statmaps(
            name, maps, sources, Weights=weights, DegreesOfFreedom=estimate.dof
        )
    dof = [len(conditions), sum(result.dof for _, result in fit.results)]
    f_map = {"F": omnibus_f(fit.results, conditions)[usable]}
    yield from writer.statmaps(None, f_map, sources, Conditions=conditions, DegreesOfFreedom=dof)
    yield from writer.rois(rois.sources or sources)


def _design_files(writer: MapWriter, run: BoldRun) -> Iterator[OutputFile]:
    design = run.design
    columns = dict.fromkeys(design.conditions, "The response to this condition.")
    for name in design.nuisance_names:
        while name in columns:  # a condition may be called "constant"
            name += "_"
        is_parametric = name.startswith("parametric:")
        columns[name] = "A parametric regressor." if is_parametric else "A nuisance regressor."
    frame = pd.DataFrame(np.hstack([design.regressors, design.nuisance]), columns=list(columns))
    sidecar = {
        "FrameTimes": design.frames.times[design.kept],
        "CensoredVolumes": np.flatnonzero(~design.kept),
        "Sources": list(map(writer.request.sources.uri, run.sources)),
    }
    entities = writer.run_entities(run.file)
    stem = participant_folder(entities, "func") / file_stem(entities, "design")
    return table_files(
        stem, Table(frame, "The design: a row for each kept volume.", columns), sidecar
    )

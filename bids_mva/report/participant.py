"""A participant's page: what went into the model, and whether it found anything."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bids_mva.derivatives.manifest import SavedParticipant
from bids_mva.derivatives.participant import Participant
from bids_mva.inputs.geometry import Volume, spread
from bids_mva.report import brains
from bids_mva.report.brains import Anatomy, Caption, Overlay
from bids_mva.report.content import Block, Chapter, Note, Notice, Page, Plot, Section
from bids_mva.report.figures import runs as run_figures
from bids_mva.report.figures.matrices import Shading, labelled_matrices, matrix_tiles
from bids_mva.report.figures.rows import MOST_ROWS, Marks, RowPanel, row_chart
from bids_mva.report.palette import GREY, REGIONS
from bids_mva.report.prose import INPUTS, analysis_title
from bids_mva.report.quality import measures
from bids_mva.report.reliability import split_half
from bids_mva.report.wording import counted, joined, listing, number, only, sentences

_MOST_DESIGNS = 12
_MOST_MAPS = 16
_MOST_MATRICES = 4
_CLEAR_T = 3.0
_BACKGROUNDS = {"bold": "the mean image", "betas": "the usable voxels", "images": "the first scan"}


def participant_page(analyses: Sequence[SavedParticipant]) -> Page:
    """``analyses`` are those of one participant, one for each task and space."""
    notices = [
        Notice(text, analysis_title(saved.manifest["Entities"]) if len(analyses) > 1 else "")
        for saved in analyses
        for text in saved.manifest["Warnings"]
    ]
    return Page(analyses[0].id, notices, [_chapter(saved) for saved in analyses])


def _chapter(saved: SavedParticipant) -> Chapter:
    person, manifest = saved.open(), saved.manifest
    parts: dict[str, list[Block]] = {}
    if person.input == "bold":
        parts["Model: what was fitted to each run?"] = list(_model(person, manifest["Settings"]))
    if person.geometry is None and not person.kinds:
        parts["Distances"] = [_distances(person)]
    elif person.geometry is not None:
        anatomy = brains.anatomy_of(person, with_rois=True)
        rois = [*_rois(person, anatomy, manifest), *_functional_rois(manifest)]
        parts["ROIs: where do they lie?"] = rois
        if person.conditions:
            parts["Responses: what did the task evoke?"] = [_responses(saved, person, anatomy)]
    if person.conditions:
        parts["Reliability: do the runs agree?"] = [_reliability(person)]
    facts = {
        "Data": analysis_title(person.entities),
        "Input": INPUTS[person.input],
        **{name: number(value) for name, value in measures(person).items() if name != "ROIs"},
        "Conditions": joined(person.conditions),
        "ROIs": joined(person.rois),
        "Units": manifest.get("Units", ""),
    }
    sections = [Section(title, person.entities, blocks) for title, blocks in parts.items()]
    for name, kind in person.kinds.items():
        blocks = list(_rois(kind, brains.anatomy_of(kind, with_rois=True), manifest))
        sections.append(Section(f"ROIs of {name}", kind.entities, blocks))
    return Chapter(analysis_title(person.entities), facts, sections)


def _model(person: Participant, settings: Mapping[str, Any]) -> Iterator[Block]:
    runs = person.run_models()
    yield Plot(
        "design",
        "Design matrices",
        sentences(
            "Time runs down, and each column goes from black at its lowest to white at its "
            "highest.",
            "Each condition should light up where its events were; the nuisance columns are the "
            "drifts, confounds and other trials.",
            only(min(len(runs), _MOST_DESIGNS), len(runs), "runs"),
        ),
        partial(run_figures.designs, runs[:_MOST_DESIGNS]),
    )
    measured = any(run.displacement is not None for run in runs)
    if not measured:
        yield Note("No confounds table gave the head's motion.")
    if measured or not all(run.kept.all() for run in runs):
        scrubbed = {"scrub", "scrubbing"} & set(settings["confounds"])
        yield Plot(
            "motion",
            "Motion and censoring" if measured else "Censoring",
            "The runs lie end to end. "
            + "Peaks are sudden movements (framewise displacement). " * measured
            + "Shaded volumes, if any, were left out of the model.",
            partial(run_figures.motion, runs, settings["fd_threshold"] if scrubbed else None),
        )
    moved = [np.array([np.nan]) if run.displacement is None else run.displacement for run in runs]
    columns = {
        "Run": [run.name for run in runs],
        "Volumes": [len(run.kept) for run in runs],
        "Censored": [np.sum(~run.kept) for run in runs],
        "Regressors": [run.design.shape[1] for run in runs],
        "Mean displacement (mm)": [values.mean() for values in moved],
        "Largest (mm)": [values.max() for values in moved],
    }
    yield listing("Runs", "", pd.DataFrame(columns))


def _rois(person: Participant, anatomy: Anatomy, manifest: Mapping[str, Any]) -> Iterator[Block]:
    positions = person.positions()
    members = [positions[person.roi_features(roi)] for roi in person.rois]
    columns: dict[str, Any] = {"ROI": person.rois}
    if brains.can_be_drawn(anatomy):
        yield from _roi_maps(person, anatomy)
    yield from map(Note, manifest.get("Assumptions", ()))
    for space, transforms in manifest.get("CarriedFrom", {}).items():
        yield Note(
            f"ROIs were carried from the space {space} through {joined(transforms)}. The data "
            "were not warped."
        )
    if isinstance(anatomy.geometry, Volume):
        columns["Voxels"] = [len(own) for own in members]
        volume = abs(np.linalg.det(anatomy.geometry.affine[:3, :3]))
        columns["Volume (mm³)"] = [len(own) * volume for own in members]
    for part, at in brains.structures(anatomy.geometry).items():
        inside = spread(np.ones(len(at), bool), at, anatomy.geometry)
        columns[part.capitalize()] = [int(inside[own].sum()) for own in members]
    yield listing(
        "Size of each ROI", "Only usable voxels or vertices count.", pd.DataFrame(columns)
    )


def _roi_maps(person: Participant, anatomy: Anatomy) -> Iterator[Block]:
    if anatomy.t1w is not None:
        caption = Caption(
            "anatomy",
            "ROIs over the T1w image",
            "The analysed voxels of each ROI should follow this person's anatomy. If they do not, "
            "check the atlas's space, and the registration in fMRIPrep's report.",
        )
        overlay = Overlay("ROIs", anatomy, anatomy.regions)
        yield brains.label_maps(caption, [overlay], person.rois, outlined=True)
    anatomy, in_volume = replace(anatomy, t1w=None), isinstance(anatomy.geometry, Volume)
    overlays = [Overlay("The first scan", anatomy, None)] * (person.input == "images" and in_volume)
    if not (overlays and len(person.rois) == 1 and anatomy.analysed.all()):
        overlays.append(Overlay("ROIs", anatomy, anatomy.regions))
    caption = Caption(
        "rois",
        f"ROIs over {_BACKGROUNDS[person.input]}" if in_volume else "ROIs on the cortex",
        "Each ROI should lie where you expect it in this brain.",
        "Colours repeat, and only set neighbours apart." * (len(person.rois) > len(REGIONS)),
    )
    yield brains.label_maps(caption, overlays, person.rois)


def _functional_rois(manifest: Mapping[str, Any]) -> Iterator[Block]:
    localizer = manifest.get("Localizer", {})
    if not localizer.get("ROIs"):
        return
    frame = pd.DataFrame([{"ROI": name, **own} for name, own in localizer["ROIs"].items()])
    headers = {name: name for name in frame}
    headers |= {end: f"{end} {localizer['Statistic']}" for end in ("Lowest", "Highest")}
    yield listing(
        "Functional ROIs",
        f"The voxels that respond most in {joined(localizer['Runs'])}, which did not enter the "
        "analysis. Low values mean that noise did much of the choosing.",
        frame,
        headers,
    )


def _responses(saved: SavedParticipant, person: Participant, anatomy: Anatomy) -> Block:
    paths = saved.manifest["TMaps"]
    if paths:
        names = sorted(paths, key=lambda name: name in person.conditions)
        maps = {name: brains.read_map(saved.output_dir, paths[name]) for name in names[:_MOST_MAPS]}
        statistic, opaque = "z" if person.statistic == "z" else "t", _CLEAR_T
        title = f"{statistic} maps"
        subject = "Any contrasts, then each condition against baseline, over all runs."
        colours = (
            f"Colours fade below |{statistic}| = {_CLEAR_T:g}; that is for display, not a test."
        )
    else:
        names, patterns = list(person.conditions), person.patterns()
        means = {n: patterns.values[patterns.conditions == n].mean(0) for n in names[:_MOST_MAPS]}
        maps = {n: spread(mean, person.positions(), anatomy.geometry) for n, mean in means.items()}
        statistic, opaque, title = "Effect", None, "Mean effects"
        subject = "Each condition's mean over runs, in the ROIs. Imported effects give no t."
        colours = "Colours fade towards 0."
    subject = sentences(subject, only(len(maps), len(names), "maps"))
    overlays = [Overlay(name, anatomy, values) for name, values in maps.items()]
    caption = Caption("responses", title, subject, colours)
    return brains.signed_maps(caption, overlays, statistic, opaque)


def _distances(person: Participant) -> Plot:
    means = {}
    for roi in person.rois[: 6 * _MOST_MATRICES]:
        stack = np.ma.masked_invalid(list(person.distances(roi).values()))
        means[roi] = stack.mean(axis=0).filled(np.nan)
        np.fill_diagonal(means[roi], np.nan)
    shading = Shading("Distance in each matrix")
    named = len(means) <= (_MOST_MATRICES if len(person.conditions) <= 30 else 1)
    return Plot(
        "distances",
        "Distance matrices",
        sentences(
            "Each ROI's mean matrix. Dark cells are pairs of conditions that are alike; grey ones "
            "are on the diagonal, or missing.",
            "" if named else f"Rows and columns are {joined(person.conditions)}.",
            only(len(means), len(person.rois), "ROIs"),
        ),
        partial(labelled_matrices, means, person.conditions, shading)
        if named
        else partial(matrix_tiles, means, shading, person.conditions),
    )


def _reliability(person: Participant) -> Block:
    rois = person.rois[:MOST_ROWS]
    correlations = np.ma.masked_invalid(split_half(person.select(rois=rois)))
    if not correlations.count():
        return Note(
            "There is no split-half reliability: it needs two runs that share at least "
            f"{counted(3 if person.input == 'distances' else 2, 'condition')}, and ROIs with more "
            "than two values."
        )
    means = correlations.mean(axis=1).filled(np.nan)
    if person.input == "distances":
        marks = [Marks(means)]
        reading = "The Pearson correlation between the distances of the odd and the even matrices."
    else:
        each = Marks(correlations.filled(np.nan), "cloud", "One condition", GREY)
        marks = [each, Marks(means, "dot", "Mean")]
        reading = (
            "The correlation between a condition's patterns in the odd and in the even runs, once "
            "the mean pattern of all conditions is removed."
        )
    return Plot(
        "reliability",
        "Split-half reliability",
        sentences(
            reading,
            "Noise gives values around 0. This describes the data, and is not a test.",
            only(len(rois), len(person.rois), "ROIs"),
        ),
        partial(row_chart, rois, [RowPanel("Correlation between halves", marks)]),
    )

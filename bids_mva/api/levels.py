"""The steps of each level, in order: check, compute, draw."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from bids_mva.api.validation import validate_input
from bids_mva.cluster.start import start_workers
from bids_mva.derivatives.dataset import check_output_folder, prepare_output_folder
from bids_mva.derivatives.drift import find_withdrawn, withdrawals
from bids_mva.derivatives.exclusions import exclusion_sentences
from bids_mva.derivatives.group import save_result
from bids_mva.derivatives.manifest import readable_participants
from bids_mva.derivatives.origin import Inputs
from bids_mva.derivatives.other_study import check_same_study
from bids_mva.errors import MissingInputError
from bids_mva.group.level import choose_methods, run_method, study_warnings
from bids_mva.group.model_matrices import model_assumptions
from bids_mva.group.selection import select_study
from bids_mva.inputs.layout import find_layout
from bids_mva.methods.workers import Workers
from bids_mva.participant.level import Checked, check_participants, fit_participants
from bids_mva.participant.refits import mark_refits, unmark_other_analyses, without_withdrawn
from bids_mva.participant.requests import Batch, gather_requests
from bids_mva.problems import Problems
from bids_mva.registry import Method
from bids_mva.report.pages import write_group_pages, write_participant_pages
from bids_mva.settings import Settings

log = logging.getLogger(__name__)

_MANIFESTS = {"participant": "sub-*/*_manifest.json", "group": "group/*_manifest.json"}


class Listener:
    """Is told of a run's milestones, also when a part of it fails later. This one does nothing."""

    def output_opened(self, settings: Settings) -> None:
        """The input is sound, and the output folder exists."""

    def group_finished(self, findings: Mapping[str, pd.DataFrame], pages: Sequence[Path]) -> None:
        """``findings`` are those of each method that ran, by its title."""


def run_level(settings: Settings, listener: Listener | None = None) -> None:
    """Whatever stops the level is raised as one of our errors."""
    problems = Problems()
    level = _participant_level if settings.level == "participant" else _group_level
    steps = _reports if settings.common.reports_only else level

    def run() -> None:
        with threadpool_limits(1), start_workers(settings) as workers:
            problems.attempt(steps, settings, workers, problems, listener or Listener())

    problems.attempt(run)
    problems.raise_any()


def has_results(output_dir: Path, level: str) -> bool:
    return any(output_dir.glob(_MANIFESTS[level]))


def draw_saved_group(output_dir: Path, inputs: Inputs, workers: Workers) -> list[Path]:
    """Participants may have left the study since the results were saved."""
    saved = list(readable_participants(output_dir))
    check_same_study(saved, inputs)
    find_withdrawn(saved, inputs, remember=True)
    return write_group_pages(output_dir, workers)


def _participant_level(
    settings: Settings, workers: Workers, problems: Problems, listener: Listener
) -> None:
    common, inputs = settings.common, Inputs.named_by(settings)
    check_output_folder(settings.output_dir, list(inputs.datasets.values()))
    check_same_study(readable_participants(settings.output_dir), inputs)
    marked = mark_refits(settings, inputs)
    log.debug("Finding the input in %s.", settings.bids_dir)
    layout = find_layout(settings.bids_dir, settings.participant.derivatives)
    batch = gather_requests(settings, layout, problems)
    unmark_other_analyses(marked, batch)
    batch = without_withdrawn(batch, settings, inputs)
    if not common.skip_bids_validation:
        log.debug("Running the BIDS validator.")
        validate_input(settings.bids_dir, [request.subject.id for request in batch.requests])
    log.debug("Checking the %s input of %d participants.", batch.kind, len(batch.requests))
    checked = check_participants(batch, settings, workers, problems)
    if checked and not common.dry_run:
        _open_output(settings, listener)
    for warning in dict.fromkeys(warning for person in checked for warning in person.warnings):
        log.warning("%s", warning)
    if not common.participant_label:  # one job of an array does not look at the others
        _name_leftovers(settings, inputs, checked)
    if common.dry_run:
        for person in checked:
            status = f"to fit: {person.reason}" if person.reason else "up to date"
            _print_plan(f"{person.request.subject.id} ({batch.kind}; {status})", person.plan)
    elif checked:
        _fit_and_draw(settings.output_dir, batch, checked, workers, problems)


def _name_leftovers(settings: Settings, inputs: Inputs, checked: Sequence[Checked]) -> None:
    """A participant whose input is sound may have it elsewhere than at the last fit."""
    saved = list(readable_participants(settings.output_dir))
    withdrawn = find_withdrawn(saved, inputs, remember=not settings.common.dry_run)
    present = {person.request.subject.id for person in checked}
    gone = withdrawals([person for person in saved if person.id not in present], withdrawn)
    for warning in exclusion_sentences(gone):
        log.warning("%s", warning)


def _fit_and_draw(
    output_dir: Path, batch: Batch, checked: Sequence[Checked], workers: Workers, problems: Problems
) -> None:
    for error in problems.errors:
        log.warning("Going on without a part of the input. %s", error)
    if finished := fit_participants(batch, checked, workers, problems):
        log.debug("Drawing the participants' pages.")
        write_participant_pages(output_dir, finished, workers, redraw=False)
        counts = len(finished), len(batch.requests)
        log.info("%d of %d participants are done, in %s.", *counts, output_dir)


def _group_level(
    settings: Settings, workers: Workers, problems: Problems, listener: Listener
) -> None:
    check_output_folder(settings.output_dir, [])
    log.debug("Checking the saved participants in %s.", settings.output_dir)
    study = select_study(settings)
    if not settings.common.dry_run:
        _open_output(settings, listener)
    for warning in study_warnings(study):
        log.warning("%s", warning)
    methods = choose_methods(study, settings, problems)
    if settings.common.dry_run:
        people = [person.id for person in study.participants]
        plan = {"participants": people, "conditions": study.conditions, "ROIs": study.rois}
        plan["methods"] = [method.name for method in methods]
        for flags in map(settings.of_method, plan["methods"]):
            models, table = (getattr(flags, name, None) for name in ("models", "condition_table"))
            if assumed := model_assumptions(models or (), table):
                plan["assumed"] = list(dict.fromkeys([*plan.get("assumed", ()), *assumed]))
        _print_plan(f"group ({study.input})", plan)
        return

    def run_and_save(method: Method) -> None:
        result = run_method(method, study, settings, workers, methods)
        save_result(settings.output_dir, result, study.fits)
        log.debug("Saved %s.", method.name)
        findings[method.title] = result.tables["findings"]

    findings: dict[str, pd.DataFrame] = {}
    for method in methods:
        problems.attempt(run_and_save, method)
    if methods:
        log.debug("Drawing the group's pages.")
        pages = problems.attempt(write_group_pages, settings.output_dir, workers)
        listener.group_finished(findings, pages or ())


def _reports(settings: Settings, workers: Workers, problems: Problems, listener: Listener) -> None:
    output_dir = settings.output_dir
    check_output_folder(output_dir, [])
    if not has_results(output_dir, settings.level):
        raise MissingInputError(
            f"{output_dir} holds no results of the {settings.level} level to draw. Run it without "
            "--reports-only first."
        )
    if settings.common.dry_run:
        return
    if settings.level == "group":
        pages = draw_saved_group(output_dir, Inputs.named_by(settings), workers)
        listener.group_finished({}, pages)
    else:
        labels = settings.common.participant_label
        pages = write_participant_pages(output_dir, labels, workers, redraw=True)
        log.info("Pages drawn in %s: %d.", output_dir, len(pages))


def _open_output(settings: Settings, listener: Listener) -> None:
    prepare_output_folder(settings.output_dir)
    listener.output_opened(settings)


def _print_plan(title: str, plan: Mapping[str, Sequence[str]]) -> None:
    print(title)
    for name, items in plan.items():
        if name.startswith("assumed"):
            print(f"  {name}:", *items, sep="\n    ")
            continue
        is_long = sum(map(len, items)) > 80 and name in ("runs", "scans", "matrices")
        separator = "\n    " if is_long else " "
        print(f"  {name}:{separator}{(',' + separator).join(items) or 'none'}")

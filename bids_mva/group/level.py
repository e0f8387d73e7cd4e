"""Runs a group method on a study, and completes its result in the same way for every method."""

import logging
import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

from bids_mva.derivatives.aliases import summary_with_aliases, table_with_aliases
from bids_mva.derivatives.exclusions import (
    exclusion_sentences,
    exclusion_table,
    left_out_altogether,
)
from bids_mva.derivatives.files import plain
from bids_mva.derivatives.findings import findings_table
from bids_mva.derivatives.manifest import digest_of
from bids_mva.derivatives.results import GroupResult
from bids_mva.derivatives.schema import UndeclaredError
from bids_mva.derivatives.sources import content_digest
from bids_mva.errors import DataError, UsageError, unknown_name
from bids_mva.group.narrowing import NARROWING_FLAGS
from bids_mva.group.study import StudyData
from bids_mva.group.unapplied import method_flag_warnings
from bids_mva.inputs.condition_table import notes_warnings
from bids_mva.inputs.tables import is_number
from bids_mva.methods.workers import Workers
from bids_mva.problems import Problems
from bids_mva.registry import METHODS, Method
from bids_mva.settings import Settings
from bids_mva.settings.method import shared_names
from bids_mva.settings.option import InMemory

log = logging.getLogger(__name__)

_FEWEST_MEASUREMENTS = 3
_MOST_CODES = 5
_INPUTS = {
    "bold": "BOLD",
    "betas": "betas",
    "images": "one image for each participant",
    "distances": "distances",
}


def obstacle(method: Method, study: StudyData, settings: Settings) -> str | None:
    """Why the method cannot run; None if it can."""
    flags = settings.of_method(method.name)
    if study.input in method.inputs and (column := getattr(flags, "group_column", None)):
        _check_is_grouping(study, column)
    reason: str | None = (
        method.load("analysis").why_not(study, flags)
        if study.input in method.inputs
        else f"{method.title} needs {' or '.join(_INPUTS[kind] for kind in method.inputs)}, and "
        f"the input is {study.input}."
    )
    return reason and f"{method.name} cannot run: {reason}"


def _check_is_grouping(study: StudyData, column: str) -> None:
    """Numbers may be the codes of groups, but not if they are a measurement, such as age."""
    try:
        cells = list(study.column(column).values())
    except DataError:
        return  # the method says what it needs
    sizes = Counter(cells)
    if len(sizes) < _FEWEST_MEASUREMENTS or not all(map(is_number, sizes)):
        return
    are_codes = min(sizes.values()) > 1 and all(re.fullmatch(r"\d+([.,]0*)?", c) for c in sizes)
    if 2 * len(sizes) > len(cells) or (len(sizes) > _MOST_CODES and not are_codes):
        raise UsageError(
            f"--group-column {column}: its {len(sizes)} different numbers in {len(cells)} "
            f"participants are a measurement, and not groups. To allow for it in MUBADA, give "
            f"--covariates {column}. To compare groups, add a column that names them."
        )


def choose_methods(study: StudyData, settings: Settings, problems: Problems) -> list[Method]:
    """The methods that can run. One that was named and cannot is a problem."""
    named = settings.group.methods
    tried = named or [name for name, method in METHODS.items() if method.by_default]
    obstacles = {name: obstacle(METHODS[name], study, settings) for name in tried}
    possible = [METHODS[name] for name, reason in obstacles.items() if reason is None]
    for reason in filter(None, obstacles.values()):
        if named or not possible:
            problems.add(DataError(reason))
        else:
            log.info("%s", reason)
    return possible


def run_method(
    method: Method,
    study: StudyData,
    settings: Settings,
    workers: Workers,
    beside: Collection[Method] = (),
) -> GroupResult:
    """For a method with no ``obstacle``. ``beside`` are the methods that get the same flags."""
    log.info("Running %s on %d participants.", method.name, len(study.participants))
    flags = settings.of_method(method.name)
    input_digests = _input_digests(method, flags)  # first, in case a file is edited meanwhile
    result = method.load("analysis").run(study, flags, workers)
    warnings = [
        *method_flag_warnings(method, beside, settings),
        *exclusion_sentences(result.excluded),
        *notes_warnings(getattr(flags, "condition_table", None), study.conditions),
        *result.warnings,
    ]
    for warning in warnings:
        log.warning("%s: %s", method.name, warning)
    label = settings.group.analysis_label
    result = replace(
        result,
        method=method.name,
        entities={**study.entities, **({"analysis": label} if label else {})},
        home=study.fits[0].output_dir if study.fits else None,
        digests={fit.id: fit.digest for fit in study.fits},
        input_digests=input_digests,
        warnings=[*study_warnings(study), *warnings],
        excluded=[*study.excluded, *result.excluded],
    )
    result = replace(result, summary=_summary(result, study, settings), tables=_tables(result))
    findings = findings_table(result, study.confounds)
    return replace(result, tables={"findings": findings, **result.tables})


def study_warnings(study: StudyData) -> list[str]:
    """Those that hold for every method."""
    return [*exclusion_sentences(study.excluded), *study.warnings, *study.confounds]


def _summary(result: GroupResult, study: StudyData, settings: Settings) -> dict[str, Any]:
    left_out = left_out_altogether(result.excluded)
    for key in result.summary:
        if key not in result.schema.keys:
            raise UndeclaredError(unknown_name("declared key", key, result.schema.keys))
    summary = {
        "Inference": settings.of_method(result.method).inference,
        "Input": study.input,
        "InputStatistic": study.participants[0].statistic,
        "Participants": [person.id for person in study.participants if person.id not in left_out],
        "Excluded": left_out,
        "Tests": {},
        **result.summary,
        "Confounds": study.confounds,
        "Settings": _recorded(result.method, study, settings),
        "Warnings": result.warnings,
    }
    return plain(summary_with_aliases(result.method, summary))


def _recorded(method: str, study: StudyData, settings: Settings) -> Mapping[str, Any]:
    """Every result has the keys of the level's flags; those that its method lacks are null."""
    own = settings.of_method(method)
    record: dict[str, Any] = {flag: study.narrowed_by.get(flag, ()) for flag in NARROWING_FLAGS}
    record |= {field.name: None for field in fields(settings.group) if field.name != "methods"}
    return record | _by_flag(method, own) | {"analysis_label": settings.group.analysis_label}


def _by_flag(method: str, flags: Any) -> dict[str, Any]:
    shared = shared_names(flags)
    return {name if name in shared else f"{method}_{name}": v for name, v in vars(flags).items()}


def _input_digests(method: Method, flags: Any) -> dict[str, str]:
    """Of the content of each setting that is a file, or a table that Python gave for one."""
    digests = {}
    for name, value in _by_flag(method.name, flags).items():
        given = value if isinstance(value, tuple) else (value,)
        if given and all(isinstance(one, Path | InMemory) for one in given):
            digests[name] = digest_of(list(map(content_digest, given)))
    return digests


def _tables(result: GroupResult) -> dict[str, pd.DataFrame]:
    columns = list(result.schema.table("excluded").columns)
    tables = {}
    for name, frame in {
        **result.tables,
        "excluded": exclusion_table(result.excluded, columns),
    }.items():
        test = result.summary.get("Tests", {}).get(name)
        if test and "tested" in result.schema.table(name).columns:
            frame = frame.assign(tested=test["Statistic"])
        for column in frame:
            result.schema.table(name).meaning(column)
        tables[name] = table_with_aliases(result.method, name, frame.infer_objects())
    return tables

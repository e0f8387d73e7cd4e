"""What is decoded, and across what: the flags, read against the condition table."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bids_mva.derivatives.participant import Participant
from bids_mva.errors import DataError, UsageError, listing, unknown_name
from bids_mva.group.study import StudyData
from bids_mva.inputs.condition_table import ConditionTable, read_condition_table
from bids_mva.inputs.names import natural_key
from bids_mva.inputs.tables import column_key
from bids_mva.settings.decoding import DecodingSettings

_ENTITIES = {"task": "task", "session": "ses"}


@dataclass(frozen=True)
class Across:
    """A column, with each condition's level in ``of_condition``; or ``task`` or ``session``."""

    name: str
    of_condition: Mapping[str, str] | None = None

    def levels(self, person: Participant, runs: np.ndarray, conditions: np.ndarray) -> np.ndarray:
        """Of each row; empty where its run has none."""
        if self.of_condition is not None:
            return np.array([self.of_condition[name] for name in conditions])
        return np.array(self.of_runs(person))[runs]

    def of_runs(self, person: Participant) -> list[str]:
        key = _ENTITIES[self.name]
        return [getattr(run, self.name) or run.entities.get(key, "") for run in person.runs]


@dataclass(frozen=True)
class DecodingTarget:
    """``column`` is None where the conditions themselves are the classes."""

    column: str | None
    class_of: Mapping[str, str]
    across: Across | None


def target_of(study: StudyData, settings: DecodingSettings) -> DecodingTarget:
    table = None
    if settings.condition_table and (settings.target or settings.across):
        table = read_condition_table(settings.condition_table, study.conditions)
    across = _across(study, settings.across, table) if settings.across else None
    column = settings.target
    if column is None and table and across and across.of_condition:
        column = _the_other_column(table, across.name)
    if column is None or column_key(column) == "condition":
        target = DecodingTarget(None, {name: name for name in study.conditions}, across)
    elif table is None:
        raise UsageError(
            f"--decoding-target {column} names a column of the condition table. Give that table "
            "with --condition-table."
        )
    else:
        class_of = dict(zip(table.conditions, table.levels(column), strict=True))
        _check_levels(f"--decoding-target {column}", set(class_of.values()))
        _check_is_shared(column, class_of)
        target = DecodingTarget(table.find(column), class_of, across)
    if across and across.of_condition:
        _check_crossed(target, across.name, across.of_condition)
    return target


def _across(study: StudyData, name: str, table: ConditionTable | None) -> Across:
    if table and (column := table.find(name)):
        of_condition = dict(zip(table.conditions, table.levels(column), strict=True))
        _check_levels(f"--decoding-across {name}", set(of_condition.values()))
        return Across(column, of_condition)
    if name.lower() not in _ENTITIES:
        if table:
            problem = unknown_name("column", name, [*table.cells, *_ENTITIES])
            raise DataError(f"--decoding-across: {problem}")
        raise UsageError(
            f"--decoding-across takes task, session or a column of the condition table, and got "
            f"'{name}'. For a column, give the table with --condition-table."
        )
    across = Across(name.lower())
    found = {across.of_runs(p)[run] for p in study.participants for run in p.run_indices}
    remedy = " Tasks must be fitted together, as with --task A B." * (across.name == "task")
    _check_levels(f"--decoding-across {name}", found - {""}, remedy)
    return across


def _the_other_column(table: ConditionTable, across: str) -> str:
    others = [name for name in table.cells if name != across]
    if len(others) != 1:
        raise UsageError(
            f"--decoding-across {across} needs --decoding-target: the column that says which "
            f"conditions are counterparts. The other columns of {table.path}: {listing(others)}."
        )
    return others[0]


def _check_levels(flag: str, levels: set[str], remedy: str = "") -> None:
    if len(levels) < 2:
        raise DataError(
            f"{flag} needs two or more levels, and the analysed data have "
            f"{listing(sorted(levels, key=natural_key))}.{remedy}"
        )


def _check_is_shared(column: str, class_of: Mapping[str, str]) -> None:
    """Any two conditions that differ would be a yes, whatever the column says about them."""
    if len(set(class_of.values())) == len(class_of) > 2:
        raise UsageError(
            f"--decoding-target {column} has another level for each condition, so decoding it "
            "would show only that the conditions differ. For that, leave --decoding-target out. To "
            "ask whether the patterns follow a number, give the same --condition-table to "
            "--methods distatis, which tests it as a model."
        )


def _check_crossed(target: DecodingTarget, across: str, level_of: Mapping[str, str]) -> None:
    classes: dict[str, set[str]] = {}
    for condition, level in level_of.items():
        classes.setdefault(level, set()).add(target.class_of[condition])
    if not any(len(classes[a] & classes[b]) > 1 for a in classes for b in classes if a != b):
        raise DataError(
            f"No two levels of '{across}' share two levels of '{target.column or 'condition'}', so "
            "nothing that is learnt on one can be tested on another. --decoding-target and "
            "--decoding-across must name two columns that are crossed."
        )

"""Declares a method's summary and tables once. Sidecars and the manual's lists come from here."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from bids_mva.errors import unknown_name

if TYPE_CHECKING:
    from bids_mva.derivatives.contents import Contents
    from bids_mva.derivatives.findings import Finding

DIMENSIONS = "dim"  # stands for all of dim1, dim2, …
COMMON_COLUMNS = {
    "participant_id": "The participant.",
    "roi": "The name of the ROI.",
    "condition": "The condition, as the input names it.",
    "condition_a": "The first condition of the pair.",
    "condition_b": "The second condition of the pair.",
    "group_a": "The first group of the pair.",
    "group_b": "The second group of the pair.",
    "dimension": "The dimension, from 1.",
    DIMENSIONS: "The coordinate on this dimension.",
    "p": "The p value, not corrected.",
    "p_fwe": "The p value, corrected for all rows of this table.",
    "tested": "The statistic that the p values are of.",
    "ci_low": "The lower end of the estimate's 95% confidence interval, not corrected.",
    "ci_high": "The upper end.",
    "reason": "Why it was left out.",
}
COMMON_SUMMARY = {
    "Inference": "calibrated, or published for the paper's own procedures.",
    "Input": "What the participant level read: bold, betas, images or distances.",
    "InputStatistic": "What the patterns are, such as effect or t.",
    "Participants": "The participants who entered the result.",
    "Excluded": "Each participant who was left out altogether, with the reason.",
    "Conditions": "The conditions, or groups, that were compared.",
    "Population": "What the tests speak for.",
    "Tests": "For each family of tests: its Statistic, its Population, the SmallestP that it can "
    "give, its Draws, and its sentences for the Methods text.",
    "Confounds": "What in the design or the input can pass for a difference between conditions.",
    "Settings": "The settings, by flag. One that the method does not read is null.",
    "Warnings": "Every exclusion, and every reason to distrust a number.",
    "Sources": "The participants' arrays that were read.",
    "GeneratedBy": "The program and its version.",
}


class UndeclaredError(LookupError):
    """Our own code used a name that its schema lacks."""


@dataclass(frozen=True)
class TableSchema:
    """``columns`` gives each one's meaning. A table need not have them all."""

    description: str
    columns: Mapping[str, str]

    def meaning(self, column: str) -> str:
        name = DIMENSIONS if re.fullmatch(rf"{DIMENSIONS}\d+", column) else column
        if name not in self.columns:
            raise UndeclaredError(unknown_name("declared column", column, self.columns))
        return self.columns[name]


class Glossary:
    """The meanings of the columns that a method's tables share, beside the common ones."""

    def __init__(self, **meanings: str) -> None:
        self.meanings = {**COMMON_COLUMNS, **meanings}

    def table(self, description: str, columns: str, /, **own: str) -> TableSchema:
        """``columns`` are names between spaces, and ``own`` their meanings in this table alone."""
        if unused := own.keys() - set(columns.split()):
            raise UndeclaredError(f"{sorted(unused)} are not among the columns '{columns}'.")
        meanings = {**self.meanings, **own}
        return TableSchema(description, {name: meanings[name] for name in columns.split()})


COMMON_TABLES = {
    "findings": Glossary().table(
        "One row for each test that a reader would quote, the main ones first.",
        "question roi estimate null_mean p p_fwe population caveat",
        question="What the test asks, with what the estimate is in brackets.",
        roi="The ROI; n/a where the test is of all together.",
        estimate="The observed value.",
        null_mean="Its mean where there is no effect.",
        p="The p value, not corrected; n/a where there is no valid test.",
        p_fwe="The p value, corrected for the tests of its kind. The answer rests on this one.",
        population="What the test speaks for.",
        caveat="What a reader must know before trusting the row.",
    ),
    "excluded": Glossary().table(
        "The participants who were left out: of one ROI, or altogether.",
        "participant_id roi reason",
        roi="The ROI; n/a for a participant who was left out altogether.",
    ),
}


# The tables of a method that compares groups on values of each participant.
COMPARISON_TABLES = {
    "measures": Glossary().table(
        "Each participant's values that were compared between groups.",
        "participant_id roi measure level value",
        measure="What the value is.",
        level="Which one, where a measure has several values in an ROI; otherwise n/a.",
        value="The value, in the data's own units.",
    ),
    "comparisons": Glossary().table(
        "The comparisons of each two groups in each ROI.",
        "roi measure term levels group_a group_b estimate ci_low ci_high statistic p p_fwe "
        "n_participants caveat",
        measure="What was compared: a measure of the table measures, or the geometry.",
        term="The column of participants.tsv that holds the groups.",
        levels="The two groups, as the difference that is estimated.",
        estimate="The first group's mean less the second's. For the geometry, the RV coefficient "
        "between their mean matrices.",
        statistic="Welch's t. For the geometry, the squared departure from proportional matrices, "
        "in standard errors.",
        p_fwe="The p value, corrected for all rows of this measure.",
        n_participants="The participants of both groups who have the ROI.",
        caveat="What a reader must know before trusting the row.",
    ),
}


@dataclass(frozen=True)
class Schema:
    """``summary`` gives each key's meaning. Both it and ``tables`` add to the common ones, and a
    result need not have them all. ``findings`` reads any result of the method, of any release."""

    summary: Mapping[str, str]
    tables: Mapping[str, TableSchema]
    findings: Callable[["Contents"], Iterable["Finding"]]

    @property
    def keys(self) -> dict[str, str]:
        return {**COMMON_SUMMARY, **self.summary}

    def table(self, name: str) -> TableSchema:
        known = {**COMMON_TABLES, **self.tables}
        if name not in known:
            raise UndeclaredError(unknown_name("declared table", name, known))
        return known[name]

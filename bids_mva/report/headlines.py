"""The first screen of the group's page: each question of ``findings`` with its answer."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from bids_mva.report.content import Answer, Headline, Listing, Plot, Section
from bids_mva.report.findings import caveat_sentences, ranked, verdict_of
from bids_mva.report.wording import joined, number, p_text, percent, when
from bids_mva.stats.resampling import ALPHA

_MOST_ROIS = 3
_MOST_QUESTIONS = 40


def headline(
    title: str, findings: pd.DataFrame, section: Section, note: str, warnings: Sequence[str] = ()
) -> Headline:
    asked = [rows for _, rows in findings.groupby("question", sort=False)]
    answers = [_answer(rows, section) for rows in asked[:_MOST_QUESTIONS]]
    return Headline(
        title, section, answers, note, len(asked) - len(answers), list(dict.fromkeys(warnings))
    )


def with_shared_cautions(headlines: Sequence[Headline]) -> tuple[list[Headline], list[str]]:
    """A caution that goes with every answer of several methods is given once, above them."""
    answers = [answer for own in headlines for answer in own.answers]
    if len(headlines) < 2 or not answers:
        return list(headlines), []
    # Only a whole caution moves, as a sentence that many share may lean on the one before it.
    wholes = [*headlines[0].warnings, *(" ".join(answer.cautions) for answer in answers)]
    shared = caveat_sentences(
        text
        for text in filter(None, dict.fromkeys(wholes))
        if all({*caveat_sentences([text])} <= {*answer.cautions} for answer in answers)
    )

    def without(answer: Answer) -> Answer:
        return replace(answer, cautions=[text for text in answer.cautions if text not in shared])

    return [replace(own, answers=list(map(without, own.answers))) for own in headlines], shared


def split_question(question: str) -> tuple[str, str]:
    """``Do they differ (distance)?`` gives the bare question, and the name of the estimate."""
    if question.endswith(")?"):
        for start in reversed([found.start() for found in re.finditer(r" \(", question)]):
            measure = question[start + 2 : -2]
            if measure.count("(") == measure.count(")"):
                return f"{question[:start]}?", measure[:1].upper() + measure[1:]
    return question, "Estimate"


def estimate_text(value: float, measure: str) -> str:
    if pd.isna(value):
        return "n/a"
    return percent(value) if re.fullmatch(r"([\w-]+ a|A)ccuracy", measure) else number(value)


def _answer(rows: pd.DataFrame, section: Section) -> Answer:
    rows = ranked(rows)
    first, found = rows.iloc[0], rows[rows["verdict"] <= ALPHA]
    question, measure = split_question(first["question"])
    shown = (found.head(_MOST_ROIS) if len(found) else rows.head(1)).to_dict("records")
    parts = [_numbers(row, measure) for row in shown]
    parts += [f"{len(found) - len(shown)} more"] * (len(found) > len(shown))
    numbers = joined(filter(None, parts))
    if pd.notna(first["estimate"]):
        nearest = when(
            len(rows) > 1 and not len(found) and pd.notna(first["p"]), " at the lowest p"
        )
        numbers = f"{measure}{nearest}: {numbers}"
    return Answer(
        question,
        verdict_of(rows),
        bool(len(found)),
        numbers and f"{numbers}.",
        when(rows["verdict"].notna().any(), first["population"]),
        caveat_sentences(rows["caveat"].dropna().unique()),
        _evidence(first["question"], section),
    )


def _numbers(row: Mapping[Any, Any], measure: str) -> str:
    has_estimate = pd.notna(row["estimate"])
    notes = [
        when(pd.notna(row["null_mean"]), f"{estimate_text(row['null_mean'], measure)} on noise"),
        f"p = {p_text(row['verdict'])}" if pd.notna(row["verdict"]) else "",
    ]
    bracket = ", ".join(filter(None, notes))
    parts = [
        when(has_estimate, estimate_text(row["estimate"], measure)),
        when(pd.notna(row["roi"]), f"in {row['roi']}"),
        f"({bracket})" if has_estimate and bracket else bracket,
    ]
    return " ".join(filter(None, parts))


def _evidence(question: str, section: Section) -> Plot | Listing | None:
    plots = [block for block in section.blocks if isinstance(block, Plot)]
    named: dict[str, Plot | Listing] = {plot.suffix: plot for plot in reversed(plots)}
    named |= {block.title: block for block in section.blocks if isinstance(block, Listing)}
    wanted = [name for pattern, name in section.evidence.items() if re.match(pattern, question)]
    found = [named[name] for name in (*wanted, section.main_figure) if name in named]
    return next(iter([*found, *plots]), None)

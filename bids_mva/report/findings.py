"""Findings in a few plain lines, for the terminal, the notebook and the top of the report."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from bids_mva.report.wording import number, p_text
from bids_mva.stats.resampling import ALPHA

_MOST_QUESTIONS = 4
_MOST_ROIS = 3
_SENTENCE_END = r"(?<=\.) (?=[A-Z'])"


def answers(findings: pd.DataFrame) -> list[str]:
    """The first questions, each with its answer over all ROIs, and any new population."""
    asked = [rows for _, rows in findings.groupby("question", sort=False)]
    lines, population = [], None
    for rows in asked[:_MOST_QUESTIONS]:
        first = rows.iloc[0]
        lines.append(f"{first['question']} {_answer(rows)}")
        if rows["p"].notna().any() and first["population"] != population:
            population = first["population"]
            lines[-1] += f" This speaks for {population}."
    if n_more := len(asked[_MOST_QUESTIONS:]):
        lines.append(f"The table of findings answers {n_more} more.")
    return lines


def caveats(findings: pd.DataFrame) -> list[str]:
    """Each caveat once, though rows share parts of theirs."""
    seen: set[str] = set()
    found = []
    for text in findings["caveat"].dropna().unique():
        new = [part for part in re.split(_SENTENCE_END, text) if part not in seen]
        seen.update(new)
        found += [" ".join(new)] if new else []
    return found


def findings_text(findings_of: Mapping[str, pd.DataFrame]) -> str:
    """``findings_of`` holds each method's table, by its title."""
    lines = []
    for title, findings in findings_of.items():
        lines += [title, *(f"  {line}" for line in answers(findings))]
        lines += [f"  Caution: {text}" for text in caveats(findings)]
    asked = how_many_asked(findings_of.values())
    return "\n".join([*lines, asked] if asked else lines)


def how_many_asked(tables: Iterable[pd.DataFrame]) -> str:
    """Each question is corrected within its kind, so among many some say yes by chance."""
    count = sum(findings.dropna(subset="p")["question"].nunique() for findings in tables)
    if count < 2:
        return ""
    return (
        f"{count:,} questions were tested, and no p value is corrected for all of them. Among "
        "many, one can get a yes by chance: rely on those that you chose beforehand."
    )


def caveat_sentences(texts: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(part for text in texts for part in re.split(_SENTENCE_END, text)))


def ranked(rows: pd.DataFrame) -> pd.DataFrame:
    """The clearest first, with the p that decides as the column ``verdict``."""
    rows = rows.assign(verdict=rows["p_fwe"].fillna(rows["p"]))
    return rows.sort_values(["verdict", "estimate"], ascending=[True, False], kind="stable")


def verdict_of(rows: pd.DataFrame) -> str:
    """For the ``ranked`` rows of one question."""
    n_found = (rows["verdict"] <= ALPHA).sum()
    verdict = "Yes" if n_found else "Not shown" if rows["verdict"].notna().any() else "Not tested"
    return verdict + f" in {n_found or 'any'} of {len(rows)} ROIs" * (len(rows) > 1)


def _answer(rows: pd.DataFrame) -> str:
    rows = ranked(rows)
    found = rows[rows["verdict"] <= ALPHA]
    shown = (found.head(_MOST_ROIS) if len(found) else rows.head(1)).itertuples()
    details = "; ".join(filter(None, map(_numbers, shown))) + "; …" * (len(found) > _MOST_ROIS)
    return f"{verdict_of(rows)}: {details}." if details else f"{verdict_of(rows)}."


def _numbers(row: Any) -> str:
    parts = [
        number(row.estimate) if pd.notna(row.estimate) else "",
        f"in {row.roi}" if pd.notna(row.roi) else "",
    ]
    notes = [
        f"null {number(row.null_mean)}" if pd.notna(row.null_mean) else "",
        f"p = {p_text(row.verdict)}" if pd.notna(row.verdict) else "",
    ]
    bracket = ", ".join(filter(None, notes))
    return " ".join(filter(None, [*parts, f"({bracket})" if bracket and any(parts) else bracket]))

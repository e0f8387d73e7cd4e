"""All methods' findings by ROI: an overview on the brain, one table, and each ROI's details."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from bids_mva.derivatives.maps import Unplaced
from bids_mva.derivatives.names import file_labels
from bids_mva.derivatives.participant import Participant
from bids_mva.inputs.names import natural_key
from bids_mva.report import brains
from bids_mva.report.brains import Caption, Overlay
from bids_mva.report.content import Block, Detail, Listing, Note, Plot, Section
from bids_mva.report.figures.slices import Signed
from bids_mva.report.findings import caveat_sentences, ranked
from bids_mva.report.headlines import estimate_text, split_question
from bids_mva.report.wording import only, p_text, sentences, when
from bids_mva.stats.resampling import ALPHA

_MOST_COLUMNS = 5
_MOST_MAPS = 3
_MOST_DRAWN = 200
_FEWEST_DRAWN = 4
# The figures of an ROI grow with the conditions, so more conditions leave room for fewer ROIs.
_MOST_CONDITIONS_DRAWN = 1600


@dataclass(frozen=True)
class Reported:
    """One method's part of the page."""

    title: str
    findings: pd.DataFrame
    section: Section


@dataclass(frozen=True)
class _Question:
    """``rows`` holds each ROI's row of ``findings``, with the p that decides as ``verdict``."""

    method: str
    text: str
    measure: str
    rows: Mapping[str, Mapping[Any, Any]]

    def is_yes(self, roi: str) -> bool:
        return roi in self.rows and bool(self.rows[roi]["verdict"] <= ALPHA)

    def cells(self, roi: str) -> tuple[str, str]:
        if roi not in self.rows:
            return "n/a", "n/a"
        estimate, p = (self.rows[roi][column] for column in ("estimate", "verdict"))
        return estimate_text(estimate, self.measure), p_text(p) if pd.notna(p) else "not tested"


def roi_section(
    methods: Sequence[Reported],
    people: Sequence[Participant],
    entities: Mapping[str, str],
    n_conditions: int,
) -> Section | None:
    """None unless some question is answered for several ROIs."""
    by_method = [list(_questions(method)) for method in methods]
    taking_turns = [q for q in chain(*zip_longest(*by_method)) if q and len(q.rows) > 1]
    if not taking_turns:
        return None
    every = list(chain(*by_method))
    columns = [q for q in every if any(q is own for own in taking_turns[:_MOST_COLUMNS])]
    rois = _best_first({roi for question in every for roi in question.rows}, columns)
    n_drawn = min(_MOST_DRAWN, max(_FEWEST_DRAWN, _MOST_CONDITIONS_DRAWN // max(n_conditions, 1)))
    labels = file_labels(rois)
    details = []
    for rank, roi in enumerate(rois):
        drawn = _figures(methods, roi, labels[roi]) if rank < n_drawn else [_not_drawn(n_drawn)]
        details.append(Detail(roi, [*_answers(every, roi), *drawn]))
    blocks = [*_on_the_brain(taking_turns, people), *_table(columns, rois, len(taking_turns))]
    title = "ROIs: what was found where?"
    return Section(title, {**entities, "desc": "rois"}, blocks, details=details)


def _questions(method: Reported) -> Iterator[_Question]:
    for question, rows in method.findings.dropna(subset="roi").groupby("question", sort=False):
        # Of several rows for one ROI, such as a searchlight's clusters, the clearest stands.
        by_roi = {row["roi"]: row for row in reversed(ranked(rows).to_dict("records"))}
        yield _Question(method.title, *split_question(str(question)), by_roi)


def _best_first(rois: set[str], questions: Sequence[_Question]) -> list[str]:
    def order(roi: str) -> tuple[int, float]:
        estimate = questions[0].rows.get(roi, {}).get("estimate", np.nan)
        return -sum(q.is_yes(roi) for q in questions), -np.nan_to_num(estimate, nan=-np.inf)

    return sorted(sorted(rois, key=natural_key), key=order)


def _on_the_brain(questions: Sequence[_Question], people: Sequence[Participant]) -> Iterator[Block]:
    placed = [p for p in people if p.geometry is not None and not isinstance(p.geometry, Unplaced)]
    shown = [q for q in questions if any(map(q.is_yes, q.rows))][:_MOST_MAPS]
    if not placed or not shown:
        return
    person = max(placed, key=lambda person: len(person.rois))
    person = person.select(rois=list({roi: 0 for q in questions for roi in q.rows}))
    if not person.rois:
        return
    anatomy = brains.anatomy_of(person, with_rois=True)
    overlays, rows = [], []
    for question in shown:
        found = {r: row["estimate"] for r, row in question.rows.items() if question.is_yes(r)}
        largest = max(map(abs, found.values()))
        shares = np.array([0, *(found.get(roi, 0) for roi in person.rois)]) / (largest or 1)
        title = (
            f"{question.method}: {question.text} {question.measure}, up to "
            f"{'±' * (min(found.values()) < 0)}{estimate_text(largest, question.measure)}"
        )
        values = shares[anatomy.regions]
        # The slices then cut through what was found, however small it is.
        cut_at = replace(anatomy, analysed=values != 0) if values.any() else anatomy
        overlays.append(Overlay(title, cut_at, values))
        rows += [(question.method, question.text, *own) for own in found.items()]
    caption = Caption(
        "brain",
        "Findings on the brain",
        f"The ROIs in which the group's answer is yes, on the brain of {person.id}.",
        "Each row is coloured by its own estimate. Where ROIs overlap, the smallest is on top.",
    )
    table = pd.DataFrame(rows, columns=["Method", "Question", "ROI", "Estimate"])
    scale = Signed("Share of the row's largest estimate", 1, 1e-9, 0.8)
    yield brains.maps_block(caption, overlays, scale, table)


def _table(questions: Sequence[_Question], rois: Sequence[str], n_asked: int) -> Iterator[Block]:
    yield Listing(
        "Findings by ROI",
        sentences(
            f"Bold cells are a yes, at p ≤ {ALPHA}. Choose an ROI for its details.",
            only(len(questions), n_asked, "questions"),
        ),
        ["ROI", "Yes", *(name for question in questions for name in (question.measure, "p"))],
        [
            [
                roi,
                str(sum(question.is_yes(roi) for question in questions)),
                *(cell for question in questions for cell in question.cells(roi)),
            ]
            for roi in rois
        ],
        [False, *[True] * (1 + 2 * len(questions))],
        groups=[("", 2), *((f"{q.method}: {q.text}", 2) for q in questions)],
        strong={
            (row, 2 + 2 * column + part)
            for row, roi in enumerate(rois)
            for column, question in enumerate(questions)
            for part in (0, 1)
            if question.is_yes(roi)
        },
        is_main=True,
    )
    yield from _cautions([(q, row) for q in questions for row in q.rows.values()])


def _answers(questions: Sequence[_Question], roi: str) -> Iterator[Block]:
    asked = [(question, question.rows[roi]) for question in questions if roi in question.rows]
    rows = []
    for question, row in asked:
        is_tested, (estimate, p) = pd.notna(row["verdict"]), question.cells(roi)
        verdict = "Yes" if question.is_yes(roi) else "Not shown" if is_tested else "Not tested"
        null = estimate_text(row["null_mean"], question.measure)
        numbers = (f"{question.measure}: {estimate}", null, when(is_tested, p))
        population = when(is_tested, row["population"])
        rows.append((f"{question.method}: {question.text}", verdict, *numbers, population))
    yield Listing(
        "Findings",
        "",
        ["Question", "Answer", "Estimate", "On noise", "p", "Speaks for"],
        rows,
        [False, False, False, True, True, False],
        strong={(number, 1) for number, (q, _) in enumerate(asked) if q.is_yes(roi)},
    )
    yield from _cautions(asked)


def _cautions(asked: Sequence[tuple[_Question, Mapping[Any, Any]]]) -> Iterator[Note]:
    caveats = [(q.method, row["caveat"]) for q, row in asked if pd.notna(row["caveat"])]
    methods: dict[str, list[str]] = {}
    for method, caveat in dict.fromkeys(caveats):
        methods.setdefault(method, []).append(caveat)
    for method, texts in methods.items():
        text = sentences(*caveat_sentences(texts))
        yield Note(f"{method}: {text}", is_caution=True)


def _figures(methods: Sequence[Reported], roi: str, label: str) -> list[Block]:
    blocks: list[Block] = []
    for method in methods:
        for block in method.section.of_roi(roi) if method.section.of_roi else ():
            if isinstance(block, Plot):
                entities = {**method.section.entities, "label": label}
                block = replace(block, title=f"{method.title}: {block.title}", entities=entities)
            blocks.append(block)
    return blocks


def _not_drawn(n_drawn: int) -> Block:
    return Note(f"Only the first {n_drawn} ROIs of the table have figures.")

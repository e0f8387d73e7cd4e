"""The group's page: the answers first, then each current result, the ROIs and the participants."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any
from urllib.parse import quote

from bids_mva.derivatives.earlier_tests import cautioned_findings
from bids_mva.derivatives.group import SavedResult
from bids_mva.derivatives.manifest import SavedParticipant
from bids_mva.derivatives.results import GroupResult
from bids_mva.problems import Problems
from bids_mva.registry import METHODS
from bids_mva.report.content import Chapter, Notice, Page, Section
from bids_mva.report.findings import how_many_asked
from bids_mva.report.headlines import headline, with_shared_cautions
from bids_mva.report.palette import DISTINCT, Colours, condition_colours
from bids_mva.report.prose import INPUTS, analysis_title, participant_level
from bids_mva.report.quality import quality_table
from bids_mva.report.rois import Reported, roi_section
from bids_mva.report.sections.context import Context
from bids_mva.report.wording import counted, joined, sentences, when

_MOST_DETAILS = 200


def group_page(
    results: Sequence[SavedResult], people: Sequence[SavedParticipant], problems: Problems
) -> Page:
    """``results`` share an analysis label. A section that fails goes to ``problems``."""
    by_title: dict[str, list[SavedResult]] = defaultdict(list)
    for saved in sorted(results, key=lambda saved: list(METHODS).index(saved.method)):
        by_title[analysis_title(saved.manifest["Entities"])].append(saved)
    notices: list[Notice] = []
    chapters = []
    for title, own in sorted(by_title.items()):
        prefix = f"{title}: " * (len(by_title) > 1)
        current = []
        for saved in own:
            if saved.outdated(people):
                notices.append(_outdated(saved, people, prefix))
            elif saved.altered:
                problems.attempt(saved.check_whole)
                notices.append(_hidden(saved, "is damaged", f"lacks {saved.altered[0]}", prefix))
            else:
                current.append(saved)
        if current:
            chapter, own_notices = _chapter(title, prefix, current, people, problems)
            chapters.append(chapter)
            notices += own_notices
    label = results[0].manifest["Entities"].get("analysis")
    return Page(f"Group results: {label}" if label else "Group results", notices, chapters)


def _chapter(
    title: str,
    prefix: str,
    current: Sequence[SavedResult],
    people: Sequence[SavedParticipant],
    problems: Problems,
) -> tuple[Chapter, list[Notice]]:
    results = [saved.open(people) for saved in current]
    used = list({p.path: p for saved in current for p in saved.fits_among(people)}.values())
    notices = [*_method_notices(results, prefix), *_exclusion_notices(current, prefix)]
    notices += _participant_notices(used, prefix)
    colours = _colours(results, used, people)

    def attempt(name: str, build: Callable[..., Any], *arguments: Any) -> Any:
        n_errors, built = len(problems.errors), problems.attempt(build, *arguments)
        if len(problems.errors) > n_errors:
            text = "This section could not be drawn; the log says why. The results are saved."
            notices.append(Notice(text, prefix + name, severe=True))
        return built

    everyone = {name for result in results for name in result.summary["Participants"]}
    methods, headlines = [], []
    for saved, result in zip(current, results, strict=True):
        name, findings = _title(result), cautioned_findings(result)
        if section := attempt(name, _section, result, saved.fits_among(people), colours):
            count = len(result.summary["Participants"])
            note = when(count < len(everyone), f"{count} of {len(everyone)} participants")
            methods.append(Reported(name, findings, section))
            headlines.append(headline(name, findings, section, note, result.warnings))
    sections = [method.section for method in methods]
    sections.append(attempt("ROIs", _rois, methods, results, used))
    if used:
        sections.append(attempt("Participants", _participants, results, used))
    text = problems.attempt(participant_level, used) if used else ""
    headlines, cautions = with_shared_cautions(headlines)
    summary = _analysed(title, results, used)
    built = list(filter(None, sections))
    asked = how_many_asked(method.findings for method in methods)
    return Chapter(title, {}, built, [text or ""], summary, headlines, cautions, asked), notices


def _title(result: GroupResult | SavedResult) -> str:
    return METHODS[result.method].title


def _section(result: GroupResult, fits: Sequence[SavedParticipant], colours: Colours) -> Section:
    context = Context(result, [fit.open() for fit in fits], colours)
    return METHODS[result.method].load("section")(context)


def _rois(
    methods: Sequence[Reported], results: Sequence[GroupResult], fits: Sequence[SavedParticipant]
) -> Section | None:
    n_conditions = max(len(result.summary["Conditions"]) for result in results)
    return roi_section(methods, [fit.open() for fit in fits], results[0].entities, n_conditions)


def _participants(results: Sequence[GroupResult], fits: Sequence[SavedParticipant]) -> Section:
    pages = {page.stem: quote(page.name) for page in fits[0].output_dir.glob("sub-*.html")}
    by_title = {_title(result): result for result in results}
    table = quality_table([fit.open() for fit in fits], by_title, pages)
    return Section("Participants: how good are the data?", {}, [table])


def _outdated(result: SavedResult, people: Sequence[SavedParticipant], prefix: str) -> Notice:
    """Someone whose folder was deleted may have withdrawn their consent, and is not named."""
    outdated, saved = result.outdated(people), {person.id for person in people}
    gone = [p.id for p in result.fits_among(people) if p.id in outdated]
    refitted = [person for person in outdated if person in saved and person not in gone]
    causes = [f"rests on an earlier fit of {joined(refitted)}"] if refitted else []
    causes += [f"includes {joined(gone)}, whose data have left the study"] if gone else []
    if n_deleted := len(set(outdated) - saved):
        causes.append(f"includes {counted(n_deleted, 'participant')} whose results are gone")
    return _hidden(result, "is out of date", " and ".join(causes), prefix)


def _hidden(result: SavedResult, state: str, cause: str, prefix: str) -> Notice:
    return Notice(
        f"This result {state}, and is not shown: it {cause}. Run the group level again with "
        f"{result.rerun_flags}.",
        prefix + _title(result),
        severe=True,
    )


def _method_notices(results: Sequence[GroupResult], prefix: str) -> Iterator[Notice]:
    if published := [_title(r) for r in results if r.summary["Inference"] == "published"]:
        text = (
            "These results come from --inference published. The tests and regions that are "
            "marked as published give false positives; use them to compare with the papers, and "
            "the default inference for claims."
        )
        yield Notice(text, prefix + ", ".join(published), severe=True)
    methods: dict[str, list[str]] = defaultdict(list)
    for result in results:
        for text in dict.fromkeys(result.warnings):
            methods[text].append(_title(result))
    yield from (Notice(text, prefix + ", ".join(names)) for text, names in methods.items())


def _exclusion_notices(results: Sequence[SavedResult], prefix: str) -> Iterator[Notice]:
    for result in results:
        if result.has("excluded") and len(excluded := result.table("excluded")):
            details = [
                ", ".join(f"{key}: {value}" for key, value in row.dropna().items())
                for _, row in excluded.head(_MOST_DETAILS).astype(object).iterrows()
            ]
            path = result.manifest["Tables"]["excluded"]
            text = f"{counted(len(excluded), 'exclusion')}, listed in {path}."
            yield Notice(text, prefix + _title(result), details)


def _participant_notices(people: Sequence[SavedParticipant], prefix: str) -> Iterator[Notice]:
    """Warnings that differ only in names and numbers are one notice."""
    kinds: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for person in people:
        for text in person.manifest["Warnings"]:
            kind = re.sub(r"('[^']*'(, )?)+( and \d+ more)?|\S*(sub-|\d)\S*", "", text)
            kinds[" ".join(kind.split())].append((person.id, text))
    for found in kinds.values():
        owners, texts = {owner for owner, _ in found}, [text for _, text in found]
        if len(texts) == 1:
            owner, text = found[0]
            yield Notice(text, (prefix + owner * (owner not in text)).removesuffix(": "))
        else:
            source = prefix + counted(len(owners), "participant")
            yield Notice(f"For example, {texts[0]}", source, texts[:_MOST_DETAILS])


def _colours(
    results: Sequence[GroupResult],
    used: Sequence[SavedParticipant],
    everyone: Sequence[SavedParticipant],
) -> Colours:
    """Colours come from the widest set that the palette can hold, so that analyses of different
    conditions agree."""
    drawn = {name for result in results for name in result.summary["Conditions"]}
    for people in (everyone, used):
        names = drawn.union(*(person.manifest["Conditions"] for person in people))
        if len(names) <= len(DISTINCT):
            return condition_colours(names)
    return condition_colours(drawn)


def _analysed(title: str, results: Sequence[GroupResult], fits: Sequence[SavedParticipant]) -> str:
    """What was analysed, by any of the methods."""

    def union(key: str) -> list[str]:
        names = (name for result in results for name in result.summary.get(key) or ())
        return list(dict.fromkeys(names))

    kind, people = results[0].summary.get("Input"), union("Participants")
    categories, rois = union("Conditions"), union("ROIs")
    if not rois:  # BADA names them only in a table
        tables = [result.tables["subtables"] for result in results if "subtables" in result.tables]
        rois = list(dict.fromkeys(roi for table in tables for roi in table.get("roi", ())))
    left_out = [name for name in union("Excluded") if name not in people]
    source = when(fits and kind, f", from {INPUTS.get(kind or '')}")
    return sentences(
        f"{counted(len(people), 'participant')}{source}"
        + when(results[0].entities.keys() - {"analysis"}, f" ({title[0].lower()}{title[1:]})")
        + ".",
        f"{counted(len(categories), 'group' if kind == 'images' else 'condition')}: "
        f"{joined(categories, 8)}.",
        when(rois, f"{counted(len(rois), 'ROI')}: {joined(rois, 8 if len(rois) <= 8 else 4)}."),
        when(left_out, f"Left out: {joined(left_out, 6)}."),
    )

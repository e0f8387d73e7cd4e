"""What a page is made of, before anything is drawn."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from matplotlib.figure import Figure


@dataclass(frozen=True)
class Plot:
    """``draw`` may be sent to a worker. ``suffix`` and ``entities`` name the SVG file."""

    suffix: str
    title: str
    reading: str
    draw: Callable[[], Figure]
    entities: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Listing:
    """A table of finished text. ``numeric`` marks the columns that are aligned to the right.

    ``groups`` are headers above the header, each over so many columns. ``strong`` holds the row and
    column of bold cells, and ``links`` the address of a first cell. A main table is never folded.
    """

    title: str
    reading: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[bool]
    groups: Sequence[tuple[str, int]] = ()
    strong: Collection[tuple[int, int]] = ()
    links: Mapping[str, str] = field(default_factory=dict)
    is_main: bool = False


@dataclass(frozen=True)
class Note:
    text: str
    is_caution: bool = False


@dataclass(frozen=True)
class Heading:
    text: str


Block = Plot | Listing | Note | Heading


@dataclass(frozen=True)
class Detail:
    """Is shown on demand, from the row of the section's main table that starts with ``name``."""

    name: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Section:
    """``findings`` starts with the main one. ``methods`` is prose for a paper, and ``main_figure``
    the suffix of the plot that a notebook shows.

    ``evidence`` maps a pattern that a question starts with to the suffix of its plot, or the title
    of its table; any other question links to the main figure. ``of_roi`` gives a few small blocks
    for the details of one ROI. ``terms`` explains the words of the first question.
    """

    title: str
    entities: Mapping[str, str]
    blocks: Sequence[Block]
    findings: Sequence[str] = ()
    methods: str = ""
    references: Sequence[str] = ()
    main_figure: str = ""
    evidence: Mapping[str, str] = field(default_factory=dict)
    of_roi: Callable[[str], Iterable[Block]] | None = None
    terms: str = ""
    details: Sequence[Detail] = ()


@dataclass(frozen=True)
class Answer:
    """One question of a method's findings, over all ROIs. An untested one has no ``population``."""

    question: str
    verdict: str
    is_yes: bool
    numbers: str
    population: str
    cautions: list[str]
    evidence: Plot | Listing | None


@dataclass(frozen=True)
class Headline:
    """A method's answers, on the first screen. ``n_more`` questions found no room."""

    title: str
    section: Section
    answers: Sequence[Answer]
    note: str = ""
    n_more: int = 0
    warnings: Sequence[str] = ()

    @property
    def cautions(self) -> dict[str, list[str]]:
        """Each caution, with the questions that it goes with."""
        found: dict[str, list[str]] = {}
        for answer in self.answers:
            if answer.cautions:
                found.setdefault(" ".join(answer.cautions), []).append(answer.question)
        return found


@dataclass(frozen=True)
class Chapter:
    """One task and space. ``methods`` holds the paragraphs that come before the sections' own.

    ``summary`` says what was analysed, and ``cautions`` go with every answer of ``headlines``.
    ``asked`` says how many questions were tested.
    """

    title: str
    facts: Mapping[str, str]
    sections: Sequence[Section]
    methods: Sequence[str] = ()
    summary: str = ""
    headlines: Sequence[Headline] = ()
    cautions: Sequence[str] = ()
    asked: str = ""


@dataclass(frozen=True)
class Notice:
    """A warning; ``details`` unfold below it. Only a ``severe`` one comes before the answers."""

    text: str
    source: str = ""
    details: Sequence[str] = ()
    severe: bool = False


@dataclass(frozen=True)
class Page:
    title: str
    notices: Sequence[Notice]
    chapters: Sequence[Chapter]

"""What a method's section is made from, and the phrases that the sections share."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bids_mva.derivatives.contents import Contents
from bids_mva.derivatives.earlier_tests import earlier_sentence
from bids_mva.derivatives.maps import AnyMap, Unplaced
from bids_mva.derivatives.participant import Participant
from bids_mva.derivatives.results import GroupResult
from bids_mva.report import brains
from bids_mva.report.brains import Anatomy, Overlay
from bids_mva.report.citations import cited_in
from bids_mva.report.content import Block, Section
from bids_mva.report.palette import Colours
from bids_mva.report.wording import sentences

MOST_BRAINS = 8
MOST_TILES = 24
P_HEADERS = {"p": "p", "p_fwe": "p (family-wise)"}
INTERVAL_HEADERS = {"ci_low": "95% CI, from", "ci_high": "95% CI, to"}
COMPARISON_HEADERS = {
    "roi": "ROI",
    "measure": "Measure",
    "group_a": "First",
    "group_b": "Second",
    "estimate": "Estimate",
    **INTERVAL_HEADERS,
    **P_HEADERS,
}


class Context(Contents):
    """``people`` are those of the result's participants who are at hand, to draw maps on."""

    def __init__(
        self, result: GroupResult, people: Sequence[Participant], colours: Colours
    ) -> None:
        super().__init__(result)
        self.colours = colours
        self._people = {p.id: p for p in people if not isinstance(p.geometry, Unplaced)}
        self._anatomies: dict[str, Anatomy] = {}

    @property
    def noise_scaling(self) -> str:
        """What noise scaling does to this kind of input, as a sentence for a paper."""
        if self.summary["InputStatistic"] in ("t", "z"):
            return "Each run's mean pattern was removed."
        from_bold = self.summary["Input"] == "bold"
        level = "residual standard deviation" if from_bold else "root mean square"
        return f"Each run's mean pattern was removed, and each voxel was divided by its {level}."

    def stated(self, *tests: str) -> str:
        """The methods text of those of ``tests`` that were run, in the tests' own words."""
        recorded = self.summary["Tests"]
        if recorded is None:
            return sentences(*(earlier_sentence(self, test) for test in tests))
        return sentences(*(recorded[test]["Methods"] for test in tests if test in recorded))

    def of_kind(self, kind: str) -> "Context":
        """With the participants' images of one kind, and its maps."""
        people = [p.kinds[kind] for p in self._people.values() if kind in p.kinds]
        maps = [found for found in self.result.maps if found.entities.get("desc") == kind]
        return Context(replace(self.result, maps=maps), people, self.colours)

    def maps(self, suffix: str, **entities: str) -> list[AnyMap]:
        """Those that can be drawn."""
        return [
            found
            for found in self.result.maps
            if found.suffix == suffix
            and entities.items() <= found.entities.items()
            and found.owner in self._people
        ]

    def overlay(self, found: AnyMap, title: str) -> Overlay:
        """One of ``maps``, over the brain of its participant."""
        if found.owner not in self._anatomies:
            anatomy = brains.anatomy_of(self._people[found.owner])
            self._anatomies[found.owner] = self._averaged(anatomy) if found.shared else anatomy
        return Overlay(title, self._anatomies[found.owner], found.flat())

    def section(
        self,
        title: str,
        findings: Iterable[str],
        blocks: Iterable[Block],
        methods: str,
        references: Sequence[str],
        main_figure: str = "",
        evidence: Mapping[str, str] | None = None,
        of_roi: Callable[[str], Iterable[Block]] | None = None,
        terms: str = "",
    ) -> Section:
        entities = {**self.result.entities, "desc": self.result.method}
        if sessions := self.summary["Settings"].get("session_label"):
            methods += f" Only these sessions entered this analysis: {', '.join(sessions)}."
        parts = (list(blocks), list(findings), methods, [*references, *cited_in(methods)])
        return Section(title, entities, *parts, main_figure, evidence or {}, of_roi, terms)

    def _averaged(self, lent: Anatomy) -> Anatomy:
        """With the mean image of the participants who are on the same grid."""
        alike = [
            p for p in self._people.values() if p.geometry and lent.geometry.matches(p.geometry)
        ]
        total = sum((person.background() for person in alike), np.zeros(lent.geometry.size))
        return replace(lent, background=total / len(alike), t1w=None)


def dimension_names(percents: np.ndarray, plane: tuple[int, int]) -> list[str]:
    """The names of a map's axes; one, if the second dimension does not exist."""
    return [f"Dimension {d} ({percents[d - 1]:.0f}%)" for d in plane if d <= len(percents)]

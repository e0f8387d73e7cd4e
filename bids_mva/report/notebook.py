"""One result outside the report: its figures, its methods text, and how a notebook shows it."""

import base64
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

from bids_mva.derivatives.earlier_tests import cautioned_findings
from bids_mva.derivatives.manifest import SavedParticipant
from bids_mva.derivatives.participant import Participant
from bids_mva.derivatives.results import GroupResult
from bids_mva.registry import METHODS
from bids_mva.report.content import Plot, Section
from bids_mva.report.figures.canvas import as_svg, finished
from bids_mva.report.findings import answers, caveats, findings_text
from bids_mva.report.palette import condition_colours
from bids_mva.report.prose import participant_level
from bids_mva.report.render import template
from bids_mva.report.sections.context import Context

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class ResultView:
    result: GroupResult
    people: Sequence[Participant]
    fits: Sequence[SavedParticipant]

    @property
    def text(self) -> str:
        return findings_text({METHODS[self.result.method].title: cautioned_findings(self.result)})

    @property
    def html(self) -> str:
        findings, plots = cautioned_findings(self.result), self._plots
        plot = plots.get(self._section.main_figure) or next(iter(plots.values()), None)
        return template("result.html").render(
            title=self._section.title,
            answers=answers(findings),
            caveats=caveats(findings),
            warnings=self.result.warnings,
            plot=plot,
            svg=plot and base64.b64encode(as_svg(plot.draw)).decode(),
        )

    @property
    def methods_text(self) -> str:
        used = [fit for fit in self.fits if fit.id in self.result.summary["Participants"]]
        fitting = [participant_level(used)] if used else []
        return "\n\n".join([*fitting, self._section.methods, *self._section.references])

    @property
    def figures(self) -> dict[str, Callable[[], "Figure"]]:
        return {name: partial(finished, plot.draw) for name, plot in self._plots.items()}

    @cached_property
    def _section(self) -> Section:
        colours = condition_colours(self.result.summary.get("Conditions", ()))
        context = Context(self.result, self.people, colours)
        return METHODS[self.result.method].load("section")(context)

    @cached_property
    def _plots(self) -> dict[str, Plot]:
        """Where several are of one kind, such as one for each ROI, the kind names the first."""
        plots = [block for block in self._section.blocks if isinstance(block, Plot)]
        counts, named = Counter(plot.suffix for plot in plots), dict[str, Plot]()
        for plot in plots:
            named.setdefault(plot.suffix, plot)
            if counts[plot.suffix] > 1:
                named["_".join([plot.suffix, *plot.entities.values()])] = plot
        return named

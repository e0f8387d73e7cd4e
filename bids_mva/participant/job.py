"""What every kind of input provides: a checked job, which can then be fitted."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bids_mva.derivatives.files import OutputFile
from bids_mva.derivatives.packing import RunVariances
from bids_mva.derivatives.participant import Participant, Run
from bids_mva.derivatives.sources import Sources
from bids_mva.errors import DataError, listing, unknown_name
from bids_mva.inputs import limits
from bids_mva.inputs.conditions import near_twins
from bids_mva.inputs.contrasts import Weights
from bids_mva.inputs.geometry import Geometry
from bids_mva.inputs.image_kinds import space_of_kinds
from bids_mva.inputs.layout import SubjectFiles
from bids_mva.inputs.localizers import FunctionalRoi
from bids_mva.inputs.names import SPACE_ENTITIES, BidsFile, parse_entities
from bids_mva.inputs.rois import Rois, find_rois
from bids_mva.inputs.runs import run_name
from bids_mva.inputs.spaces import Target
from bids_mva.inputs.stats_model import StatsModel
from bids_mva.settings import Settings


@dataclass(frozen=True)
class Request:
    """One participant's data, with what was asked of them. ``attributes`` is their row of
    participants.tsv, and ``warnings`` grows as the data are read. ``localizer`` holds the files
    that select ``functional_rois``, none of which is in ``data``."""

    subject: SubjectFiles
    data: tuple[BidsFile, ...]
    tasks: tuple[str, ...]
    settings: Settings
    sources: Sources
    contrasts: Mapping[str, Weights]
    stats_model: StatsModel | None
    attributes: Mapping[str, str]
    warnings: list[str] = field(default_factory=list)
    functional_rois: Sequence[FunctionalRoi] = ()
    localizer: tuple[BidsFile, ...] = ()

    @property
    def space(self) -> str:
        if self.settings.participant.image_kinds:
            return space_of_kinds(self.settings)
        return self.data[0].space

    @property
    def entities(self) -> dict[str, str]:
        """The entities of the files that span all runs."""
        first = self.data[0].entities
        if self.settings.participant.image_kinds:
            asked = self.settings.common.space or "native"
            first = {} if asked == "native" else parse_entities(f"space-{asked}".split(":"))
        entities = {key: first[key] for key in SPACE_ENTITIES if key in first}
        if "cohort" in entities:  # BIDS allows this entity only in a template's own files
            entities["space"] = f"{entities.get('space', '')}+{entities.pop('cohort')}"
        task = {"task": "+".join(self.tasks)} if self.tasks else {}
        return {"sub": self.subject.subject, **task, **entities}

    def run(self, file: BidsFile) -> Run:
        name = run_name(file, with_task=len(self.tasks) > 1) or "run-1"
        return Run(name, file.entities.get("ses"), file.entities.get("task"))

    def find_rois(self, runs: Sequence[BidsFile], geometry: Geometry) -> Rois:
        target = Target(self.subject, tuple(runs), geometry, self.warnings)
        return find_rois(target, self.settings, {r.name: r.region for r in self.functional_rois})

    def check_grids(self, images: Sequence[tuple[BidsFile, Geometry]]) -> None:
        """Images on another grid than the first are resampled only if they name their space."""
        first, grid = images[0]
        others = [file.path.name for file, geometry in images if not geometry.matches(grid)]
        if others and first.space == "native":
            raise DataError(
                f"{listing(others)} are on another grid than {first.path.name}, and name no space, "
                "so they may not be aligned. Bring all into one space, such as T1w."
            )
        if others:
            self.warnings.append(f"{listing(others)}: resampled to the grid of {first.path.name}.")

    def check_conditions(
        self,
        found: Sequence[str],
        counts: Mapping[str, int] | None = None,
        parametric: Sequence[str] = (),
    ) -> None:
        """Check the names in ``--conditions`` and in the contrasts against those ``found``.

        ``counts`` has the number of events of every condition, analysed or not.
        """
        person = self.subject.id
        limits.check_limit(person, len(found), limits.CONDITIONS, "conditions", "Use --conditions.")
        if absent := [name for name in self.settings.common.conditions if name not in found]:
            self.warnings.append(f"{person} lacks the conditions {listing(absent)}.")
        for twins in near_twins(counts or dict.fromkeys(found, 1)):
            escaped = "" if "".join(twins).isascii() else f" ({', '.join(map(ascii, twins))})"
            self.warnings.append(
                f"{person}: the conditions {listing(twins)}{escaped} have nearly the same name, "
                "and stay distinct. If they are one, correct the input."
            )
        for contrast, weights in self.contrasts.items():
            if contrast in found:
                raise DataError(f"The contrast '{contrast}' has a condition's name. Rename it.")
            for name in sorted(weights.keys() - {*found, *parametric}):
                problem = unknown_name("analysed condition", name, [*found, *parametric])
                raise DataError(f"{person}, contrast '{contrast}': {problem}")


@dataclass(frozen=True)
class Fitted:
    """``about`` holds further entries of the manifest; it may grow while ``files`` is read."""

    participant: Participant
    files: Iterable[OutputFile]
    about: Mapping[str, Any]
    variances: Sequence[RunVariances] = ()


@dataclass(frozen=True)
class Job:
    """``plan`` says what would be used, ``sources`` lists every file that the result depends on,
    and ``model`` holds choices that the data decided and that participants must share.
    ``conditions`` are all that the input has, analysed or not. ``labels`` say what the sources
    stand for, where a table and not their names decides it. ``designs`` are the runs' matrices."""

    plan: Mapping[str, Sequence[str]]
    conditions: Sequence[str]
    sources: Sequence[Path]
    model: Mapping[str, Any]
    fit: Callable[[], Fitted]
    labels: Sequence[Sequence[str]] = ()
    designs: Sequence[np.ndarray] = ()


def roi_plan(rois: Rois) -> dict[str, Sequence[str]]:
    sizes = [f"{name} ({len(positions)})" for name, positions in rois.regions.items()]
    return {"ROIs": sizes, **({"assumed": rois.assumptions} if rois.assumptions else {})}

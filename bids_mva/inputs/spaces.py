"""Whether a mask or an atlas lies in the space of a participant's data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from bids_mva.errors import DataError, listing
from bids_mva.inputs.geometry import Geometry, Grayordinates, Volume
from bids_mva.inputs.images import IMAGE_EXTENSIONS, VOLUME_EXTENSIONS, named_hemisphere
from bids_mva.inputs.layout import SubjectFiles, generators
from bids_mva.inputs.names import BidsFile, is_within, parse_entities
from bids_mva.inputs.patterns import find_by_pattern
from bids_mva.inputs.templates import FSL_TEMPLATE, is_fsaverage
from bids_mva.inputs.text import is_fetched

OWN_SPACES = ("T1w", "T2w", "anat", "individual", "fsnative")


def named_space(entities: Mapping[str, str]) -> str | None:
    """The space in a file's name, with its cohort as in fMRIPrep's transforms: ``MNIInfant+2``."""
    space = entities.get("space") or entities.get("tpl")
    return f"{space}+{entities['cohort']}" if space and "cohort" in entities else space


def typed_space(text: str) -> str:
    """``named_space`` of a space typed as for fMRIPrep, such as ``MNIInfant:cohort-2:res-1``."""
    space, *details = text.strip().replace("_", ":").split(":")
    space = space.removeprefix("tpl-").removeprefix("space-")
    return named_space({**parse_entities(details), "space": space}) or text


def same_space(first: str, second: str) -> bool:
    """A template without its cohort stands for any cohort, and fsaverage for any of its meshes."""
    if is_fsaverage(first) and is_fsaverage(second):
        return True
    return first == second or first.partition("+")[0] == second or second.partition("+")[0] == first


def is_preprocessed_t1w(file: BidsFile) -> bool:
    described = file.entities.get("desc") == "preproc" and "space" not in file.entities
    return described and file.suffix == "T1w" and file.extension in VOLUME_EXTENSIONS


@dataclass(frozen=True)
class Target:
    """The data that ROIs must fit: one file for each run, and the grid of the first."""

    files: SubjectFiles
    data: tuple[BidsFile, ...]
    geometry: Geometry
    warnings: list[str]

    @property
    def space(self) -> str:
        return named_space(self.data[0].entities) or "native"

    @property
    def space_of_voxels(self) -> str:
        """CIFTI in fsLR has its subcortex and cerebellum on the grid of FSL's template."""
        is_standard = isinstance(self.geometry, Grayordinates) and self.space == "fsLR"
        return FSL_TEMPLATE if is_standard else self.space

    @property
    def has_voxels(self) -> bool:
        if isinstance(self.geometry, Grayordinates):
            return bool(self.geometry.axis.volume_mask.any())
        return isinstance(self.geometry, Volume)

    @property
    def unaligned(self) -> bool:
        """Whether the data are fMRIPrep's on each run's own grid."""
        return self.space == "native" and "fmriprep" in generators(self.data[0].root)

    @cached_property
    def anatomies(self) -> set[str | None]:
        """The sessions that have a T1w space of their own; None is one for all sessions."""
        files = [
            file
            for file in self.files.own
            if is_preprocessed_t1w(file)
            # A session's raw T1w has a transform even where all sessions share one space.
            or (
                (file.datatype, file.entities.get("to")) == ("anat", "T1w")
                and file.entities.get("from") != "orig"
            )
        ]
        files = [file for file in files if file.root == self.data[0].root] or files
        return {file.entities.get("ses") for file in files}

    @cached_property
    def anatomy_session(self) -> str | None:
        """The one of ``anatomies`` that the data were aligned to."""
        sessions = dict.fromkeys(run.entities.get("ses") for run in self.data)
        own = [session for session in sessions if session and session in self.anatomies]
        # From a template, each session's transforms lead to the same place.
        if len(own) == 1 or (own and self.space not in (*OWN_SPACES, "native")):
            return own[0]
        if not own and (None in self.anatomies or len(self.anatomies) < 2):
            return None if None in self.anatomies else next(iter(self.anatomies), None)
        raise DataError(
            f"{self.files.id} has its own T1w space in each of the sessions "
            f"{listing(sorted(filter(None, self.anatomies)))}, and the data are of "
            f"{'several' if own else 'none'} of them. Choose one session with --session-label."
        )

    def on_other_anatomy(self, entities: Mapping[str, str]) -> bool:
        """Whether a file in the participant's own space is in that of another session."""
        session = entities.get("ses")
        return (
            (named_space(entities) or "T1w") in OWN_SPACES
            and session is not None
            and session in self.anatomies
            and len(self.anatomies) > 1
            and all(run.entities.get("ses") not in (session, None) for run in self.data)
        )

    def images(self, suffixes: Sequence[str]) -> list[BidsFile]:
        """The participant's images with one of ``suffixes``, in any space."""
        own = self.files.own
        return [f for f in own if f.suffix in suffixes and f.extension in IMAGE_EXTENSIONS]

    def best_fitting(self, files: Sequence[BidsFile]) -> list[BidsFile]:
        """Those of ``files`` in the data's space that lie nearest to the data."""
        return self.nearest([file for file in files if self._is_in_space(file)])

    def nearest(self, files: Sequence[BidsFile]) -> list[BidsFile]:
        """A file of the same runs comes first, then one of the anatomy, then another task's."""
        best = max(map(self._closeness, files), default=None)
        return [file for file in files if self._closeness(file) == best]

    def has_format_of(self, file: BidsFile) -> bool:
        return (file.extension in VOLUME_EXTENSIONS) == isinstance(self.geometry, Volume)

    def by_pattern(self, pattern: str) -> list[Path]:
        """The file of ``pattern``, or one for each hemisphere."""
        entities = {"session": "ses", "task": "task", "space": "space"}
        first = self.data[0].entities
        values = {name: first[key] for name, key in entities.items() if key in first}
        roots = list(self.files.layout.datasets.values())
        paths = find_by_pattern(pattern, {"subject": self.files.subject, **values}, roots)
        if all(path.name.startswith("tpl-") for path in paths):
            paths = list(filter(is_fetched, paths)) or paths[:1]
        on_surfaces = len(paths) == 2 and not isinstance(self.geometry, Volume)
        sides = [named_hemisphere(path) for path in paths]
        if len(paths) > 1 and not on_surfaces and sides not in (["L", "R"], ["R", "L"]):
            raise DataError(f"'{pattern}' matches several files: {listing(paths)}. Narrow it.")
        return paths

    def _is_in_space(self, file: BidsFile) -> bool:
        if not self.has_format_of(file) or self.on_other_anatomy(file.entities):
            return False
        if space := named_space(file.entities):
            return same_space(space, self.space)
        if file.datatype != "anat" or self.data[0].datatype == "anat":
            return self.space == "native"
        # Without a space, a file in anat/ is on the anatomical grid.
        return self.space in ("T1w", "fsnative") or (self.space == "native" and not self.unaligned)

    def _closeness(self, file: BidsFile) -> tuple[bool, ...]:
        first = self.data[0]
        return (
            any(is_within(file.acquisition, run.acquisition) for run in self.data),
            any(file.entities.get("ses") == run.entities.get("ses") for run in self.data)
            or "ses" not in file.entities,
            file.datatype == first.datatype,
            file.space == first.space,
            file.root == first.root,
        )

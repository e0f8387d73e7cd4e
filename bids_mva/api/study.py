"""The study, for Python: from an output folder, or from arrays."""

import logging
from collections.abc import Sequence
from os import PathLike
from typing import Any

from bids_mva.api import arrays
from bids_mva.api.configuration import build_settings, folder
from bids_mva.api.given import attributes_of
from bids_mva.api.scan_kinds import from_kinds
from bids_mva.derivatives.manifest import readable_participants
from bids_mva.derivatives.origin import Inputs, Origin
from bids_mva.derivatives.participant import Participant
from bids_mva.errors import UsageError, listing, our_errors
from bids_mva.group.level import study_warnings
from bids_mva.group.selection import select_study
from bids_mva.group.study import StudyData
from bids_mva.inputs.layout import RAW
from bids_mva.settings import all_flags

log = logging.getLogger(__name__)


class Study:
    """The participants of a group analysis. Pass it to ``analyze``.

    Get one from ``load_study``, ``Study.from_arrays``, ``Study.from_distances`` or
    ``Study.from_scans``.

    Attributes
    ----------
    participants, conditions, rois : tuple of str
        Their names, as the results have them.

    Examples
    --------
    >>> import numpy as np
    >>> import bids_mva as mva
    >>> patterns = [np.random.default_rng(n).normal(size=(4, 50 + n)) for n in range(3)]
    >>> mva.Study.from_arrays(patterns, ["face", "house"] * 2, runs=[1, 1, 2, 2])
    <Study: 3 participants; conditions 'face', 'house'; ROIs 'brain'>
    """

    def __init__(self, data: StudyData) -> None:
        if not isinstance(data, StudyData):
            raise UsageError("Make a study with load_study, or with Study.from_arrays.")
        self._data = data
        for warning in study_warnings(data):
            log.warning("%s", warning)

    @property
    def participants(self) -> tuple[str, ...]:
        return tuple(person.id for person in self._data.participants)

    @property
    def conditions(self) -> tuple[str, ...]:
        return self._data.conditions

    @property
    def rois(self) -> tuple[str, ...]:
        return self._data.rois

    def __repr__(self) -> str:
        count = len(self.participants)
        parts = [f"{count} participant" + "s" * (count != 1)]
        parts += [f"conditions {listing(self.conditions)}"] * bool(self.conditions)
        return f"<Study: {'; '.join(parts)}; ROIs {listing(self.rois)}>"

    @classmethod
    def from_arrays(
        cls,
        patterns: Any,
        conditions: Any,
        runs: Any = None,
        *,
        statistic: str = "effect",
        attributes: Any = None,
    ) -> "Study":
        """A study of response patterns, for every method of ROIs but ``mubada``.

        The arrays are treated as betas that were imported from another tool, and give the same
        numbers.

        Parameters
        ----------
        patterns : list or dict
            An array (observations, features) for each participant, or a dictionary of such arrays
            by ROI. Participants may differ in their features. Those of a list are named
            ``sub-01``, ``sub-02`` and so on.
        conditions, runs : list or dict
            A label for each row: one list for all, or a list for each participant. Rows of one
            condition in one run are its trials. Without ``runs``, each condition has one row.
        statistic : {"effect", "t", "z"}
            What the values are. Effects are divided by their noise level, and the others not.
        attributes : DataFrame or dict, optional
            Columns about the participants, as participants.tsv has them, for ``group_column``.
            Each is matched by name where it has names, and else in order. Whole numbers in a
            column or an index ``participant_id`` are names too.

        Examples
        --------
        >>> import numpy as np
        >>> import bids_mva as mva
        >>> rng = np.random.default_rng(0)
        >>> patterns = {
        ...     name: {"VT": rng.normal(size=(4, 40)), "V1": rng.normal(size=(4, 25))}
        ...     for name in ("ann", "ben")
        ... }
        >>> study = mva.Study.from_arrays(patterns, ["face", "house"] * 2, [1, 1, 2, 2])
        >>> study.participants, study.rois
        (('ann', 'ben'), ('VT', 'V1'))
        """
        return cls._of(arrays.from_patterns(patterns, conditions, runs, statistic), attributes)

    @classmethod
    def from_distances(cls, matrices: Any, conditions: Any, *, attributes: Any = None) -> "Study":
        """A study of your own distance matrices, for ``distatis``.

        Parameters
        ----------
        matrices : list or dict
            For each participant a square matrix, a stack of them (one for each run), or a
            dictionary of those by ROI. Euclidean distances go in squared.
        conditions : list or dict
            The names of the rows: one list for all, or a list for each participant.
        attributes : DataFrame or dict, optional
            As for ``from_arrays``.

        Examples
        --------
        >>> import bids_mva as mva
        >>> matrices = [[[0, 1, 4], [1, 0, 5], [4, 5, 0]], [[0, 2, 6], [2, 0, 5], [6, 5, 0]]]
        >>> mva.Study.from_distances(matrices, ["face", "body", "house"]).conditions
        ('body', 'face', 'house')
        """
        return cls._of(arrays.from_matrices(matrices, conditions), attributes)

    @classmethod
    def from_scans(
        cls, scans: Any, groups: Any, *, attributes: Any = None, by_kind: bool = False
    ) -> "Study":
        """A study of one scan for each participant, with the same features, for ``mubada``.

        Parameters
        ----------
        scans : array, list or dict
            For each participant a vector of features, a matrix (sessions, features), or a
            dictionary of those by ROI. A matrix (participants, features) will do.
        groups : list or dict
            Each participant's group. It becomes the column ``group``.
        attributes : DataFrame or dict, optional
            Further columns, such as those for ``covariates``.
        by_kind : bool
            ``scans`` is a dictionary of several kinds of image, each given as above. The kinds may
            differ in their features and units. The first lists the participants; None stands for
            a scan that one lacks.

        Examples
        --------
        >>> import numpy as np
        >>> import bids_mva as mva
        >>> scans = np.random.default_rng(0).normal(size=(6, 100))
        >>> mva.Study.from_scans(scans, ["patient", "control"] * 3)
        <Study: 6 participants; ROIs 'brain'>
        >>> kinds = {"PET": scans, "GM": [*scans[:5, :40], None]}
        >>> mva.Study.from_scans(kinds, ["patient", "control"] * 3, by_kind=True)
        <Study: 6 participants; ROIs 'brain'>
        """
        people = from_kinds(scans) if by_kind else arrays.from_images(scans)
        return cls._of(people, attributes, {"group": groups})

    @classmethod
    def _of(cls, people: Sequence[Participant], *tables: Any) -> "Study":
        names = [person.id for person in people]
        rows: dict[str, dict[str, str]] = {name: {} for name in names}
        for table in (table for table in tables if table is not None):
            for name, row in attributes_of(table, names).items():
                rows[name] |= row
        warnings = [warning for person in people for warning in person.warnings]
        return cls(StudyData(tuple(people), rows, warnings=warnings))


def load_study(
    output_dir: str | PathLike[str], bids_dir: str | PathLike[str] | None = None, **flags: Any
) -> Study:
    """The participants that ``run_participants``, or the command, saved in a folder.

    It makes the checks of the group level: participants who were fitted with other settings, or
    whose input has changed since, are refused.

    Parameters
    ----------
    output_dir : str or path
        The folder of results.
    bids_dir : str or path, optional
        The BIDS dataset, if it has moved since the fit. It need not be there at all.
    **flags
        The flags that choose among the results: ``task``, ``space``, ``participant_label``,
        ``session_label``, ``conditions``, ``roi``, ``bids_filter_file`` and ``work_dir``.

    Examples
    --------
    >>> import bids_mva as mva
    >>> mva.run_participants("study", "results", roi=["VT", "EV"])
    >>> mva.load_study("results", roi="VT")
    <Study: 2 participants; conditions 'car', 'face', 'house'; ROIs 'VT'>
    """
    output = folder(output_dir, "output_dir")
    with our_errors():
        if bids_dir is None:
            saved = readable_participants(output)
            folders = (Origin(person, Inputs()).former_folders.get(RAW) for person in saved)
            bids_dir = next(filter(None, folders), output / "sourcedata")
        settings = build_settings(bids_dir, output, "group", flags)
        of_analysis = {f.name for f in all_flags() if f.section not in ("common", "participant")}
        misplaced = {name.replace("_", "-") for name in flags} & {*of_analysis, "random-seed"}
        if misplaced:
            names = listing(sorted(name.replace("-", "_") for name in misplaced))
            raise UsageError(f"load_study does not take {names}: pass that to analyze.")
        return Study(select_study(settings))

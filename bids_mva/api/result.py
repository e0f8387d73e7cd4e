"""A group method's result, for Python."""

import logging
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bids_mva.api.configuration import folder
from bids_mva.api.map_names import find_map, map_names
from bids_mva.derivatives.dataset import check_output_folder, prepare_output_folder
from bids_mva.derivatives.findings import with_cautions
from bids_mva.derivatives.group import SavedResult, find_results, save_result
from bids_mva.derivatives.manifest import SavedParticipant, find_participants
from bids_mva.derivatives.maps import decoded, flat_values
from bids_mva.derivatives.participant import Participant
from bids_mva.derivatives.results import GroupResult
from bids_mva.errors import MissingInputError, NothingMatchedError, UsageError, listing, our_errors
from bids_mva.named import Named, OnDemand
from bids_mva.registry import METHODS
from bids_mva.report.notebook import ResultView

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)


class Result:
    """What one group method found. ``analyze`` and ``load_results`` give it.

    It prints its findings, and a notebook adds the main figure. A name that a mapping lacks raises
    an error that lists those it has. What you read from it is a copy.

    Attributes
    ----------
    method : str
    findings : DataFrame
        One row for each test that a reader would quote.
    tables : mapping of str to DataFrame
    summary : mapping
    warnings : tuple of str
    methods_text : str
        A paragraph for a paper, with its references.
    figures : mapping of str to matplotlib.figure.Figure
        Each is drawn when it is asked for.
    maps : tuple of str
        The names that ``image`` and ``values`` take.

    Examples
    --------
    >>> import bids_mva as mva
    >>> matrices = [[[0, 1, 4], [1, 0, 5], [4, 5, 0]], [[0, 2, 6], [2, 0, 5], [6, 5, 0]]]
    >>> study = mva.Study.from_distances(matrices, ["face", "body", "house"])
    >>> result = mva.analyze(study, "distatis")
    >>> result.tables["scores"]["condition"].tolist()
    ['body', 'face', 'house']
    >>> result.figures["compromise"].savefig("compromise.svg")
    """

    def __init__(
        self, result: GroupResult, people: Sequence[Participant], fits: Sequence[SavedParticipant]
    ) -> None:
        self._result, self._people, self._fits = result, people, fits

    @property
    def method(self) -> str:
        return self._result.method

    @property
    def findings(self) -> pd.DataFrame:
        return self.tables["findings"]

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        return Named("table", OnDemand({n: table.copy for n, table in self._result.tables.items()}))

    @property
    def summary(self) -> Mapping[str, Any]:
        return Summary(deepcopy(self._result.summary))

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._result.warnings)

    @property
    def methods_text(self) -> str:
        return self._view.methods_text

    @property
    def figures(self) -> Mapping[str, "Figure"]:
        return Named("figure", OnDemand(self._view.figures))

    @property
    def maps(self) -> tuple[str, ...]:
        return tuple(map_names(self._result.maps))

    def image(self, participant: str | None, name: str) -> Any:
        """One of ``maps``, as a nibabel image in that participant's space.

        A part of the name will do, if it fits one map. A map of the whole group needs no
        participant.

        Examples
        --------
        >>> import bids_mva as mva
        >>> mva.run_participants("study", "results", roi="VT")
        >>> result = mva.analyze(mva.load_study("results"), "bada", n_permutations=99)
        >>> result.maps[0]
        'contrast-badaDim1_stat-loading_statmap'
        >>> result.image("sub-01", "badaDim1_loading").shape
        (8, 9, 6)
        """
        image = decoded(find_map(self._result.maps, participant, name))
        if isinstance(image, np.ndarray):
            raise UsageError(
                "This study was made from arrays, which lie nowhere in a brain. Result.values "
                "gives the map, with a value for each of your features."
            )
        return image

    def values(self, participant: str | None, name: str) -> np.ndarray:
        """One of ``maps`` as an array, with a value for each feature of a study of arrays.

        The ROIs' features lie side by side, as they were given. An image is flattened.

        Examples
        --------
        >>> import numpy as np
        >>> import bids_mva as mva
        >>> patterns = [np.random.default_rng(n).normal(size=(6, 50 + n)) for n in range(3)]
        >>> study = mva.Study.from_arrays(patterns, ["face", "house"] * 3, [1, 1, 2, 2, 3, 3])
        >>> mva.analyze(study, "bada").values("sub-02", "badaDim1_loading").shape
        (51,)
        """
        return flat_values(decoded(find_map(self._result.maps, participant, name)))

    def save(self, output_dir: str | PathLike[str]) -> None:
        """Write the files that the command line writes, but for the page: see ``write_report``.

        Another analysis under the same names is kept in ``derivatives/earlier``. To have both in
        the report, give ``analyze`` an ``analysis_label``.

        Examples
        --------
        >>> import bids_mva as mva
        >>> matrices = [[[0, 1, 4], [1, 0, 5], [4, 5, 0]], [[0, 2, 6], [2, 0, 5], [6, 5, 0]]]
        >>> study = mva.Study.from_distances(matrices, ["face", "body", "house"])
        >>> mva.analyze(study, "distatis").save("geometry")
        >>> [page.name for page in mva.write_report("geometry")]
        ['group.html']
        """
        output = folder(output_dir, "output_dir")
        with our_errors():
            check_output_folder(output, [])
            prepare_output_folder(output)
            save_result(output, self._result, self._fits)

    def __repr__(self) -> str:
        return self._view.text

    def _repr_html_(self) -> str:
        return self._view.html

    @cached_property
    def _view(self) -> ResultView:
        return ResultView(self._result, self._people, self._fits)


class Summary(dict[str, Any]):
    """A dictionary that names its keys when it is asked for another."""

    def __missing__(self, key: str) -> Any:
        return Named("key of the summary", dict(self))[key]


def load_results(
    output_dir: str | PathLike[str],
    *,
    task: str | Sequence[str] | None = None,
    space: str | None = None,
    analysis_label: str | None = None,
) -> Mapping[str, Result]:
    """The group results in a folder, by method. Every name is read back as it was typed.

    Parameters
    ----------
    output_dir : str or path
        A folder that the group level or ``Result.save`` wrote, with any release.
    task, space : str, optional
        Needed where the folder holds results for several.
    analysis_label : str, optional
        Take the analysis with this label, and not the one without.

    Examples
    --------
    >>> import bids_mva as mva
    >>> matrices = [[[0, 1, 4], [1, 0, 5], [4, 5, 0]], [[0, 2, 6], [2, 0, 5], [6, 5, 0]]]
    >>> study = mva.Study.from_distances(matrices, ["01", "02", "=1+1"])
    >>> mva.analyze(study, "distatis").save("results")
    >>> mva.load_results("results")["distatis"].tables["scores"]["condition"].tolist()
    ['01', '02', '=1+1']
    """
    output = folder(output_dir, "output_dir")
    tasks = [task] if isinstance(task, str) else task or ()
    wanted = {
        "task": "+".join(sorted(name.removeprefix("task-") for name in tasks)),
        "space": space,
    }
    with our_errors():
        chosen = _chosen(output, {k: v for k, v in wanted.items() if v}, analysis_label)
        people = find_participants(output)
        chosen.sort(key=lambda saved: list(METHODS).index(saved.method))
        # A deleted participant takes their maps with them, which must not lock the other results.
        broken = [saved for saved in chosen if saved.altered and saved.outdated(people)]
        whole = [saved for saved in chosen if saved not in broken] or chosen
        for saved in (saved for saved in broken if saved not in whole):
            log.warning(
                "%s is left out: some of its maps are gone. Run the group level again with %s.",
                *(saved.method, saved.rerun_flags),
            )
        return Named("result", {saved.method: _loaded(saved, people) for saved in whole})


def _chosen(output: Path, wanted: Mapping[str, str], label: str | None) -> list[SavedResult]:
    every = find_results(output)
    if not every:
        raise MissingInputError(f"{output} holds no group results. Run an analysis into it first.")

    def fits(entities: Mapping[str, str]) -> bool:
        # A result names its space only if the task has results in several.
        named = {"space": wanted.get("space"), **entities}
        return named.get("analysis") == label and wanted.items() <= named.items()

    def names(results: Sequence[SavedResult]) -> str:
        keywords = (
            ", ".join(f"{key}={value}" for key, value in saved.manifest["Entities"].items())
            for saved in results
        )
        return listing(
            dict.fromkeys(text.replace("analysis=", "analysis_label=") for text in keywords)
        )

    chosen = [saved for saved in every if fits(saved.manifest["Entities"])]
    if not chosen:
        raise NothingMatchedError(f"{output} holds no such results. It has {names(every)}.")
    if len({saved.method for saved in chosen}) < len(chosen) or (
        len({saved.manifest["Entities"].get("task") for saved in chosen} - {None}) > 1
    ):
        raise UsageError(f"{output} holds several analyses: {names(chosen)}. Choose one.")
    return chosen


def _loaded(saved: SavedResult, people: Sequence[SavedParticipant]) -> Result:
    result, fits = saved.open(people), saved.fits_among(people)
    if outdated := saved.outdated(people):
        caution = (
            f"This result is out of date: {listing(outdated)} have since been fitted anew, or have "
            "left the study. Run the analysis again."
        )
        log.warning("%s: %s", saved.method, caution)
        tables = {**result.tables, "findings": with_cautions(result.tables["findings"], [caution])}
        result = replace(result, tables=tables, warnings=[caution, *result.warnings])
    return Result(result, [fit.open() for fit in fits], fits)

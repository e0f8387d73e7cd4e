"""Finds another tool's maps of each run and condition, and reads each of their files once."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from bids_mva.errors import DataError, listing, unknown_name
from bids_mva.inputs.betas_table import STATISTICS, ListedBeta
from bids_mva.inputs.geometry import Geometry
from bids_mva.inputs.images import Image, open_image
from bids_mva.inputs.layout import merged_metadata
from bids_mva.inputs.names import BidsFile, natural_key
from bids_mva.inputs.runs import check_one_image, group_by_run
from bids_mva.inputs.sampling import read_frames
from bids_mva.methods.patterns import Patterns, stack_runs
from bids_mva.participant.job import Request
from bids_mva.problems import Problems


@dataclass(frozen=True)
class Trial:
    image: Image
    volume: int


@dataclass(frozen=True)
class Map:
    """One condition in one run: the mean of its ``trials``, of which most maps have one."""

    condition: str
    file: BidsFile
    trials: Sequence[Trial]

    @property
    def paths(self) -> list[Path]:
        return list(dict.fromkeys(path for trial in self.trials for path in trial.image.paths))


@dataclass(frozen=True)
class Maps:
    """``named`` are the conditions of all maps, chosen or not, and ``files`` those of ``runs``."""

    statistic: str
    runs: list[list[Map]]
    named: list[str]
    files: list[BidsFile]

    @property
    def every(self) -> list[Map]:
        return [found for run in self.runs for found in run]

    @property
    def conditions(self) -> list[str]:
        return sorted({found.condition for found in self.every}, key=natural_key)

    @property
    def trials(self) -> list[Trial]:
        return [trial for found in self.every for trial in found.trials]


def find_maps(request: Request) -> Maps:
    person, wanted = request.subject.id, request.settings.common.conditions
    statistic, files = _run_level_files(request)
    named = {file: _condition(request, file) for file in files}
    if wanted and not set(wanted) & set(named.values()):
        present = sorted(set(named.values()))
        raise DataError(f"{person}: {unknown_name('condition', wanted[0], present)}")
    files = [file for file in files if not wanted or named[file] in wanted]
    conditions = sorted({named[file] for file in files}, key=natural_key)

    problems, opener = Problems(), _Opener(request.warnings)
    runs: list[list[Map]] = []
    for run in group_by_run(files):
        groups: dict[str, list[BidsFile]] = {name: [] for name in conditions}
        for file in run:
            groups[named[file]].append(file)
        maps = [
            problems.attempt(opener.map, name, group) for name, group in groups.items() if group
        ]
        runs.append([found for found in maps if found is not None])
        if absent := [name for name, group in groups.items() if not group]:
            request.warnings.append(
                f"{person} {request.run(run[0]).name} has no map for {listing(absent)}."
            )
    problems.raise_any()
    found = Maps(statistic, runs, list(named.values()), files)
    _check_each_used_once(found, request.warnings)
    return found


def read_maps(
    maps: Maps, geometry: Geometry, positions: np.ndarray, columns: np.ndarray, fwhm: float | None
) -> tuple[Patterns, Patterns]:
    """Each map at ``positions``, and each trial at those ``columns`` of them.

    Nothing says which trials share their noise, so those of one map count as one block.
    """
    trials, counts = maps.trials, [len(found.trials) for found in maps.every]
    map_of = np.repeat(np.arange(len(counts)), counts)
    rows_in: dict[tuple[Path, ...], dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row, trial in enumerate(trials):
        rows_in[trial.image.paths][trial.volume].append(row)
    means = np.zeros((len(counts), len(positions)), np.float32)
    single = np.empty((len(trials), len(columns)), np.float32)
    for paths, image in {trial.image.paths: trial.image for trial in trials}.items():
        volumes = sorted(rows_in[paths])
        kept = np.isin(np.arange(image.n_frames), volumes)
        frames = read_frames(image, geometry, positions, kept, fwhm)
        for volume, values in zip(volumes, frames, strict=True):
            rows = rows_in[paths][volume]
            with np.errstate(invalid="ignore", over="ignore"):
                means[map_of[rows]] += values
            single[rows] = values[columns]
    means /= np.array(counts, np.float32)[:, None]

    names = [np.array([found.condition for found in run]) for run in maps.runs]
    by_run = np.split(means, np.cumsum([len(run) for run in maps.runs])[:-1])
    patterns = stack_runs([(v, n, np.arange(len(n))) for v, n in zip(by_run, names, strict=True)])
    labels = (patterns.runs[map_of], patterns.conditions[map_of], patterns.blocks[map_of])
    return patterns, Patterns(single, *labels, np.concatenate([np.arange(n) for n in counts]))


def _run_level_files(request: Request) -> tuple[str, list[BidsFile]]:
    """The maps of one statistic. Beside maps of runs, those without a run are their summaries."""

    def statistic(file: BidsFile) -> str | None:
        return "effect" if file.suffix == "betaseries" else file.entities.get("stat")

    files = [file for file in request.data if statistic(file) in STATISTICS]
    if not files:
        raise DataError(
            f"{request.subject.id} has no map with a stat among {listing(STATISTICS)}. Found: "
            f"{listing(file.path.name for file in request.data)}. List other maps in --betas-table."
        )
    runs = [(run[0].acquisition.items(), run) for run in group_by_run(files)]
    summaries = {file for own, run in runs if any(own < other for other, _ in runs) for file in run}
    files = [file for file in files if file not in summaries]
    chosen = next(name for name in STATISTICS if name in map(statistic, files))
    return chosen, [file for file in files if statistic(file) == chosen]


def _condition(request: Request, file: BidsFile) -> str:
    """The name in the sidecar, as the user typed it, or else the label in the file's name."""
    label = file.entities.get("desc" if file.suffix == "betaseries" else "contrast")
    name = merged_metadata(sidecars_of(request, file)).get("Condition", label)
    if not isinstance(name, str) or not name:
        raise DataError(
            f"{file.path} names no condition. Add contrast-<name>, or use --betas-table."
        )
    return name


def sidecars_of(request: Request, file: BidsFile) -> list[Path]:
    """A sidecar describes a whole file, and so none of the volumes that a table lists."""
    is_volume = isinstance(file, ListedBeta) and file.volume is not None
    return [] if is_volume else request.subject.sidecars(file)


def _check_each_used_once(maps: Maps, warnings: list[str]) -> None:
    """One estimate in two places would pass for a replication."""
    uses = Counter((trial.image.paths[0], trial.volume) for trial in maps.trials)
    for found in maps.every:
        for trial in found.trials:
            path, is_part = trial.image.paths[0], trial.image.n_frames > 1
            if uses[path, trial.volume] > 1:
                what = f"Volume {trial.volume} of {path}" if is_part else str(path)
                problem = f"{what} is listed more than once in --betas-table."
                if is_part or len(found.trials) > 1:
                    raise DataError(f"{problem} Give each estimate one row.")
                warnings.append(f"{problem} Its copies agree perfectly, which inflates results.")


class _Opener:
    """Opens a file once, however many rows of a table list it."""

    def __init__(self, warnings: list[str]) -> None:
        self._warnings = warnings
        self._image = cache(open_image)
        self._names = cache(lambda paths: self._image(paths).frame_names())

    def map(self, condition: str, files: Sequence[BidsFile]) -> Map:
        listed = [file for file in files if isinstance(file, ListedBeta)]
        if listed:
            return Map(condition, files[0], [self._trial(rows) for rows in _by_trial(listed)])
        check_one_image(files)
        image = self._image(tuple(file.path for file in files))
        if files[0].suffix != "betaseries" and image.n_frames > 1:
            raise DataError(
                f"{image.paths[0]} has {image.n_frames} volumes where one is expected. List them "
                "in --betas-table, with a column 'volume'."
            )
        return Map(condition, files[0], [Trial(image, n) for n in range(image.n_frames)])

    def _trial(self, rows: Sequence[ListedBeta]) -> Trial:
        image = self._image(tuple(row.path for row in rows))
        volumes = {self._volume(row, image) for row in rows}
        if len(volumes) > 1:
            raise DataError(
                f"{rows[-1].where}: this is another volume than that of the other hemisphere. "
                "List both hemispheres' volumes in the same order."
            )
        return Trial(image, volumes.pop())

    def _volume(self, row: ListedBeta, image: Image) -> int:
        count, asked = image.n_frames, row.volume
        if asked is None:
            if count > 1:
                raise DataError(
                    f"{row.where}: {row.path} has {count} volumes where one is expected. Say which "
                    "in a column 'volume', by its number from 0 or by its name."
                )
            return 0
        names = self._names((row.path,))
        if isinstance(asked, int):
            if asked >= count:
                raise DataError(
                    f"{row.where}: {row.path.name} has no volume {asked}. Volumes count from 0, so "
                    f"its {count} are 0 to {count - 1}."
                )
            if str(asked) in names and names[asked] != str(asked):
                self._warnings.append(
                    f"The maps of {row.path.name} have numbers for names. A number in 'volume' is "
                    "a place, counted from 0, and never a name."
                )
            return asked
        if names.count(asked) != 1:
            problem = f"Several maps are called '{asked}'."
            problem = problem if asked in names else unknown_name("map", asked, names)
            raise DataError(f"{row.where}, {row.path.name}: {problem} Or give its number, from 0.")
        return names.index(asked)


def _by_trial(rows: Sequence[ListedBeta]) -> list[tuple[ListedBeta, ...]]:
    """The rows of one condition in one run, with each trial's two hemispheres together."""
    sides: dict[str | None, list[ListedBeta]] = defaultdict(list)
    for row in rows:
        sides[row.entities.get("hemi")].append(row)
    paired = set(sides) == {"L", "R"} and len(sides["L"]) == len(sides["R"])
    if len(sides) > 1 and not paired:
        raise DataError(
            f"{rows[-1].where}: {listing(row.path.name for row in rows)} are of different "
            "hemispheres. Give each trial one surface file for each, or one file for both."
        )
    return list(zip(*sides.values(), strict=True))

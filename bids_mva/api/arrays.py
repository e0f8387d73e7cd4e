"""Turns arrays into participants, as the participant level turns files into them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bids_mva.api.given import by_name, each_participant, in_order_of, labels, numbers
from bids_mva.derivatives.maps import Unplaced
from bids_mva.derivatives.participant import Participant, Run, pattern_arrays, roi_arrays
from bids_mva.errors import DataError, UsageError, listing
from bids_mva.inputs.names import natural_key
from bids_mva.inputs.rois import BRAIN
from bids_mva.inputs.scans import global_level
from bids_mva.methods.patterns import stack_runs
from bids_mva.participant.distances import symmetric_matrix
from bids_mva.participant.features import select_features

_STATISTICS = ("effect", "t", "z")


def from_patterns(patterns: Any, conditions: Any, runs: Any, statistic: str) -> list[Participant]:
    if statistic not in _STATISTICS:
        raise UsageError(f"statistic must be one of {listing(_STATISTICS)}, not {statistic!r}.")
    people = by_name(patterns, "patterns")
    conditions_of = each_participant(conditions, list(people), "conditions")
    runs_of = each_participant(runs, list(people), "runs") if runs is not None else {}
    found = []
    for name, entry in people.items():
        values, rois = _side_by_side(entry, f"The patterns of {name}", "observations × features")
        given = (conditions_of[name], runs_of.get(name, [1] * len(values)))
        own, in_runs = (
            labels(in_order_of(_first_roi(entry), column), len(values), f"The {what} of {name}")
            for what, column in zip(("conditions", "runs"), given, strict=True)
        )
        if runs is None and len(set(own)) < len(own):
            raise UsageError(
                f"{name} has several rows of one condition. Give each row's run in runs: the tests "
                "rely on knowing which rows share their noise."
            )
        found.append(_of_patterns(name, values, rois, np.array(own), np.array(in_runs), statistic))
    return found


def from_matrices(matrices: Any, conditions: Any) -> list[Participant]:
    people = by_name(matrices, "matrices")
    conditions_of = each_participant(conditions, list(people), "conditions")
    return [_of_matrices(name, entry, conditions_of[name]) for name, entry in people.items()]


def from_images(scans: Any) -> list[Participant]:
    people: list[Participant] = []
    n_features = 0
    entries = by_name(scans, "scans")
    first = next(iter(entries.values()))
    for name, entry in entries.items():
        entry = _features_as_in(first, entry)
        values, rois = _side_by_side(entry, f"The scans of {name}", "sessions × features", True)
        warnings: list[str] = []
        arrays, kept = _feature_arrays(name, rois, np.isfinite(values).all(axis=0), warnings)
        arrays["images"] = values[:, arrays["positions"]]
        arrays["levels"] = np.array([global_level(scan) for scan in values])
        runs = tuple(Run(f"ses-{n}", str(n)) for n in range(1, len(values) + 1))
        if people and values.shape[1] != n_features:
            raise DataError(
                f"{name} has {values.shape[1]} features and {people[-1].id} has {n_features}. "
                "Scans are compared feature by feature."
            )
        n_features = values.shape[1]
        people.append(
            _participant(name, "images", "image", runs, (), kept, arrays, values, warnings)
        )
    return people


def _of_patterns(
    name: str,
    values: np.ndarray,
    rois: Mapping[str, np.ndarray],
    conditions: np.ndarray,
    runs: np.ndarray,
    statistic: str,
) -> Participant:
    """Rows of one condition and run are its trials, and their mean is the run's pattern."""
    names, run_names = _in_order(conditions), _in_order(runs)
    means, trials = [], []
    for run in run_names:
        rows, own = values[runs == run], conditions[runs == run]
        present = np.array([condition for condition in names if condition in own])
        with np.errstate(invalid="ignore"):
            averaged = np.array([rows[own == condition].mean(axis=0) for condition in present])
        means.append((averaged, present, np.arange(len(present))))
        # Nothing says which trials share their noise, so those of one condition form one block.
        blocks = np.array([names.index(condition) for condition in own])
        order = np.argsort(blocks, kind="stable")
        trials.append((rows[order], own[order], blocks[order]))
    usable = np.all([np.isfinite(run).all(axis=0) & run.any(axis=0) for run, _, _ in means], axis=0)
    warnings: list[str] = []
    arrays, kept = _feature_arrays(name, rois, usable, warnings)
    by_run = stack_runs(means).columns(arrays["positions"])
    arrays |= pattern_arrays("runs", by_run)
    if len(by_run.runs) < len(values):
        arrays |= pattern_arrays("trials", stack_runs(trials).columns(arrays["positions"]))
    labelled = tuple(Run(_run_name(run)) for run in run_names)
    return _participant(name, "betas", statistic, labelled, names, kept, arrays, values, warnings)


def _of_matrices(name: str, entry: Any, conditions: Any) -> Participant:
    arrays: dict[str, np.ndarray] = {}
    warnings: list[str] = []
    by_roi, n_runs = entry if isinstance(entry, Mapping) else {"all": entry}, 1
    rois = _in_order(map(str, by_roi))
    own = labels(conditions, None, f"The conditions of {name}")
    names = _in_order(own)
    if len(names) < len(own):
        raise DataError(f"The conditions of {name} must be distinct, and are {listing(own)}.")
    order = [own.index(condition) for condition in names]
    for roi, given in by_roi.items():
        what = f"The matrix of {name}" + f" in {roi}" * isinstance(entry, Mapping)
        if isinstance(given, list | tuple):
            given = [_reordered(matrix, own, what) for matrix in given]
        given = _reordered(given, own, what)
        values = numbers(given, what, np.float64)
        if values.ndim not in (2, 3) or values.shape[-2:] != (len(own),) * 2:
            raise DataError(
                f"{what} has the shape {values.shape}. For {len(own)} conditions it must be square "
                "of that size, or a stack of such matrices, one for each run."
            )
        if np.isinf(values).any():
            raise DataError(f"{what} has an infinite cell. Make it NaN if it is missing.")
        stack = values.reshape(-1, len(own), len(own))
        for run, matrix in enumerate(stack):
            symmetric = symmetric_matrix(matrix.copy(), what, warnings)
            np.fill_diagonal(symmetric, 0)
            arrays[f"distances/{rois.index(str(roi))}/{run}"] = symmetric[np.ix_(order, order)]
        n_runs = max(n_runs, len(stack))
    arrays |= {"condition_names": np.array(names), "roi_names": np.array(rois)}
    runs = tuple(Run(f"run-{number}") for number in range(1, n_runs + 1))
    return _participant(name, "distances", "distance", runs, names, rois, arrays, None, warnings)


def _reordered(frame: Any, conditions: Sequence[str], what: str) -> Any:
    """A data frame that names its conditions is matched by name."""
    if not isinstance(frame, pd.DataFrame):
        return frame
    rows, columns = (labels(axis, None, f"{what}: its labels") for axis in frame.axes)
    for names, axis in zip((rows, columns), frame.axes, strict=True):
        is_numbered = axis.equals(pd.RangeIndex(len(axis)))
        if not is_numbered and set(names) != set(conditions) and set(names) & set(conditions):
            raise DataError(
                f"{what} names {listing(names)}, and the conditions are {listing(conditions)}. "
                "Spell them alike, or give the matrix as an array in the conditions' order."
            )
    named = [names for names in (rows, columns) if sorted(names) == sorted(conditions)]
    if not named or len(rows) != len(columns):
        return frame
    orders = ([names.index(name) for name in conditions] for names in (named[0], named[-1]))
    return frame.to_numpy()[np.ix_(*orders)]


def _first_roi(entry: Any) -> Any:
    return next(iter(entry.values()), None) if isinstance(entry, Mapping) else entry


def _features_as_in(first: Any, entry: Any) -> Any:
    """One participant's scans, with named ROIs and features in the order of the ``first``'s."""
    if isinstance(first, Mapping) and isinstance(entry, Mapping):
        rois = [*(roi for roi in first if roi in entry), *(r for r in entry if r not in first)]
        return {roi: in_order_of(first.get(roi), entry[roi], "columns") for roi in rois}
    return in_order_of(first, entry, "columns")


def _side_by_side(
    entry: Any, what: str, shape: str, one_row: bool = False
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """All ROIs as one matrix, and each one's columns in it."""
    given = entry if isinstance(entry, Mapping) else {BRAIN: entry}
    parts = {
        str(roi): numbers(
            values if one_row else in_order_of(_first_roi(entry), values), what, np.float32
        )
        for roi, values in given.items()
    }
    parts = {roi: part[None] if one_row and part.ndim == 1 else part for roi, part in parts.items()}
    shapes = [part.shape for part in parts.values()]
    if (
        {len(own) for own in shapes} != {2}
        or len({own[0] for own in shapes}) > 1
        or not shapes[0][0]
    ):
        raise DataError(
            f"{what} must be {shape}, with the same rows in every ROI. Found the shapes "
            f"{listing(shapes)}."
        )
    ends = np.cumsum([own[1] for own in shapes])
    return np.hstack(list(parts.values())), dict(
        zip(parts, np.split(np.arange(ends[-1]), ends[:-1]), strict=True)
    )


def _feature_arrays(
    name: str, rois: Mapping[str, np.ndarray], usable: np.ndarray, warnings: list[str]
) -> tuple[dict[str, np.ndarray], list[str]]:
    if not usable.all():
        warnings.append(
            f"{name}: {np.sum(~usable)} of {len(usable)} features are not finite, or 0 throughout "
            "a run, and are left out."
        )
    positions, columns = select_features(name, rois, usable, warnings)
    return roi_arrays(positions, columns), list(columns)


def _participant(
    name: str,
    kind: Any,
    statistic: str,
    runs: tuple[Run, ...],
    conditions: Sequence[str],
    rois: Sequence[str],
    arrays: Mapping[str, np.ndarray],
    values: np.ndarray | None,
    warnings: Sequence[str],
) -> Participant:
    return Participant(
        name,
        kind,
        statistic,
        runs,
        tuple(conditions),
        tuple(rois),
        None if values is None else Unplaced.of(values.shape[1]),
        arrays,
        {"sub": name.removeprefix("sub-")},
        warnings=tuple(warnings),
    )


def _in_order(names: Iterable[str]) -> list[str]:
    return sorted(set(map(str, names)), key=natural_key)


def _run_name(label: str) -> str:
    return f"run-{int(label)}" if label.isdecimal() else label

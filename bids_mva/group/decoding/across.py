"""Cross-decoding: every ordered pair of levels, in each participant and ROI."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np
import pandas as pd

from bids_mva.derivatives.exclusions import Exclusion
from bids_mva.errors import DataError, listing
from bids_mva.group.decoding.classes import Across
from bids_mva.group.decoding.sample import DecodedRows, DecodingSample
from bids_mva.group.repeats import in_mixed_runs, numbered
from bids_mva.inputs.names import natural_key
from bids_mva.methods.decoding.barycenter import snapped
from bids_mva.methods.decoding.cells import Cells
from bids_mva.methods.decoding.cross import Crossing, RowSet, transfer_test
from bids_mva.methods.workers import Workers
from bids_mva.settings.decoding import DecodingSettings
from bids_mva.stats.flips import Flips, are_too_few
from bids_mva.stats.outcome import Outcome
from bids_mva.stats.resampling import generator, resolution_warning

_KEYS = ["roi", "train", "test"]
_SCORES = ["accuracy", "mirrored", "chance"]
_OVER_RUNS = (
    "With so few participants, cross-decoding was tested over runs. Two unrelated codes that "
    "happen to resemble each other in these people do so in every run: in up to 30% of simulated "
    "studies with strong codes, that gave a yes."
)
Direction = tuple[str, str]


@dataclass(frozen=True)
class CrossPlan:
    """``crossings`` has each participant's possible directions, as (train, test)."""

    crossings: Sequence[tuple[DecodedRows, Mapping[Direction, Crossing]]]
    excluded: Sequence[Exclusion]
    warnings: Sequence[str]


def plan_crossings(sample: DecodingSample, across: Across) -> CrossPlan:
    levels = [across.levels(own.person, own.runs, own.conditions) for own in sample.people]
    names = [np.array(sample.classes)[own.cells.row_labels] for own in sample.people]
    all_levels, all_names = np.concatenate(levels), np.concatenate(names)
    found = sorted(set(all_levels.tolist()) - {""}, key=natural_key)
    held = {level: set(all_names[all_levels == level]) for level in found}
    crossings: list[dict[Direction, Crossing]] = [{} for _ in sample.people]
    excluded, impossible = [], []
    for train, test in permutations(found, 2):
        classes = [name for name in sample.classes if name in held[train] & held[test]]
        lacking = []
        for n, own in enumerate(sample.people):
            first = _row_set(own, levels[n] == train, names[n], classes)
            second = _row_set(own, levels[n] == test, names[n], classes)
            if first and second and (crossing := Crossing(first, second, len(classes))).possible:
                crossings[n][train, test] = crossing
            else:
                lacking.append(own.person.id)
        if len(lacking) == len(sample.people):
            impossible.append(f"'{train}' to '{test}'")
            continue
        reason = f"they lack runs to train on {across.name} '{train}' and test on '{test}'"
        part = {"train": train, "test": test}
        excluded += [Exclusion(name, reason, part=part) for name in lacking]
    need = "two classes that both levels have, each level's together in a run, and separate runs"
    if not any(crossings):
        raise DataError(
            f"Nobody can be decoded across {across.name} ({listing(found)}). That needs {need} for "
            "training and testing. --decoding-target can pair conditions whose names differ."
        )
    warnings = [f"Nothing is decoded from {listing(impossible)}: that needs {need}."]
    pairs = zip(sample.people, crossings, strict=True)
    return CrossPlan([pair for pair in pairs if pair[1]], excluded, warnings * bool(impossible))


def cross_decode(
    plan: CrossPlan, settings: DecodingSettings, workers: Workers
) -> tuple[dict[str, pd.DataFrame], list[str], Outcome]:
    """The tables, what a reader must know of their test, and that test."""
    results = workers.map(_cross_decode, settings, plan.crossings, "Cross-decoding")
    columns = [*_KEYS, "participant_id", "run", *_SCORES]
    by_run = pd.DataFrame([row for rows in results for row in rows], columns=columns)
    sums = by_run.groupby([*_KEYS, "participant_id"], sort=False)[["chance", *_SCORES[:2]]].sum()
    each = sums.apply(snapped).reset_index()
    by_test = each.groupby(_KEYS, sort=False)
    table = by_test[["accuracy", "chance", "mirrored"]].mean().assign(n_participants=by_test.size())

    n_draws, rng = settings.n_permutations, generator(settings.random_seed, "decoding", "across")
    if over_runs := are_too_few(len(plan.crossings)):
        scores, unit = by_run, ["participant_id", "run"]
        n_runs = by_run.groupby("participant_id", sort=False)["run"].nunique()
        flips = Flips.of_runs(n_runs.tolist(), n_draws, rng)
    else:
        scores, unit = each, ["participant_id"]
        flips = Flips.of_participants(len(plan.crossings), n_draws, rng)
    tests, units = (scores.groupby(keys, sort=False).ngroup() for keys in (_KEYS, unit))
    gains = np.zeros((2, len(table), flips.signs.shape[1]))
    gains[:, tests, units] = [scores["accuracy"] - scores[name] for name in ("chance", "mirrored")]
    outcome = transfer_test(gains[0], gains[1], flips)

    n_units = np.bincount(tests)
    table["p"], table["p_fwe"] = np.where(n_units > 1, [outcome.p, outcome.p_fwe], np.nan)
    caveats = [_OVER_RUNS] if over_runs else []
    if (n_units == 1).any():
        caveats.append(f"Cross-decoding is tested over {flips.units}, so a single one gives no p.")
    if (n_units > 1).any():
        smallest = max(0.5 ** n_units[n_units > 1].min(), outcome.smallest_p)
        caveats += resolution_warning("cross-decoding", smallest)
    return {"cross": table.reset_index(), "crossparticipants": each}, caveats, outcome


def _row_set(
    own: DecodedRows, of_level: np.ndarray, names: np.ndarray, classes: Sequence[str]
) -> RowSet | None:
    rows = np.flatnonzero(of_level)
    rows = rows[in_mixed_runs(own.runs[rows], names[rows], classes)]
    if not len(rows):
        return None
    cells = Cells.of(own.runs[rows], own.conditions[rows], numbered(names[rows], classes))
    return RowSet(rows, own.runs[rows], cells)


def _cross_decode(
    settings: DecodingSettings, task: tuple[DecodedRows, Mapping[Direction, Crossing]]
) -> list[tuple[object, ...]]:
    own, crossings = task
    return [
        (roi, *direction, own.person.id, run, *scores)
        for roi, values in zip(own.person.rois, own.values(own.person.rois, settings), strict=True)
        for direction, crossing in crossings.items()
        for run, scores in zip(
            crossing.tested_runs, crossing.accuracies(values, settings.classifier), strict=True
        )
    ]

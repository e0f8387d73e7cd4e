"""Decodes each participant and ROI, and tests the participants and the group."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from bids_mva.group.decoding.sample import DecodedRows, DecodingSample
from bids_mva.methods.decoding.barycenter import snapped
from bids_mva.methods.decoding.inference import DecodingDraws, group_picks, prevalence_bound
from bids_mva.methods.decoding.participant import decode
from bids_mva.methods.workers import Workers
from bids_mva.settings.decoding import DecodingSettings
from bids_mva.stats.resampling import ALPHA, generator

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Decoded:
    """``n_draws`` and ``smallest_p`` are the group's; ``smallest_own`` has each participant's."""

    tables: dict[str, pd.DataFrame]
    n_draws: int
    smallest_p: float
    smallest_own: dict[str, float]


def decode_sample(sample: DecodingSample, settings: DecodingSettings, workers: Workers) -> Decoded:
    people, rois, seed = sample.people, sample.rois, settings.random_seed
    labels = [
        own.cells.permutations(settings.n_permutations, generator(seed, "decoding", own.person.id))
        for own in people
    ]
    counts = [len(own) for own in labels]
    picks = group_picks(counts, settings.n_permutations, generator(seed, "decoding"))
    parts = [_parts(own.person.rois, settings) for own in people]
    tasks = [(people[n], labels[n], part) for n, own in enumerate(parts) for part in own]
    results = workers.map(_decode, settings, tasks, "Decoding")
    total, participants, confusions = DecodingDraws.zeros(picks.shape[1] - 1, len(rois)), [], []
    for own, own_parts, own_picks in zip(people, parts, picks, strict=True):
        found, predicted = zip(*islice(results, len(own_parts)), strict=True)
        draws = DecodingDraws.joined(found)
        total.add(draws, own_picks, np.array([*map(rois.index, own.person.rois)]))
        participants.append(_participant_table(own, draws))
        confusions.append(_confusion(own, np.hstack(predicted), sample.classes))
    list(results)  # ends the progress bar
    table = _stacked(participants)
    tables = {
        "rois": _roi_table(total, table, rois),
        "participants": table,
        "confusion": _stacked(confusions),
    }
    ties = {own.person.id: own.cells.renames(labels[n]).mean() for n, own in enumerate(people)}
    smallest_p = max(math.prod(ties.values()), 1 / picks.shape[1])
    return Decoded(tables, picks.shape[1] - 1, smallest_p, ties)


def _parts(rois: Sequence[str], settings: DecodingSettings) -> list[Sequence[str]]:
    """A classifier that is refitted is slow enough to give each ROI a task."""
    return [rois] if settings.classifier == "barycenter" else [[roi] for roi in rois]


def _decode(
    settings: DecodingSettings, task: tuple[DecodedRows, np.ndarray, Sequence[str]]
) -> tuple[DecodingDraws, np.ndarray]:
    own, labels, rois = task
    return decode(own.values(rois, settings), own.cells, labels, settings.classifier)


def _participant_table(own: DecodedRows, draws: DecodingDraws) -> Columns:
    family = draws.family()
    return {
        "roi": np.array(own.person.rois, object),
        "participant_id": np.full(len(family.p), own.person.id, object),
        "accuracy": snapped(draws.accuracy[0]),
        "null_mean": draws.accuracy[1:].mean(axis=0),
        "p": family.p,
        "p_fwe": family.p_fwe,
        "uneven_errors": draws.uneven,
    }


def _roi_table(total: DecodingDraws, participants: pd.DataFrame, rois: list[str]) -> pd.DataFrame:
    significant = (participants["p"] <= ALPHA).groupby(participants["roi"])
    n_significant, n = (own[rois].to_numpy() for own in (significant.sum(), significant.size()))
    family, null = total.family(), total.accuracy[1:]
    return pd.DataFrame(
        {
            "roi": rois,
            "accuracy": snapped(total.accuracy[0] / n),
            "null_mean": null.mean(axis=0) / n,
            "null_95": np.quantile(null, 1 - ALPHA, axis=0) / n,
            "p": family.p,
            "p_fwe": family.p_fwe,
            "uneven_errors": total.uneven,
            "n_participants": n,
            "n_significant": n_significant,
            "prevalence_lower": prevalence_bound(n_significant, n, ALPHA / len(rois)),
        }
    )


def _confusion(own: DecodedRows, predicted: np.ndarray, classes: Sequence[str]) -> Columns:
    shape = (predicted.shape[1], len(classes), len(classes))
    places = (np.arange(shape[0]), own.cells.row_labels[:, None], predicted)
    keys, counts = np.unique(np.ravel_multi_index(places, shape), return_counts=True)
    rois, actual, guessed = np.unravel_index(keys, shape)
    names = np.array(classes, object)
    return {
        "roi": np.array(own.person.rois, object)[rois],
        "participant_id": np.full(len(keys), own.person.id, object),
        "actual": names[actual],
        "predicted": names[guessed],
        "count": counts,
    }


def _stacked(parts: Sequence[Columns]) -> pd.DataFrame:
    return pd.DataFrame({name: np.concatenate([own[name] for own in parts]) for name in parts[0]})

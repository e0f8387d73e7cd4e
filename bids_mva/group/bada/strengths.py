"""The strength of each factorial effect in each participant and ROI, its test, and its maps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bids_mva.derivatives.maps import BrainMap
from bids_mva.derivatives.names import file_labels
from bids_mva.derivatives.participant import Participant
from bids_mva.errors import listing
from bids_mva.group.scaling import noise_scaled
from bids_mva.group.study import StudyData
from bids_mva.methods.effect_strength import (
    RunStack,
    feature_strengths,
    run_pair_strengths,
    strength_weights,
)
from bids_mva.methods.factorial import Effect
from bids_mva.settings.bada import BadaSettings
from bids_mva.stats.flips import Flips, are_too_few, flip_products, flip_sums
from bids_mva.stats.resampling import generator, resolution_warning

_STATISTIC = "the strength of each effect"


@dataclass(frozen=True)
class StrengthSource:
    """Reads one participant at a time. Each gives all their runs, whatever the others have."""

    conditions: Sequence[str]
    effects: Sequence[Effect]
    scales_noise: bool
    _weights: dict[bytes, list[np.ndarray | None]] = field(default_factory=dict)

    def read(self, person: Participant) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """The runs' patterns (R, I, V), and the weights of each effect that they can estimate."""
        person = person.select(conditions=self.conditions)
        patterns = noise_scaled(person) if self.scales_noise else person.patterns()
        stack = RunStack.of(patterns, self.conditions)
        key = stack.present.tobytes()
        if key not in self._weights:
            self._weights[key] = [
                strength_weights(e.contrasts, stack.present) for e in self.effects
            ]
        return stack.values, {n: own for n, own in enumerate(self._weights[key]) if own is not None}


@dataclass(frozen=True)
class _Measured:
    """``values`` is (ROIs, effects, participants), NaN where missing, and ``voxels`` lacks the
    effects. ``by_pair`` has an array (ROIs, effects, pairs of runs) for each participant."""

    values: np.ndarray
    voxels: np.ndarray
    by_pair: list[np.ndarray]
    n_runs: np.ndarray


@dataclass(frozen=True)
class TestedEffects:
    tables: dict[str, pd.DataFrame]
    summary: dict[str, Any]
    warnings: list[str]


def tested_effects(
    study: StudyData, source: StrengthSource, settings: BadaSettings
) -> TestedEffects:
    found = _measure(study, source)
    has = ~np.isnan(found.values)
    counts, tested = has.sum(axis=2), has.any(axis=2)
    dfs = np.array([effect.df for effect in source.effects])
    by_runs = are_too_few(has.any(axis=(0, 1)).sum())
    p, p_fwe = np.full((2, *tested.shape), np.nan)
    n_draws, rng = settings.n_permutations, generator(settings.random_seed, "bada", "effects")
    tests = {}
    if tested.any():
        if by_runs:
            terms = np.concatenate(found.by_pair, axis=2)[tested]
            flips = Flips.of_runs(found.n_runs.tolist(), n_draws, rng, keep_first=True)
            outcome = flip_products(terms, flips, _STATISTIC)
        else:
            # A sum's spread on noise, up to a factor that all share.
            noise = np.sqrt(dfs * (has / found.voxels[:, None]).sum(axis=2))[tested]
            flips = Flips.of_participants(len(study.participants), n_draws, rng)
            outcome = flip_sums(
                np.nan_to_num(found.values[tested]) / noise[:, None], flips, _STATISTIC
            )
        p[tested], p_fwe[tested] = outcome.p, outcome.p_fwe
        tests["effects"] = outcome.record("ROIs and effects")
    n_signs = has @ (found.n_runs - 1) if by_runs else counts
    caveats = [_caveat(n, n_draws, found.n_runs.max()) for n in n_signs.ravel()]
    names = [effect.name for effect in source.effects]
    ids = [person.id for person in study.participants]
    table = {
        **_crossed(roi=study.rois, effect=names),
        "df": np.tile(dfs, len(study.rois)),
        "n_participants": counts.ravel(),
        "strength": (np.nansum(found.values, axis=2) / np.where(tested, counts, np.nan)).ravel(),
        "p": p.ravel(),
        "p_fwe": p_fwe.ravel(),
        "caveat": caveats,
    }
    each = _crossed(roi=study.rois, effect=names, participant_id=ids)
    each["strength"] = found.values.ravel()
    warnings = list(dict.fromkeys(filter(None, caveats)))
    for name, estimated in zip(names, has.any(axis=0), strict=True):
        if estimated.any() and not estimated.all():
            lacking = listing(np.array(ids)[~estimated].tolist())
            warnings.append(
                f"The runs of {lacking} cannot estimate '{name}', so its test is without them."
            )
    whom = "these participants" if len(ids) > 1 else "this participant"
    return TestedEffects(
        {"effects": pd.DataFrame(table), "participanteffects": pd.DataFrame(each)},
        {
            "Tests": tests,
            "EffectTest": f"sign flips of {'runs' if by_runs else 'participants'}",
            "EffectPopulation": f"new runs of {whom}" if by_runs else "new participants",
        },
        warnings,
    )


def strength_maps(study: StudyData, source: StrengthSource) -> Iterator[BrainMap]:
    labels = file_labels(f"bada effect {effect.name}" for effect in source.effects)
    for person in study.participants:
        values, weights = source.read(person)
        features = person.features()
        for number, own in weights.items():
            name, strengths = source.effects[number].name, np.zeros(values.shape[2], np.float32)
            strengths[features] = feature_strengths(values[:, :, features], own)
            entities = {"contrast": labels[f"bada effect {name}"], "stat": "strength"}
            text = (
                f"The cross-validated strength of the effect '{name}'. It is 0 on average on noise."
            )
            yield BrainMap(person, "statmap", entities, strengths, text)


def _measure(study: StudyData, source: StrengthSource) -> _Measured:
    rois, people = study.rois, study.participants
    strengths = np.full((len(rois), len(source.effects), len(people)), np.nan)
    voxels, by_pair, n_runs = np.ones((len(rois), len(people))), [], []
    for column, person in enumerate(people):
        values, weights = source.read(person)
        n_runs.append(len(values))
        terms = np.zeros((*strengths.shape[:2], len(values) * (len(values) - 1) // 2))
        for roi in person.rois:
            row, own = rois.index(roi), values.take(person.roi_features(roi), axis=2)
            voxels[row, column] = own.shape[2]
            for effect, matrix in weights.items():
                terms[row, effect] = run_pair_strengths(own, matrix)
                strengths[row, effect, column] = terms[row, effect].sum()
        by_pair.append(terms)
    return _Measured(strengths, voxels, by_pair, np.array(n_runs))


def _caveat(n_signs: int, n_draws: int, most_runs: int) -> str | None:
    if most_runs < 2:
        return "The strength of an effect needs two runs, and there is one."
    if not n_signs:
        return (
            "An effect has no strength and no test, since too few runs hold its conditions "
            "together. A factor that changes only between runs cannot be told from the runs."
        )
    smallest = max(0.5**n_signs, 1 / (n_draws + 1))
    return "".join(resolution_warning("the test of an effect", smallest)) or None


def _crossed(**columns: Sequence[str]) -> dict[str, Any]:
    return dict(zip(columns, zip(*product(*columns.values()), strict=True), strict=True))

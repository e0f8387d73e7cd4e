"""Who is searched, and what is measured in each of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bids_mva.derivatives.exclusions import Exclusion
from bids_mva.derivatives.names import file_labels
from bids_mva.derivatives.participant import Participant
from bids_mva.group.declared_effects import declared_design
from bids_mva.group.model_matrices import gather_models
from bids_mva.group.repeats import find_repeats, numbered
from bids_mva.group.study import StudyData
from bids_mva.inputs.condition_table import read_condition_table
from bids_mva.methods.effect_strength import strength_weights
from bids_mva.methods.exchangeability import errors_are_exchangeable
from bids_mva.methods.patterns import Patterns
from bids_mva.methods.searchlight.measures import distance_contrasts, half_weights
from bids_mva.settings.searchlight import SearchlightSettings

_FEATURES_FOR_EVENNESS = 5000


@dataclass(frozen=True)
class Quantity:
    """What one map holds. ``name`` is that of its effect or model, and ``label`` is for files."""

    measure: Literal["crossnobis", "accuracy", "effect", "model", "correlation"]
    name: str | None = None
    label: str = "searchlight"

    @property
    def part(self) -> dict[str, str]:
        """Its columns in a table."""
        return {"measure": self.measure, **({"name": self.name} if self.name else {})}


CROSSNOBIS, ACCURACY = Quantity("crossnobis"), Quantity("accuracy")


@dataclass(frozen=True)
class SearchedRows:
    """``rows`` indexes the participant's patterns, and ``cells`` gives their runs and conditions.

    ``weights`` are of the strengths that the runs can estimate. Models need ``halves``, or else
    ``all_run_pairs``, which means that their distances are cross-validated between all runs.
    """

    person: Participant
    rows: np.ndarray
    cells: tuple[np.ndarray, np.ndarray]
    present: np.ndarray
    weights: dict[Quantity, np.ndarray]
    halves: np.ndarray | None
    all_run_pairs: bool = False


@dataclass(frozen=True)
class SearchPlan:
    """``models`` holds each one's distances between the pairs of ``conditions``."""

    conditions: Sequence[str]
    people: Sequence[SearchedRows]
    effects: Sequence[Quantity]
    models: dict[Quantity, np.ndarray]
    excluded: Sequence[Exclusion]
    warnings: Sequence[str]

    @property
    def tested(self) -> list[Quantity]:
        return [CROSSNOBIS, ACCURACY, *self.effects, *self.models]

    def null_value(self, quantity: Quantity) -> float:
        return 1 / len(self.conditions) if quantity == ACCURACY else 0.0


def make_plan(study: StudyData, settings: SearchlightSettings) -> SearchPlan:
    candidates = {person.id: person for person in study.participants if person.rois}
    excluded = [Exclusion(p.id, "there is no ROI") for p in study.participants if not p.rois]
    labelled = {name: _labels(person) for name, person in candidates.items()}
    repeats = find_repeats(labelled, study.conditions)
    conditions, excluded, warnings = repeats.classes, excluded + repeats.excluded, repeats.warnings
    if not repeats.rows:
        return SearchPlan(conditions, [], [], {}, excluded, warnings)
    effects, models = _effects_and_models(conditions, settings, warnings)
    contrasts, people = {CROSSNOBIS: distance_contrasts(len(conditions)), **effects}, []
    solved: dict[bytes, tuple[dict[Quantity, np.ndarray], np.ndarray | None]] = {}
    for name, rows in repeats.rows.items():
        runs, names = (labels[rows] for labels in labelled[name])
        cells = np.unique(runs, return_inverse=True)[1], numbered(names, conditions)
        present = np.zeros((cells[0].max() + 1, len(conditions)), bool)
        present[cells] = True
        if (key := present.tobytes()) not in solved:
            every = {own: strength_weights(contrasts[own], present) for own in contrasts}
            estimable = {own: weights for own, weights in every.items() if weights is not None}
            solved[key] = estimable, half_weights(present) if models else None
        own = SearchedRows(candidates[name], rows, cells, present, *solved[key])
        excluded += _what_is_lacking(own, list(effects), list(models))
        people += [own] * (CROSSNOBIS in own.weights)
    if models and _errors_are_even(people, conditions):
        people = [replace(own, all_run_pairs=bool(own.present.all())) for own in people]
    return SearchPlan(conditions, people, list(effects), models, excluded, warnings)


def _errors_are_even(people: Sequence[SearchedRows], conditions: Sequence[str]) -> bool:
    def sampled(searched: SearchedRows) -> Patterns:
        features = searched.person.features()
        step = -(-len(features) // _FEATURES_FOR_EVENNESS)
        return searched.person.patterns().columns(features[::step]).rows(searched.rows)

    return bool(errors_are_exchangeable(map(sampled, people), conditions))


def _labels(person: Participant) -> tuple[np.ndarray, np.ndarray]:
    patterns = person.patterns()
    return patterns.runs, patterns.conditions


def _effects_and_models(
    conditions: Sequence[str], settings: SearchlightSettings, warnings: list[str]
) -> tuple[dict[Quantity, np.ndarray], dict[Quantity, np.ndarray]]:
    given, effects = settings.condition_table, {}
    table = None if given is None else read_condition_table(given, conditions)
    if table:
        design = declared_design(table, "The searchlight", warnings)
        effects = {effect.name: effect.contrasts for effect in design.effects}
        if design.effects and not design.is_orthogonal:
            warnings.append(
                "The factors are not balanced. Where combinations of levels are missing, an "
                "interaction can pass for a main effect."
            )
    found = gather_models(settings.models, "--searchlight-models", table, conditions, warnings)
    models = dict(zip(found.names, found.values, strict=True))
    return _as_quantities("effect", effects), _as_quantities("model", models)


def _as_quantities(
    measure: Literal["effect", "model"], named: dict[str, np.ndarray]
) -> dict[Quantity, np.ndarray]:
    labels = file_labels(f"searchlight {measure} {name}" for name in named)
    return {
        Quantity(measure, name, labels[f"searchlight {measure} {name}"]): values
        for name, values in named.items()
    }


def _what_is_lacking(
    own: SearchedRows, effects: Sequence[Quantity], models: Sequence[Quantity]
) -> list[Exclusion]:
    name = own.person.id
    if CROSSNOBIS not in own.weights:
        reason = "too few runs hold the conditions together to give every distance"
        return [Exclusion(name, reason, "Choose conditions that share runs with --conditions.")]
    lacking = [
        Exclusion(name, "the runs cannot estimate that effect", part=effect.part)
        for effect in effects
        if effect not in own.weights
    ]
    if models and own.halves is None:
        reason = "a model needs every condition in the odd runs and in the even ones"
        lacking.append(Exclusion(name, reason, part={"measure": "model"}))
    return lacking

"""Whether a design treats all conditions alike, so that all distances have the same bias.

Distances that are not cross-validated hold their noise. With equal numbers of trials, and an order
drawn for each participant, no pair has more of it than another on average. Their correlations with
a model, or with each other, can then be tested over participants (Nili et al., 2014).
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from bids_mva.derivatives.participant import Participant
from bids_mva.group.study import StudyData
from bids_mva.methods.exchangeability import is_shared, unevenness

Evenness = Literal["even", "assumed", "uneven"]


def design_evenness(study: StudyData, conditions: Sequence[str]) -> Evenness:
    """``assumed`` is for one imported estimate of each condition, whose timing is unknown."""
    people = [p for p in study.participants if p.rois and set(conditions) <= set(p.conditions)]
    if len(people) < 2 or (study.input == "bold" and study.confounds):
        return "uneven"
    if is_shared(np.array([[unevenness(_design_covariance(p, conditions))] for p in people])):
        return "uneven"
    if study.input == "bold":
        return "even"
    # Repeats show unequal numbers of trials too unreliably, and crossnobis can use them anyway.
    return "uneven" if sum(map(_has_repeats, people)) > 1 else "assumed"


def _has_repeats(person: Participant) -> bool:
    conditions = person.patterns().conditions
    return len(conditions) > len(set(conditions))


def _design_covariance(person: Participant, conditions: Sequence[str]) -> np.ndarray:
    """That of the conditions' mean patterns (K, K), without the runs' means, under white noise.

    Imported patterns have no design matrix, so there it only follows which run holds which.
    """
    if person.input == "bold":
        models = [person.run_models()[run] for run in person.run_indices]
        runs = [
            (m.conditions, np.linalg.pinv(m.design.T @ m.design, hermitian=True)) for m in models
        ]
    else:
        patterns = person.patterns()
        held = [patterns.conditions[patterns.runs == run] for run in np.unique(patterns.runs)]
        runs = [(names.tolist(), np.eye(len(names))) for names in held]
    centrings, errors = np.zeros((2, len(conditions), len(conditions)))
    for names, covariance in runs:
        picks = np.array(conditions)[:, None] == np.array(names, dtype=str)
        present = picks.any(axis=1)
        centred = picks - np.outer(present, picks.sum(axis=0)) / max(present.sum(), 1)
        centrings += centred @ centred.T
        errors += centred @ covariance[: len(names), : len(names)] @ centred.T
    averaging = np.linalg.pinv(centrings, rcond=1e-10, hermitian=True)
    return averaging @ errors @ averaging

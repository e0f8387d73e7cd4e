"""Noise scaling of a participant's patterns. It never looks at condition labels."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from bids_mva.derivatives.participant import Observations, Participant
from bids_mva.methods.patterns import Patterns


def noise_scaled(participant: Participant, observations: Observations = "runs") -> Patterns:
    """The patterns (all features) without each run's mean, and over each feature's noise level."""
    centred = participant.patterns(observations).without_run_means()
    level = level_of_all_sessions(participant, observations)
    if level is None:
        level = noise_level(participant, centred)
    return replace(centred, values=centred.values / level)


def level_of_all_sessions(
    participant: Participant, observations: Observations = "runs"
) -> np.ndarray | float | None:
    """``noise_level`` with the sessions that were left out; None if none was, or it is all one.

    The root mean square of imported effects holds their signal. If each visit had its own, a visit
    in which two conditions moved apart would show all the others closer together.
    """
    if not participant.sessions or not scales_by_own_size(participant):
        return None
    whole = replace(participant, sessions=())
    return noise_level(whole, whole.patterns(observations).without_run_means())


def scales_by_own_size(participant: Participant) -> bool:
    """Whether the noise level comes from the patterns themselves, as for imported effects."""
    return participant.noise_sd() is None and participant.statistic not in ("t", "z")


def scaled_parts(
    participant: Participant,
    patterns: Patterns,
    rows: np.ndarray,
    parts: Iterable[np.ndarray],
    scales: bool,
    known_level: np.ndarray | float | None = None,
) -> Iterator[np.ndarray]:
    """The ``rows`` at each of ``parts``' columns: as ``noise_scaled`` gives them, if ``scales``.

    Scaling one part at a time keeps many rows in little memory. A ``known_level`` has a value for
    every feature, and is used where there are no residuals.
    """
    deviations = participant.noise_sd() if known_level is None else np.asarray(known_level)
    for columns in parts:
        own = patterns.columns(columns).rows(rows)
        if not scales:
            yield own.values.astype(float)
            continue
        own = own.without_run_means()
        level = noise_level(participant, own) if deviations is None else deviations[columns]
        yield own.values / np.where(level > 0, level, 1)


def noise_level(participant: Participant, centred: Patterns) -> np.ndarray | float:
    """Each feature's residual standard deviation, never 0.

    Imported effects have no residuals, so it is the root mean square of ``centred``, which has no
    run means. Imported t and z maps are scaled already.
    """
    if participant.statistic in ("t", "z"):
        return 1.0
    level = participant.noise_sd()
    if level is None:
        level = np.sqrt(np.mean(centred.values**2, axis=0))
    return np.where(level > 0, level, 1)

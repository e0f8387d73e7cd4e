"""The tests of accuracy: in one participant, in the group, and of the share of the population."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bids_mva.methods.decoding.agreement import standardised
from bids_mva.stats.corrections import Family, Tally
from bids_mva.stats.resampling import ALPHA, batches, p_value

# Overlooking uneven errors gives false positives, while suspecting them costs a little power.
_SUSPICIOUS_P = 0.2
_NUMBERS_PER_BATCH = 1_000_000


@dataclass(frozen=True)
class DecodingDraws:
    """Each is (1 + draws, ROIs), the observed value first. ``suspect`` (ROIs,) marks the ROIs whose
    errors count as uneven whatever ``unevenness`` says."""

    accuracy: np.ndarray
    agreement: np.ndarray
    unevenness: np.ndarray
    suspect: np.ndarray

    @classmethod
    def zeros(cls, n_draws: int, n_rois: int) -> "DecodingDraws":
        accuracy, agreement, unevenness = np.zeros((3, 1 + n_draws, n_rois))
        return cls(accuracy, agreement, unevenness, np.zeros(n_rois, bool))

    @classmethod
    def joined(cls, parts: Sequence["DecodingDraws"]) -> "DecodingDraws":
        """The ROIs of ``parts``, side by side."""
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(field, axis=-1) for field in fields))

    def add(self, own: "DecodingDraws", picks: np.ndarray, rois: np.ndarray) -> None:
        """Add a participant's draws ``picks`` to the columns ``rois``."""
        self.accuracy[:, rois] += own.accuracy[picks]
        self.agreement[:, rois] += standardised(own.agreement)[picks]
        self.unevenness[:, rois] += own.unevenness[picks]
        self.suspect[rois] |= own.suspect

    @property
    def uneven(self) -> np.ndarray:
        return self.suspect | (p_value(self.unevenness) <= _SUSPICIOUS_P)

    def p(self) -> np.ndarray:
        """That of the accuracy; where the errors are uneven, no less than that of the agreement."""
        return np.maximum(p_value(self.accuracy), self.uneven * p_value(self.agreement))

    def family(self) -> Family:
        """``p``, and the same against each draw's largest standardised value over the ROIs."""
        accuracy, agreement = _corrected(self.accuracy), _corrected(self.agreement)
        p = self.p()
        return Family(p, np.max([p, accuracy, self.uneven * agreement], axis=0))


def group_picks(counts: Sequence[int], n_draws: int, rng: np.random.Generator) -> np.ndarray:
    """Which of its ``counts`` draws each participant gives to each of the group's.

    The shape is (participants, 1 + draws). All combinations are listed if they are no more.
    """
    if math.prod(counts) <= n_draws + 1:
        return np.indices(counts).reshape(len(counts), -1)
    in_turn = np.arange(n_draws + 1)
    return np.array(
        [in_turn if n > n_draws else np.append(0, rng.integers(0, n, n_draws)) for n in counts]
    )


def prevalence_bound(
    n_significant: np.ndarray, n_tested: np.ndarray, level: float = ALPHA
) -> np.ndarray:
    """The least share of the population with an effect, at the confidence ``1 − level``.

    With θ the lower Clopper-Pearson bound of the share who are significant at α, it is
    ``max(0, (θ − α) / (1 − α))``: nobody's test fires more often than α without an effect.
    """
    some = np.maximum(n_significant, 1)
    share = special.betaincinv(some, n_tested - some + 1, level) * (n_significant > 0)
    return np.maximum(0, (share - ALPHA) / (1 - ALPHA))


def prevalence_p(n_significant: np.ndarray, n_tested: np.ndarray) -> np.ndarray:
    """The chance of so many significant participants, if nobody has an effect."""
    return special.bdtrc(n_significant - 1, n_tested, ALPHA)


def _corrected(draws: np.ndarray) -> np.ndarray:
    scores = standardised(draws)
    tally = Tally(scores[0])
    for batch in batches(len(scores), max(1, _NUMBERS_PER_BATCH // scores.shape[1])):
        tally.add(scores[batch])
    return tally.family().p_fwe

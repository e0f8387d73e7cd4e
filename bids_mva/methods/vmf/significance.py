"""P values of consistency scores: from a fitted Beta distribution, and empirical."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from bids_mva.stats.resampling import ALPHA, share_at_least

TAIL = 0.01
# Scores come from float32 profiles, so they are no closer to ±1 than this.
_EDGE = 1e-9


@dataclass(frozen=True)
class BetaNull:
    """The Beta(a, b) of ``(1 + score) / 2``, and how well it fits the null scores.

    ``ks`` is the Kolmogorov-Smirnov distance. ``tail_share`` is the share of null scores to which
    it gives a p under ``TAIL``.
    """

    a: float
    b: float
    ks: float
    tail_share: float

    def log_p(self, scores: np.ndarray) -> np.ndarray:
        """The natural logarithm of the survival function, finite even where that underflows."""
        return np.array([_log_survival(self.a, self.b, x) for x in _unit_interval(scores)])


def fit_beta(null: np.ndarray) -> BetaNull | None:
    """By maximum likelihood; None if the scores hardly vary, or the fit fails."""
    values = _unit_interval(null).ravel()
    if np.ptp(values) < 1e-7:
        return None
    try:
        a, b, _, _ = stats.beta.fit(values, floc=0, fscale=1)
    except stats.FitError:
        return None
    if not (a > 0 and b > 0):
        return None
    ks = stats.ks_1samp(values, stats.beta(a, b).cdf, method="asymp").statistic
    return BetaNull(
        float(a), float(b), float(ks), float(np.mean(stats.beta.sf(values, a, b) < TAIL))
    )


def empirical_p(scores: np.ndarray) -> np.ndarray:
    """Row 0 of ``scores`` (1 + draws, K) against the pooled scores of all other rows."""
    null = scores[1:].reshape(-1, 1)
    return (1 + len(null) * share_at_least(null, scores[0])) / (1 + len(null))


def futile_after(scores: np.ndarray, sizes: Sequence[int], most_draws: int) -> int | None:
    """The number of draws after which no system can be significant at ``most_draws``; or None.

    ``scores`` is (1 + draws, systems of every K in ``sizes``). This is the rule of Besag and
    Clifford (1991), with so many draws reaching the best system of every K that the whole null
    would give it p > ALPHA. Stopping there changes no verdict, and no p at or under ALPHA.
    """
    largest = np.maximum.reduceat(scores, np.cumsum([0, *sizes[:-1]]), axis=1)
    n_reached = np.cumsum(largest[1:] >= largest[0], axis=0).min(axis=1)
    futile = np.flatnonzero((1 + n_reached) / (1 + most_draws) > ALPHA)
    return int(futile[0]) + 1 if len(futile) else None


def _unit_interval(scores: np.ndarray) -> np.ndarray:
    return np.clip((1 + scores) / 2, _EDGE, 1 - _EDGE)


def _log_survival(a: float, b: float, x: float) -> float:
    survival = special.betaincc(a, b, x)
    if survival > 1e-280:
        return math.log(survival)
    # The hypergeometric series of the incomplete Beta function; this far out its terms only fall.
    term, total, n = 1.0, 1.0, 0
    while term > 1e-16 * total:
        term *= (a + b + n) * (1 - x) / (b + 1 + n)
        total, n = total + term, n + 1
    return a * math.log(x) + b * math.log1p(-x) + math.log(total / b) - special.betaln(a, b)

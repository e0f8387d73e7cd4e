"""A linear model of participants' values, which allows each participant their own variance.

A contrast of the least-squares coefficients is divided by its HC2 standard error (MacKinnon and
White, 1985). For two groups that is Welch's t. Its null distribution comes from the wild bootstrap
(Davidson and Flachaire, 2008): the model is fitted without the contrast, each residual is divided
by ``√(1 − leverage)``, and the participants' signs are flipped, alike in all tests.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from bids_mva.stats.flips import Flips, tally_flips
from bids_mva.stats.outcome import Outcome
from bids_mva.stats.resampling import ALPHA

# Of the values' own size: anything smaller is rounding error.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Term:
    """One ``contrast`` (P,) of the columns of ``design`` (participants, P), in several tests.

    ``values`` is (participants, tests, D), and NaN leaves a participant out of a test. Those who
    remain must give the design full rank, and no leverage of 1. With D above 1 the values are
    vectors, and the statistic is the length of the estimate over the root of its summed variances
    (the root of the ANOVA-type statistic; Friedrich et al., 2017).
    """

    values: np.ndarray
    design: np.ndarray
    contrast: np.ndarray


@dataclass(frozen=True)
class Estimates:
    """Each is (tests,). A vector's ``estimate`` is its length, which has no sign.

    ``dof`` are the degrees of freedom of Bell and McCaffrey (2002), for the intervals.
    """

    estimate: np.ndarray
    standard_error: np.ndarray
    t: np.ndarray
    dof: np.ndarray

    @property
    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        """The 95% confidence interval of each estimate alone."""
        margin = special.stdtrit(self.dof, 1 - ALPHA / 2) * self.standard_error
        return self.estimate - margin, self.estimate + margin


def wild_bootstrap(
    terms: Sequence[Term], flips: Flips, statistic: str
) -> tuple[Estimates, Outcome]:
    """Two-sided tests of all ``terms`` as one family. The results list one term after another."""
    fits, places, start = [], [], 0
    for term in terms:
        for members, tests in _by_participants(term.values):
            fits.append(_Fit(term, members, tests))
            places.append(start + tests)
        start += term.values.shape[1]
    order = np.argsort(np.concatenate(places))
    estimates = Estimates(*np.hstack([fit.estimates for fit in fits])[:, order])

    def statistics_of(signs: np.ndarray) -> np.ndarray:
        return np.hstack([fit.resampled_t(signs) for fit in fits])[:, order]

    size = sum(term.values[0].size * (1 + 2 * len(term.contrast)) for term in terms)
    family = tally_flips(np.abs(estimates.t), flips, statistics_of, size).family()
    n_draws, most = len(flips.signs) - 1, max(len(fit.members) for fit in fits)
    ratio = (
        "t"
        if terms[0].values.shape[2] == 1
        else "the ANOVA-type statistic (Friedrich et al., 2017)"
    )
    return estimates, Outcome(
        family.p,
        family.p_fwe,
        max(0.5 ** (most - 1), 1 / (1 + n_draws)),
        n_draws,
        flips.population,
        statistic,
        f"{ratio} with HC2 standard errors (MacKinnon and White, 1985), and the wild bootstrap "
        f"over {flips.units} (two-sided; {n_draws:,} draws; Davidson and Flachaire, 2008)",
    )


def _by_participants(values: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each set of participants, with the tests that have exactly those."""
    present = ~np.isnan(values).any(axis=2)
    sets, set_of_test = np.unique(present, axis=1, return_inverse=True)
    for number, has in enumerate(sets.T):
        yield np.flatnonzero(has), np.flatnonzero(set_of_test.ravel() == number)


class _Fit:
    """The ``tests`` of a term that have the same ``members``, and so the same design.

    With ``Q`` an orthonormal basis of the design, the estimate is ``aᵀy``, the residuals are
    ``e = y − QQᵀy``, and the HC2 variance is ``Σ wᵢ eᵢ²`` for ``wᵢ = aᵢ² / (1 − leverageᵢ)``.
    """

    def __init__(self, term: Term, members: np.ndarray, tests: np.ndarray) -> None:
        design, values = term.design[members], term.values[np.ix_(members, tests)]
        self.members, self.shape = members, values.shape[1:]
        y = values.reshape(len(members), -1)
        y = y / (np.abs(y).max() or 1)
        basis = np.linalg.qr(design)[0]
        leverage = (basis**2).sum(axis=1)
        a = term.contrast @ np.linalg.pinv(design)
        w = a**2 / (1 - leverage)
        self.weighted_gram = basis.T @ (w[:, None] * basis)
        # The rows that every draw multiplies with its flipped residuals: aᵀ, Qᵀ and QᵀW.
        self.rows = np.vstack([a, basis.T, basis.T * w])

        null_basis = np.linalg.qr(design @ linalg.null_space(term.contrast[None]))[0]
        restricted = y - null_basis @ (null_basis.T @ y)
        restricted[:, np.abs(restricted).max(axis=0) <= _ROUNDING * np.abs(y).max(axis=0)] = 0
        self.residuals = restricted / np.sqrt(1 - (null_basis**2).sum(axis=1))[:, None]
        self.weighted_squares = w @ self.residuals**2

        estimate = a @ restricted
        variance = w @ (restricted - basis @ (basis.T @ restricted)) ** 2
        size, t = np.sqrt(self._summed(estimate**2)), self._ratio(estimate, variance)
        sign = np.sign(estimate) if self.shape[1] == 1 else 1.0
        dof = (w @ (1 - leverage)) ** 2 / (
            w**2 @ (1 - 2 * leverage) + (self.weighted_gram**2).sum()
        )
        unit = np.abs(values).max() or 1
        error = np.sqrt(self._summed(variance))
        self.estimates = np.array(
            [sign * size * unit, error * unit, sign * t, np.full(len(t), dof)]
        )

    def resampled_t(self, signs: np.ndarray) -> np.ndarray:
        """``|t|`` (draws, tests) for ``signs`` (draws, all participants).

        No flip changes ``Σ wᵢ yᵢ²``, so each variance follows from a few sums and no residuals.
        """
        flipped_rows = self.rows[:, None] * signs[:, self.members]
        sums = flipped_rows.reshape(-1, len(self.members)) @ self.residuals
        sums = sums.reshape(len(self.rows), len(signs), -1)
        coefficients, weighted = np.split(sums[1:], 2)
        fitted = np.tensordot(self.weighted_gram, coefficients, 1)
        variance = self.weighted_squares + (coefficients * (fitted - 2 * weighted)).sum(axis=0)
        return self._ratio(sums[0], variance)

    def _ratio(self, estimate: np.ndarray, variance: np.ndarray) -> np.ndarray:
        floor = _ROUNDING * self._summed(self.weighted_squares) + np.finfo(float).tiny
        return np.sqrt(self._summed(estimate**2) / np.maximum(self._summed(variance), floor))

    def _summed(self, squares: np.ndarray) -> np.ndarray:
        """Over the entries of each test's vector: (..., tests × D) gives (..., tests)."""
        return squares.reshape(*squares.shape[:-1], *self.shape).sum(axis=-1)

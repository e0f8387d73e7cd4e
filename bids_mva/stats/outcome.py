"""What a test of significance returns: its p values, and the words that describe it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bids_mva.stats.corrections import Family
from bids_mva.stats.resampling import resolution_warning

NEW_PARTICIPANTS = "new participants"
STEP_DOWN = "the step-down maximum statistic (Westfall and Young, 1993)"


@dataclass(frozen=True)
class Outcome(Family):
    """A family of tests. The code that computes the p values also words them, so the two agree.

    ``smallest_p`` is the least that any data could have given, and ``population`` is what the tests
    speak for. The words fill the sentence "``statistic`` was tested by ``procedure``, and corrected
    by ``correction``".
    """

    smallest_p: float
    n_draws: int
    population: str
    statistic: str
    procedure: str
    correction: str = STEP_DOWN

    def resolution_warning(self, test: str) -> list[str]:
        return resolution_warning(test, self.smallest_p)

    def record(self, family: str) -> dict[str, Any]:
        """Its entry in a summary's ``Tests``. ``family`` says what the correction is over."""
        sentence = (
            f"{self.statistic[0].upper()}{self.statistic[1:]} was tested by {self.procedure}. The "
            f"p values were corrected over {family} by {self.correction}."
        )
        return {
            "Statistic": self.statistic.rstrip(","),
            "Population": self.population,
            "SmallestP": self.smallest_p,
            "Draws": self.n_draws,
            "Methods": sentence,
        }

    def unless(self, opposed: np.ndarray, reason: str) -> "Outcome":
        """With p = 1 where ``opposed`` (tests,) is true. ``reason`` says when that is."""
        return replace(
            self,
            p=np.where(opposed, 1.0, self.p),
            p_fwe=np.where(opposed, 1.0, self.p_fwe),
            procedure=f"{self.procedure}; p was 1 where {reason}",
        )


def intersection_union(first: Outcome, second: Outcome) -> Outcome:
    """The test of a claim that needs both statistics: the larger p counts.

    That holds its level wherever either of the two tests does (Berger, 1982).
    """
    procedure = first.procedure
    if second.procedure != procedure:
        procedure += f" for the first, and by {second.procedure} for the second"
    return replace(
        first,
        p=np.maximum(first.p, second.p),
        p_fwe=np.maximum(first.p_fwe, second.p_fwe),
        smallest_p=max(first.smallest_p, second.smallest_p),
        statistic=f"each of two statistics ({first.statistic}; {second.statistic})",
        procedure=f"{procedure}, and the larger p counted (an intersection-union test; "
        "Berger, 1982)",
    )

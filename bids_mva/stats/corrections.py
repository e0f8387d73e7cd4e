"""Family-wise corrections: by each draw's largest statistic, and by Holm's method."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_mva.stats.resampling import least_tie, share_at_least


@dataclass(frozen=True)
class Family:
    """The p of each test alone, and corrected for the whole family: (tests,) each."""

    p: np.ndarray
    p_fwe: np.ndarray

    def split(self, sizes: Sequence[int]) -> list[dict[str, np.ndarray]]:
        """The columns ``p`` and ``p_fwe``, cut into consecutive parts of these sizes."""
        ends = np.cumsum(sizes)[:-1]
        parts = zip(np.split(self.p, ends), np.split(self.p_fwe, ends), strict=True)
        return [{"p": p, "p_fwe": p_fwe} for p, p_fwe in parts]


class Tally:
    """Counts the draws that reach ``observed`` (tests,), a batch at a time.

    The identity must be one of the draws. With ``step_down`` (Westfall and Young, 1993), a test
    meets each draw's largest statistic only among the tests that are no stronger than itself.
    """

    def __init__(self, observed: np.ndarray, step_down: bool = True) -> None:
        self.order = np.argsort(observed, kind="stable")
        self.observed, self.step_down = observed[self.order], step_down
        self.counts = np.zeros((2, len(observed)))
        self.n_draws = 0

    def add(self, null: np.ndarray) -> None:
        """Count a batch of shape (draws, tests)."""
        null = null.take(self.order, axis=1)
        largest = np.maximum.accumulate(null, axis=1) if self.step_down else null.max(1)[:, None]
        for counts, values in zip(self.counts, (null, largest), strict=True):
            counts += np.rint(len(null) * share_at_least(values, self.observed))
        self.n_draws += len(null)

    def merge(self, other: "Tally") -> None:
        self.counts += other.counts
        self.n_draws += other.n_draws

    def family(self) -> Family:
        p, corrected = self.counts / self.n_draws
        p_fwe = np.maximum.accumulate(corrected[::-1])[::-1]
        ranks = np.argsort(self.order)
        return Family(p[ranks], p_fwe[ranks])


def familywise_p(statistics: np.ndarray) -> np.ndarray:
    """The p of each statistic against each draw's largest: (1 + draws, tests) gives (tests,)."""
    tally = Tally(statistics[0], step_down=False)
    tally.add(statistics)
    return tally.family().p_fwe


def familywise_over_families(families: Sequence[np.ndarray]) -> list[np.ndarray]:
    """``familywise_p`` over several families (1 + draws, tests) whose statistics differ in scale.

    Each statistic is first turned into a p against the largest ones of its own family, and that p
    then meets each draw's smallest over all families.
    """

    def rank(null: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.sort(null), least_tie(values))

    largest = [table.max(axis=1) for table in families]
    best = np.max([rank(own, own) for own in largest], axis=0)[:, None]
    return [
        share_at_least(best, rank(own, table[0]))
        for own, table in zip(largest, families, strict=True)
    ]


def holm(p: np.ndarray) -> np.ndarray:
    """Holm's (1979) step-down correction of ``p`` (tests,), for tests that have no joint draws."""
    order = np.argsort(p, kind="stable")
    corrected = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(corrected, 1)[np.argsort(order)]

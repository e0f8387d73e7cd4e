"""Sign-flip tests of many statistics at once (Nichols and Holmes, 2002).

Where a unit's value is symmetric about 0, its sign is a coin toss. So the null distribution of a
statistic comes from flipping the units' signs, alike in all tests. A missing value is given as 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bids_mva.stats.corrections import Tally
from bids_mva.stats.outcome import NEW_PARTICIPANTS, STEP_DOWN, Outcome
from bids_mva.stats.resampling import ALPHA, batches, sign_flips

_NUMBERS_PER_BATCH = 2_000_000
_SINGLE_STEP = "the maximum statistic (Westfall and Young, 1993)"


@dataclass(frozen=True)
class Flips:
    """``signs`` is (1 + draws, units), and its first row flips nothing.

    ``blocks`` (units,) numbers the sets of units whose patterns can be multiplied with each other,
    such as one participant's runs. ``units`` names them for the methods text.
    """

    signs: np.ndarray
    blocks: np.ndarray
    units: str
    population: str

    @classmethod
    def of_participants(
        cls, n_participants: int, n_draws: int, rng: np.random.Generator
    ) -> "Flips":
        signs = sign_flips(n_participants, n_draws, rng).rows
        return cls(signs, np.zeros(n_participants, int), "participants", NEW_PARTICIPANTS)

    @classmethod
    def of_runs(
        cls, n_runs: Sequence[int], n_draws: int, rng: np.random.Generator, keep_first: bool = False
    ) -> "Flips":
        """For each participant's ``n_runs``, one participant after another.

        Flipping all of a participant's runs changes no product between them. So a test of products
        can ``keep_first`` run's sign, and list all arrangements in fewer draws.
        """
        blocks = np.repeat(np.arange(len(n_runs)), n_runs)
        is_flipped = np.ones(len(blocks), bool)
        if keep_first:
            is_flipped[np.unique(blocks, return_index=True)[1]] = False
        drawn = sign_flips(int(is_flipped.sum()), n_draws, rng).rows
        signs = np.ones((len(drawn), len(blocks)))
        signs[:, is_flipped] = drawn
        whose = "these participants" if len(n_runs) > 1 else "this participant"
        return cls(signs, blocks, "runs", f"new runs of {whose}")


def are_too_few(n_units: int, two_sided: bool = False) -> bool:
    """Whether flipping so few units can never give p ≤ 0.05."""
    return bool(0.5 ** (n_units - int(two_sided)) > ALPHA)


def flip_sums(values: np.ndarray, flips: Flips, statistic: str) -> Outcome:
    """Whether each row of ``values`` (tests, units) has a positive mean, by its sum.

    The largest sum corrects the family, so all rows must be on one scale: a row with more noise
    would set the threshold for the others. With few units this has far more power than Student's t,
    which is large by chance in some test of almost every draw.
    """
    terms = values / (np.abs(values).max() or 1)
    tally = tally_flips(terms.sum(axis=1), flips, lambda signs: signs @ terms.T, max(terms.shape))
    return _outcome(tally, flips, statistic, "one-sided sign flips", flips.signs.shape[1])


def flip_t(values: np.ndarray, flips: Flips, statistic: str, two_sided: bool = True) -> Outcome:
    """Whether each row of ``values`` (tests, units) has a mean other than 0, or above it, by t.

    The sum over the root sum of squares orders draws as t does, and no flip changes its divisor.
    """
    terms = _unit_rows(values)

    def sums(signs: np.ndarray) -> np.ndarray:
        return np.abs(signs @ terms.T) if two_sided else signs @ terms.T

    tally = tally_flips(sums(flips.signs[:1])[0], flips, sums, max(terms.shape))
    kind = f"Student's t, with {'two' if two_sided else 'one'}-sided sign flips"
    return _outcome(tally, flips, statistic, kind, flips.signs.shape[1] - int(two_sided))


def flip_products(
    products: np.ndarray, flips: Flips, statistic: str, step_down: bool = True
) -> Outcome:
    """Whether the units' vectors have a mean other than 0, from their scalar products.

    ``products`` (tests, pairs of units) holds the upper triangle of each block, row by row. The
    statistic is their sum over their root sum of squares. Flipping a unit flips all its products,
    so the test is exact although they are dependent.
    """
    first, second = np.nonzero(np.triu(flips.blocks[:, None] == flips.blocks, 1))
    terms = _unit_rows(products)

    def sums(signs: np.ndarray) -> np.ndarray:
        return (signs[:, first] * signs[:, second]) @ terms.T

    tally = tally_flips(terms.sum(axis=1), flips, sums, max(terms.shape), step_down)
    # Flipping a whole block changes nothing, and nor does flipping a unit without products.
    is_used = terms.any(axis=0)
    used = (
        np.union1d(first[is_used], second[is_used]) if is_used.any() else np.union1d(first, second)
    )
    n_free = len(used) - len(np.unique(flips.blocks[used]))
    return _outcome(tally, flips, statistic, "sign flips", n_free)


def tally_flips(
    observed: np.ndarray,
    flips: Flips,
    statistics_of: Callable[[np.ndarray], np.ndarray],
    numbers_per_draw: int,
    step_down: bool = True,
) -> Tally:
    """Count the draws that reach ``observed`` (tests,), in batches that fit the memory.

    ``statistics_of`` turns signs (draws, units) into statistics (draws, tests).
    """
    tally, others = Tally(observed, step_down), flips.signs[1:]
    tally.add(observed[None])
    for batch in batches(len(others), max(1, _NUMBERS_PER_BATCH // max(numbers_per_draw, 1))):
        tally.add(statistics_of(others[batch]))
    return tally


def _outcome(tally: Tally, flips: Flips, statistic: str, kind: str, n_free: int) -> Outcome:
    """``n_free`` counts the signs that can change the statistic independently of each other."""
    family, n_draws = tally.family(), len(flips.signs) - 1
    return Outcome(
        family.p,
        family.p_fwe,
        max(0.5**n_free, 1 / (1 + n_draws)),
        n_draws,
        flips.population,
        statistic,
        f"{kind} over {flips.units} ({n_draws:,} draws; Nichols and Holmes, 2002)",
        STEP_DOWN if tally.step_down else _SINGLE_STEP,
    )


def _unit_rows(rows: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)

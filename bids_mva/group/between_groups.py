"""Compares the groups of participants that ``--group-column`` names, for every method."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from bids_mva.errors import listing
from bids_mva.group.balance import unbalanced_columns
from bids_mva.group.study import StudyData
from bids_mva.stats.flips import Flips
from bids_mva.stats.geometry import flip_residuals, rank_one_residuals, residual_products
from bids_mva.stats.linear_model import Term, wild_bootstrap
from bids_mva.stats.outcome import Outcome
from bids_mva.stats.resampling import ALPHA

FEWEST_IN_A_GROUP = 2
FAMILY = "ROIs and pairs of groups"
# The corners in which the tests exceed 5%. The rates are those of docs/calibration/comparisons.md.
_SMALL_GROUP = 10
SMALL_GROUP_CAVEAT = (
    f"A group has fewer than {_SMALL_GROUP} participants. If it also varies more than the other, "
    "this test can find a difference that is not there: in up to 20% of simulated studies."
)
SKEW_CAVEAT = (
    "These values are skewed. If one group varies more than the other, this test can find a "
    "difference that is not there: in up to 15% of simulated studies."
)
_FEWEST_FOR_SKEW = 8


@dataclass(frozen=True)
class GroupComparison:
    """``rows`` has a row for each pair of groups, and each ``test`` with enough people in both.

    Its columns are test, group_a, group_b, n_a, n_b, statistic, p, p_fwe and caveat, and those of
    the kind of comparison.
    """

    rows: pd.DataFrame
    outcome: Outcome
    caveats: list[str]


@dataclass(frozen=True)
class Groups:
    """The group of each of ``ids`` is in ``labels``, which is empty text for one who has none."""

    column: str
    ids: Sequence[str]
    labels: np.ndarray
    flips: Flips
    caveats: list[str]
    warnings: list[str]

    @classmethod
    def of(
        cls,
        study: StudyData,
        column: str,
        ids: Sequence[str],
        n_draws: int,
        rng: np.random.Generator,
    ) -> "Groups":
        named = study.column(column)
        group_of = {name: named[name] for name in ids if name in named}
        caveats = []
        if unbalanced := unbalanced_columns(study, group_of, [column]):
            caveats.append(
                f"The groups also differ in {listing(unbalanced)} (participants.tsv), which this "
                "comparison does not allow for."
            )
        flips = Flips.of_participants(len(ids), n_draws, rng)
        flips = replace(flips, population="new participants from these groups")
        labels = np.array([group_of.get(name, "") for name in ids], dtype=object)
        return cls(column, ids, labels, flips, caveats, _left_out(column, ids, labels))

    def compare_means(
        self, values: np.ndarray, statistic: str, are_squares: bool = False
    ) -> GroupComparison | None:
        """The linear model of ``values`` (participants, tests), or (participants, tests, D).

        NaN is missing. Numbers also get the columns mean_a, mean_b, estimate, ci_low, ci_high and
        dof. Values that ``are_squares`` are skewed, even where a sample does not show it.
        """
        vectors = values.reshape(*values.shape[:2], -1)
        rows = self._rows(~np.isnan(vectors).any(axis=2))
        if rows.empty:
            return None
        terms = []
        for names, of_pair in rows.groupby(["group_a", "group_b"], sort=False):
            design = np.column_stack([self.labels == name for name in names]).astype(float)
            compared = vectors[:, of_pair["test"]].astype(float)
            compared[design.sum(axis=1) == 0] = np.nan
            terms.append(Term(compared, design, np.array([1.0, -1.0])))
        estimates, outcome = wild_bootstrap(terms, self.flips, statistic)
        rows["statistic"] = estimates.t
        if values.ndim == 2:
            means = pd.DataFrame(values).groupby(self.labels).mean()
            for side in "ab":
                groups = means.index.get_indexer(pd.Index(rows[f"group_{side}"]))
                rows[f"mean_{side}"] = means.to_numpy()[groups, rows["test"]]
            rows["estimate"], rows["dof"] = estimates.estimate, estimates.dof
            rows["ci_low"], rows["ci_high"] = estimates.interval
        is_skewed = are_squares or (values.ndim == 2 and self._is_skewed(values))
        return self._comparison(rows, outcome, [SKEW_CAVEAT] if is_skewed else [])

    def compare_geometries(self, vectors: Sequence[np.ndarray]) -> GroupComparison | None:
        """The rank-one test of each of ``vectors`` (participants, D). A NaN row is missing."""
        rows = self._rows(_present(vectors))
        if rows.empty:
            return None
        products, statistics = [], []
        for test, in_first, in_second in self._members(rows, vectors):
            residuals = np.zeros(vectors[test].shape)
            residuals[in_first], residuals[in_second] = rank_one_residuals(
                vectors[test][in_first], vectors[test][in_second]
            )
            products.append(residual_products(residuals))
            statistics.append(np.square(residuals.sum(axis=0)).sum())
        outcome = flip_residuals(np.array(products), self.flips, "groups")
        return self._comparison(rows.assign(statistic=statistics), outcome, [])

    def cosines(self, rows: pd.DataFrame, vectors: Sequence[np.ndarray]) -> list[float]:
        """Between the two groups' mean ``vectors``, for each of a comparison's ``rows``."""
        cosines = []
        for test, *sides in self._members(rows, vectors):
            first, second = (vectors[test][members].mean(axis=0) for members in sides)
            lengths = np.linalg.norm(first) * np.linalg.norm(second)
            cosines.append(first @ second / lengths if lengths else np.nan)
        return cosines

    def measures(self, rois: Sequence[str], measure: str, values: np.ndarray) -> pd.DataFrame:
        """The table ``measures``, from ``values`` (participants, ROIs)."""
        columns = {
            "participant_id": np.repeat(self.ids, len(rois)),
            "roi": np.tile(rois, len(self.ids)),
            "measure": measure,
            "level": None,
            "value": values.ravel(),
        }
        return pd.DataFrame(columns).dropna(subset="value").reset_index(drop=True)

    def comparisons(self, rois: Sequence[str], measure: str, rows: pd.DataFrame) -> pd.DataFrame:
        """The table ``comparisons``, from the ``rows`` of a comparison whose tests are ``rois``."""
        named = rows.assign(
            roi=[rois[test] for test in rows["test"]],
            measure=measure,
            term=self.column,
            levels=rows["group_a"] + " - " + rows["group_b"],
            n_participants=rows["n_a"] + rows["n_b"],
        )
        columns = (
            "roi measure term levels group_a group_b estimate ci_low ci_high statistic p p_fwe"
        )
        return named.reindex(columns=[*columns.split(), "n_participants", "caveat"])

    def _rows(self, present: np.ndarray) -> pd.DataFrame:
        """What can be compared, where ``present`` (participants, tests) marks the values."""
        names = sorted(set(self.labels) - {""})
        counts = {name: present[self.labels == name].sum(axis=0) for name in names}
        rows = [
            (test, first, second, counts[first][test], counts[second][test])
            for first, second in combinations(names, 2)
            for test in range(present.shape[1])
            if min(counts[first][test], counts[second][test]) >= FEWEST_IN_A_GROUP
        ]
        return pd.DataFrame(rows, columns=["test", "group_a", "group_b", "n_a", "n_b"])

    def _members(
        self, rows: pd.DataFrame, vectors: Sequence[np.ndarray]
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each row's test, and who of its first and of its second group is in it."""
        present = _present(vectors)
        for test, first, second in zip(rows["test"], rows["group_a"], rows["group_b"], strict=True):
            has = present[:, test]
            yield test, has & (self.labels == first), has & (self.labels == second)

    def _is_skewed(self, values: np.ndarray) -> bool:
        """D'Agostino's test, on all tests' values once each group's are standardised."""
        frame = pd.DataFrame(values[self.labels != ""])
        by_group = frame.groupby(self.labels[self.labels != ""])
        scores = ((frame - by_group.transform("mean")) / by_group.transform("std")).to_numpy()
        scores = scores[np.isfinite(scores)]
        return len(scores) >= _FEWEST_FOR_SKEW and bool(stats.skewtest(scores).pvalue <= ALPHA)

    def _comparison(
        self, rows: pd.DataFrame, outcome: Outcome, caveats: list[str]
    ) -> GroupComparison:
        of_all = [*outcome.resolution_warning("the comparison of groups"), *caveats, *self.caveats]
        is_small = rows[["n_a", "n_b"]].min(axis=1) < _SMALL_GROUP
        of_small = [*of_all, SMALL_GROUP_CAVEAT]
        texts = [" ".join(of_small if small else of_all) or None for small in is_small]
        rows = rows.assign(p=outcome.p, p_fwe=outcome.p_fwe, caveat=texts)
        return GroupComparison(rows, outcome, of_small if is_small.any() else of_all)


def _present(vectors: Sequence[np.ndarray]) -> np.ndarray:
    return np.column_stack([~np.isnan(values[:, 0]) for values in vectors])


def _left_out(column: str, ids: Sequence[str], labels: np.ndarray) -> list[str]:
    warnings = []
    if unknown := [name for name, label in zip(ids, labels, strict=True) if not label]:
        warnings.append(f"Left out of the group comparison, with no {column}: {listing(unknown)}.")
    sizes = Counter(filter(None, labels))
    small = [name for name, size in sizes.items() if size < FEWEST_IN_A_GROUP]
    if len(sizes) - len(small) < 2:
        warnings.append(
            f"Groups were not compared: '{column}' has no two groups of {FEWEST_IN_A_GROUP} or "
            "more participants."
        )
    elif small:
        warnings.append(
            f"Left out of the group comparison, with fewer than {FEWEST_IN_A_GROUP} participants: "
            f"the {column} {listing(small)}. Check the spelling in participants.tsv."
        )
    return warnings

"""A whole analysis: the fit, cross-validation and the permutation tests."""

from dataclasses import dataclass, replace

import numpy as np

from bids_mva.methods.bada.accuracy import are_unlike
from bids_mva.methods.bada.exchange import draw_block_slots, draw_slots
from bids_mva.methods.bada.fit import BadaFit, fit
from bids_mva.methods.bada.folds import Extras, HeldOut, cross_validate
from bids_mva.methods.bada.inertia import dimension_tests
from bids_mva.methods.bada.means import tested_rows
from bids_mva.methods.bada.null import count_hits, r_squared_draws
from bids_mva.methods.bada.pairs import PairTests, flipped_pairs, permuted_pairs
from bids_mva.methods.bada.recipe import Recipe, Rows
from bids_mva.methods.bada.subtables import Subtables
from bids_mva.methods.workers import Workers
from bids_mva.stats.resampling import Draws, batches, generator, p_value


@dataclass(frozen=True)
class BadaPlan:
    """``strata_are_runs`` tests pairs and dimensions across runs, for which ``owners`` (K,) may
    say whose each subtable is. ``free_rows`` tests R² as published, by permuting all rows freely.
    ``occurrences`` (N,) may number each category's blocks in a run by time; with several runs,
    they then move together.
    """

    n_permutations: int
    seed: int
    strata_are_runs: bool = False
    owners: np.ndarray | None = None
    free_rows: bool = False
    occurrences: np.ndarray | None = None


@dataclass(frozen=True)
class MeanTests:
    """Tests of the means alone. ``smallest_p`` is that of the dimensions, and ``unlike`` says
    whether the categories seem to differ in their noise, or in the rows that a unit has.
    """

    dimension_p: np.ndarray
    smallest_p: float
    pairs: PairTests
    unlike: bool


@dataclass(frozen=True)
class Permutations:
    """Each statistic in every draw, the observed one first. Accuracies need folds.

    The true R² is 0 exactly when there is no inertia between categories, so ``r_squared_p`` is the
    first dimension's, unless the published test was asked for. The draws of R² only describe it.
    """

    r_squared: np.ndarray
    r_squared_p: float
    accuracy: np.ndarray | None
    balanced_accuracy: np.ndarray | None
    n_draws: int
    exhaustive: bool
    smallest_p: float
    means: MeanTests

    def accuracy_p(self, accuracies: np.ndarray) -> float:
        """Unlike categories can be told apart with equal means, so theirs must differ too."""
        floor = self.means.dimension_p[0] if self.means.unlike else 0.0
        return float(max(p_value(accuracies), floor))


@dataclass(frozen=True)
class BadaAnalysis:
    fit: BadaFit
    held_out: HeldOut | None
    permutations: Permutations | None


def analyse(
    subtables: Subtables,
    rows: Rows,
    plan: BadaPlan,
    extras: Extras | None = None,
    workers: Workers | None = None,
) -> BadaAnalysis:
    """With covariates, each fold is one unit and the units have equal masses."""
    recipe = subtables.recipe
    full = fit(subtables, recipe, rows)
    if not len(full.eigenvalues):
        raise ValueError("All categories have the same mean, so there is nothing to analyse.")
    draws = _draws(rows, plan)
    slots = draws.rows
    workers = workers or Workers()
    held_out = accuracy = balanced = None
    if rows.folds is not None:
        held_out = cross_validate(subtables, recipe, rows, full, slots, extras or Extras(), workers)
    if not plan.n_permutations:
        return BadaAnalysis(full, held_out, None)
    if held_out is not None:
        labels = rows.unit_labels[slots[:, rows.units]]
        sizes = count_hits(labels, labels, rows.n_categories)
        accuracy = held_out.hits.sum(axis=1) / len(rows.labels)
        balanced = (held_out.hits / sizes).mean(axis=1)
    smallest_p = _share_of_renamings(rows.unit_labels, slots)
    means = _test_means(subtables, rows, full, slots, smallest_p, plan)
    r_squared = _r_squared_null(subtables, rows, full, slots, plan, workers)
    permutations = Permutations(
        r_squared,
        float(p_value(r_squared) if plan.free_rows else means.dimension_p[0]),
        accuracy,
        balanced,
        len(slots) - 1,
        draws.exhaustive,
        smallest_p,
        means,
    )
    return BadaAnalysis(full, held_out, permutations)


def _test_means(
    subtables: Subtables,
    rows: Rows,
    full: BadaFit,
    slots: np.ndarray,
    smallest_p: float,
    plan: BadaPlan,
) -> MeanTests:
    """Where the rows are prepared in two ways, each p is the larger."""
    has_runs = plan.strata_are_runs and bool(rows.strata.any())
    dimensions, found, unlike = [], [], False
    for prepared in tested_rows(subtables, rows, full, rows.strata if has_runs else rows.units):
        product = prepared.product.mapped(rows.unit_means().dot).dense()
        dimensions.append(dimension_tests(product, rows, slots, len(full.eigenvalues), has_runs))
        unlike = unlike or (rows.folds is not None and are_unlike(product, rows, slots))
        if has_runs:
            found.append(flipped_pairs(prepared, rows, plan.n_permutations, plan.seed, plan.owners))
        else:
            found.append(permuted_pairs(product, rows, plan.n_permutations, plan.seed))
    p, p_fwe = np.max([(pairs.p, pairs.p_fwe) for pairs in found], axis=0)
    pairs = replace(found[0], p=p, p_fwe=p_fwe)
    if has_runs and rows.n_categories == 2 and pairs.smallest_p < smallest_p:
        # The one dimension is the one pair, whose test has more arrangements.
        return MeanTests(pairs.p, pairs.smallest_p, pairs, unlike)
    return MeanTests(np.max(dimensions, axis=0), smallest_p, pairs, unlike)


def _draws(rows: Rows, plan: BadaPlan) -> Draws:
    first, rng = rows.first_of_unit, generator(plan.seed, "bada", "labels")
    labels, strata, n_draws = rows.unit_labels, rows.strata[first], plan.n_permutations
    if not n_draws:
        return Draws(np.zeros((0, len(first)), dtype=int), False)
    if plan.occurrences is None or not strata.any():
        return draw_slots(labels, strata, n_draws, rng, rows.covariates is not None)
    return draw_block_slots(labels, strata, plan.occurrences[first], n_draws, rng)


def _share_of_renamings(labels: np.ndarray, slots: np.ndarray) -> float:
    """Draws that only rename the categories always tie with the data."""
    drawn, first = labels[slots], np.unique(labels, return_index=True)[1]
    return float((drawn == drawn[:, first[labels]]).all(axis=1).mean())


def _r_squared_null(
    subtables: Subtables,
    rows: Rows,
    full: BadaFit,
    slots: np.ndarray,
    plan: BadaPlan,
    workers: Workers,
) -> np.ndarray:
    if plan.free_rows:
        rows = replace(rows, units=np.arange(len(rows.labels)), strata=np.zeros_like(rows.strata))
        rng = generator(plan.seed, "bada", "rows")
        slots = draw_slots(rows.labels, rows.strata, plan.n_permutations, rng).rows
    if not subtables.recipe.uses_labels:
        return r_squared_draws(full.prepared, rows, slots)
    tasks = [slots[batch] for batch in batches(len(slots), 250)]
    shared = (subtables, subtables.recipe, rows)
    return np.concatenate(list(workers.map(_refit_r_squared, shared, tasks, "BADA permutations")))


def _refit_r_squared(shared: tuple[Subtables, Recipe, Rows], slots: np.ndarray) -> list[float]:
    subtables, recipe, rows = shared
    return [
        fit(subtables, recipe, replace(rows, labels=labels[rows.units])).r_squared
        for labels in rows.unit_labels[slots]
    ]

"""Cross-validation: everything is refitted without each fold, for the data and for each draw."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bids_mva.methods.bada.fit import BadaFit, Prepared, decompose, fit, prepare
from bids_mva.methods.bada.null import LeaveUnitOut, count_hits, fold_hits
from bids_mva.methods.bada.partial import Partials, table_terms
from bids_mva.methods.bada.recipe import Recipe, Rows, mean_weights
from bids_mva.methods.bada.subtables import Subtables
from bids_mva.methods.workers import Workers
from bids_mva.stats.resampling import batches

# Predicts the labels of the test rows from a fold's product: (prepared, labels, test).
Classifier = Callable[[Prepared, np.ndarray, np.ndarray], np.ndarray]
_MOST_TASKS = 16
# Below about this many multiplications, starting other processes costs more than it saves.
_WORTH_SHARING = 2e11


@dataclass(frozen=True)
class Extras:
    """What else to try on each fold: sets of subtables on their own, and other classifiers."""

    parts: Sequence[np.ndarray] = ()
    classifiers: Sequence[Classifier] = ()


@dataclass(frozen=True)
class HeldOut:
    """Each row as the fit without its fold saw it.

    ``scores`` (N, L) is ``ĥ = x W₋ Q₋ Q₋ᵀ W Q``, on the full map. ``by_part`` and
    ``by_classifier`` hold predicted labels, (N, extras), and ``hits`` (draws, I) counts the correct
    rows of each category under each arrangement. ``partials`` splits each category's mean ``ĥ``
    among the subtables, and ``fold_r_squared`` is that of the fit without each fold.
    """

    squared_distances: np.ndarray
    scores: np.ndarray
    by_part: np.ndarray
    by_classifier: np.ndarray
    hits: np.ndarray
    partials: Partials
    fold_r_squared: np.ndarray

    @property
    def predicted(self) -> np.ndarray:
        return self.squared_distances.argmin(axis=1)


@dataclass(frozen=True)
class _FoldJob:
    subtables: Subtables
    recipe: Recipe
    rows: Rows
    row_scores: np.ndarray
    slots: np.ndarray
    extras: Extras = field(default_factory=Extras)
    leave_unit_out: LeaveUnitOut | None = None


@dataclass
class _DoneFolds:
    hits: np.ndarray
    terms: np.ndarray
    by_row: list[tuple[np.ndarray, ...]] = field(default_factory=list)
    r_squared: list[float] = field(default_factory=list)


def cross_validate(
    subtables: Subtables,
    recipe: Recipe,
    rows: Rows,
    full: BadaFit,
    slots: np.ndarray,
    extras: Extras,
    workers: Workers,
) -> HeldOut:
    """``slots`` (draws, U) may have no rows."""
    assert rows.folds is not None
    tests = [np.flatnonzero(rows.folds == fold) for fold in np.unique(rows.folds)]
    job = _FoldJob(subtables, recipe, rows, full.row_scores, slots, extras)
    hits = np.zeros((len(slots), rows.n_categories), dtype=int)
    if len(slots) and _one_product_serves_all_folds(subtables, recipe, rows):
        hits += LeaveUnitOut(rows).hits(full.prepared, np.arange(len(rows.labels)), slots)
        job = replace(job, slots=slots[:0])
    elif rows.covariates is not None:
        job = replace(job, leave_unit_out=LeaveUnitOut(rows))
    n_tasks = _MOST_TASKS if _fold_cost(job) * len(tests) > _WORTH_SHARING else 1
    tasks = [tests[batch] for batch in batches(len(tests), -(-len(tests) // n_tasks))]
    results, r_squared = [], []
    terms = np.zeros((len(subtables), *full.category_scores.shape))
    for done in workers.map(_run_folds, job, tasks, "BADA folds"):
        results += done.by_row
        r_squared += done.r_squared
        hits[: len(done.hits)] += done.hits
        terms += done.terms
    order = np.argsort(np.concatenate(tests))
    distances, scores, by_part, by_classifier = (
        np.concatenate(arrays)[order] for arrays in zip(*results, strict=True)
    )
    return HeldOut(
        distances,
        scores,
        by_part,
        by_classifier,
        hits,
        Partials.of(full, terms),
        np.array(r_squared),
    )


def _one_product_serves_all_folds(subtables: Subtables, recipe: Recipe, rows: Rows) -> bool:
    refits = subtables.refits_columns or recipe.table_norm != "none" or recipe.unit_rows
    unit_masses = np.bincount(rows.units, rows.masses)
    return (
        not (refits or recipe.uses_labels)
        and rows.folds is not None
        and np.array_equal(rows.folds, rows.units)
        and np.allclose(unit_masses, unit_masses[0], rtol=1e-12, atol=0)
    )


def _fold_cost(job: _FoldJob) -> float:
    rows, n_draws = job.rows, len(job.slots)
    refit = 50.0 * len(rows.labels) ** 2 * len(job.subtables)
    if job.recipe.uses_labels:
        return (refit + 2e7) * (n_draws + 1)
    return refit + 4.0 * len(rows.first_of_unit) ** 2 * rows.n_categories * n_draws


def _run_folds(job: _FoldJob, tests: list[np.ndarray]) -> _DoneFolds:
    labels, n_categories = job.rows.labels, job.rows.n_categories
    to_categories = mean_weights(labels, job.rows.masses, n_categories)
    done = _DoneFolds(
        np.zeros((len(job.slots), n_categories), dtype=int),
        np.zeros((len(job.subtables), n_categories, job.row_scores.shape[1])),
    )
    for test in tests:
        training = job.rows.without(np.isin(np.arange(len(labels)), test))
        prepared = prepare(job.subtables, job.recipe, training)
        fold = decompose(prepared, job.recipe, labels)
        to_full_map = fold.duals.T @ prepared.row_map.centring(job.row_scores)
        others = [classify(prepared, labels, test) for classify in job.extras.classifiers]
        distances, scores = _by_subtable(fold, labels, test)
        by_part = [distances[part].sum(axis=0).argmin(axis=1) for part in job.extras.parts]
        done.terms += to_categories[test].T @ (scores @ to_full_map)
        done.r_squared.append(fold.r_squared)
        done.by_row.append(
            (
                fold.squared_distances(test),
                fold.row_scores[test] @ to_full_map,
                np.array(by_part, dtype=int).reshape(-1, len(test)).T,
                np.array(others, dtype=int).reshape(-1, len(test)).T,
            )
        )
        if len(job.slots):
            done.hits += _null_hits(job, prepared, training, test)
    return done


def _null_hits(job: _FoldJob, prepared: Prepared, training: Rows, test: np.ndarray) -> np.ndarray:
    rows, recipe = job.rows, job.recipe
    if job.leave_unit_out is not None:
        return job.leave_unit_out.hits(prepared, test, job.slots)
    if not recipe.uses_labels:
        return fold_hits(prepared, rows, test, job.slots)
    predicted = []
    for slots in job.slots:
        labels = rows.unit_labels[slots][rows.units]
        if recipe.prepares_with_labels:
            fold = fit(job.subtables, recipe, replace(training, labels=labels))
        else:
            fold = decompose(prepared, recipe, labels)
        predicted.append(fold.squared_distances(test).argmin(axis=1))
    actual = rows.unit_labels[job.slots[:, rows.units[test]]]
    return count_hits(np.array(predicted), actual, rows.n_categories)


def _by_subtable(
    fold: BadaFit, labels: np.ndarray, test: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each subtable's part of the test rows' squared distances to the barycentres, (K, test, I) and
    up to a constant, and of their scores, (K, test, L)."""
    means = mean_weights(labels, fold.prepared.masses, len(fold.category_masses))
    distances, scores = [], []
    for term in table_terms(fold.prepared, np.hstack([means, fold.axis_duals])):
        to_means, to_axes = np.hsplit(term, [means.shape[1]])
        distances.append((means * to_means).sum(axis=0) - 2 * to_means[test])
        scores.append(to_axes[test])
    return np.array(distances), np.array(scores)

"""The d′ of a classifier for each pair of conditions, trained on one half of the runs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bids_mva.methods.patterns import Patterns
from bids_mva.methods.split_half import split_runs
from bids_mva.stats.resampling import batches

FEWEST_TRAINING_ROWS = 2
_NULL_COMPONENT = 1e-9
_CELLS_IN_A_BATCH = 500_000


@dataclass(frozen=True)
class Classifier:
    """Keeps ``n_voxels`` voxels, then ``n_components`` of their principal components.

    Both are those that correlate best with the label on the training half. A least-squares unit
    on the components decides at the midpoint between the two training means.
    """

    n_voxels: int = 300
    n_components: int = 10


@dataclass(frozen=True)
class Answers:
    """How a half's rows were classified, each as (pairs, 2 conditions, test runs).

    ``firsts`` counts the rows given to the pair's first condition, out of ``totals``.
    """

    firsts: np.ndarray
    totals: np.ndarray

    def dprime(self, without_run: int | None = None) -> np.ndarray:
        """``Z(hits) − Z(false alarms)``, the rates kept half a row away from 0 and 1."""
        firsts, totals = self.firsts.sum(axis=2), self.totals.sum(axis=2)
        margin = 0.5 / np.maximum(totals.min(axis=1, keepdims=True), 1)
        if without_run is not None:
            rest = totals - self.totals[..., without_run]
            firsts = np.where(rest > 0, firsts - self.firsts[..., without_run], firsts)
            totals = np.where(rest > 0, rest, totals)
        z = special.ndtri(np.clip(firsts / np.where(totals, totals, np.nan), margin, 1 - margin))
        return z[:, 0] - z[:, 1]


def classify_halves(
    patterns: Patterns, conditions: Sequence[str], classifier: Classifier
) -> list[Answers]:
    """Train on the odd runs and test on the even ones, then the reverse."""
    first, second = split_runs(patterns)
    return [
        _classify(first, second, conditions, classifier),
        _classify(second, first, conditions, classifier),
    ]


def dprime_by_run(halves: Sequence[Answers]) -> np.ndarray:
    """Jackknife pseudo-values (runs, pairs) over the test runs, whose mean is the mean d′."""
    overall = np.mean([half.dprime() for half in halves], axis=0)
    values = np.empty((sum(half.totals.shape[2] for half in halves), len(overall)))
    for start, half in zip((1, 0), halves, strict=True):
        without = np.array([half.dprime(run) for run in range(half.totals.shape[2])])
        values[start::2] = overall + (len(without) - 1) * (without.mean(axis=0) - without)
    return values


def row_variances(patterns: Patterns, conditions: Sequence[str]) -> np.ndarray:
    """Each condition's variance between its rows, over the mean of all conditions'.

    A classifier tells noisy rows from quiet ones, so where these differ d′ is positive on noise.
    """
    variances = np.array(
        [patterns.values[patterns.conditions == name].var(0, ddof=1).mean() for name in conditions]
    )
    return variances / (variances.mean() or 1.0)


def half_sample(patterns: Patterns, rng: np.random.Generator) -> Patterns:
    """A random half of the rows of each block, rounded up."""
    key = patterns.runs * (patterns.blocks.max() + 1) + patterns.blocks
    order = np.lexsort((rng.random(len(key)), key))
    _, starts, sizes = np.unique(key[order], return_index=True, return_counts=True)
    rank = np.arange(len(key)) - np.repeat(starts, sizes)
    return patterns.rows(np.sort(order[rank < np.repeat(sizes, sizes) / 2]))


def _classify(
    train: Patterns, test: Patterns, conditions: Sequence[str], classifier: Classifier
) -> Answers:
    pairs = np.column_stack(np.triu_indices(len(conditions), 1))
    members = np.array([train.conditions == name for name in conditions])
    trained = (members.sum(axis=1)[pairs] >= FEWEST_TRAINING_ROWS).all(axis=1)
    weights, thresholds = np.zeros((len(pairs), train.values.shape[1])), np.zeros(len(pairs))
    if trained.any():
        values = train.values.astype(np.float64, copy=False)
        weights[trained], thresholds[trained] = _train(values, members, pairs[trained], classifier)
    says_first = weights @ test.values.T > thresholds[:, None]
    tested = np.array([test.conditions == name for name in conditions])[pairs]
    tested &= trained[:, None, None]
    in_run = (test.runs[:, None] == np.unique(test.runs)).astype(np.float64)
    return Answers((tested & says_first[:, None]) @ in_run, tested @ in_run)


def _train(
    values: np.ndarray, members: np.ndarray, pairs: np.ndarray, classifier: Classifier
) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's voxel weights (pairs, voxels) and threshold; ``members`` is (conditions, rows).

    Every condition is padded to the same number of rows, so all pairs are solved as one stack.
    """
    sizes = members.sum(axis=1)
    filled = np.arange(sizes.max()) < sizes[:, None]
    means = members @ values / np.maximum(sizes, 1)[:, None]
    # Voxels come first, so that choosing them copies whole rows.
    deviations = np.zeros((len(sizes), values.shape[1], sizes.max()))
    for condition, rows in enumerate(members):
        deviations[condition, :, : sizes[condition]] = (values[rows] - means[condition]).T
    within = np.einsum("cvn,cvn->cv", deviations, deviations)
    n_voxels = min(classifier.n_voxels, values.shape[1])
    weights = np.zeros((len(pairs), values.shape[1]))
    for batch in batches(len(pairs), max(1, _CELLS_IN_A_BATCH // (2 * n_voxels * sizes.max()))):
        a, b = pairs[batch].T
        differences = means[a] - means[b]
        ratios = differences**2 / np.maximum(within[a] + within[b], 1e-100)
        voxels = np.argpartition(-ratios, n_voxels - 1, axis=1)[:, :n_voxels]
        share = (sizes[a] / (sizes[a] + sizes[b]))[:, None]
        labels = np.hstack([filled[a] * (1 - share), filled[b] * -share])
        centred = np.dstack([deviations[side[:, None], voxels] for side in (a, b)])
        centred += np.take_along_axis(differences, voxels, 1)[:, :, None] * labels[:, None, :]
        unit = _linear_unit(centred, labels, classifier.n_components)
        np.put_along_axis(weights[batch], voxels, unit, axis=1)
    return weights, np.einsum("pv,pv->p", weights, means[pairs].mean(axis=1))


def _linear_unit(centred: np.ndarray, labels: np.ndarray, n_components: int) -> np.ndarray:
    """Weights (pairs, voxels), for ``centred`` (pairs, voxels, rows) and labels (pairs, rows)."""
    transposed = centred.transpose(0, 2, 1)
    by_rows = centred.shape[2] <= centred.shape[1]
    variances, vectors = np.linalg.eigh(transposed @ centred if by_rows else centred @ transposed)
    variances = np.where(variances > _NULL_COMPONENT * variances[:, -1:], variances, np.inf)
    targets = labels if by_rows else np.einsum("pvn,pn->pv", centred, labels)
    along = np.einsum("pnc,pn->pc", vectors, targets)
    explained = along**2 * np.isfinite(variances) if by_rows else along**2 / variances
    np.put_along_axis(along, np.argsort(-explained, axis=1)[:, n_components:], 0, axis=1)
    combined = vectors @ (along / variances)[:, :, None]
    return (centred @ combined if by_rows else combined)[:, :, 0]

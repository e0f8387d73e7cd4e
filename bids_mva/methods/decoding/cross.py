"""Trains on one set of rows and tests on another, never within one run."""

from dataclasses import dataclass

import numpy as np

from bids_mva.methods.decoding.barycenter import balanced_weights
from bids_mva.methods.decoding.cells import Cells
from bids_mva.methods.decoding.classifiers import Classifier, trainer
from bids_mva.stats.flips import Flips, flip_sums
from bids_mva.stats.outcome import Outcome, intersection_union


@dataclass(frozen=True)
class RowSet:
    """Some of a participant's ``rows``, with their ``runs``, and their classes in ``cells``."""

    rows: np.ndarray
    runs: np.ndarray
    cells: Cells

    def centred(self, values: np.ndarray) -> np.ndarray:
        """Its rows, less the set's mean pattern in their run. Each condition counts once."""
        cells, own = self.cells, values[self.rows]
        means = cells.sums(own) / cells.sizes[:, None]
        return own - (cells.run_means @ means)[cells.row_runs]


class Crossing:
    """Each run of ``test`` is classified by the other runs of ``train``, if those have every class.

    ``possible`` says whether every class is then tested.
    """

    def __init__(self, train: RowSet, test: RowSet, n_classes: int) -> None:
        self.train, self.test, self.n_classes = train, test, n_classes
        # Runs that hold no training row all have one classifier.
        folds = np.where(np.isin(test.runs, train.runs), test.runs, -1)
        self.folds = [
            (train.runs != run, np.flatnonzero(folds == run))
            for run in np.unique(folds)
            if len(np.unique(train.cells.row_labels[train.runs != run])) == n_classes
        ]
        tested = [row for _, rows in self.folds for row in rows]
        self.actual = test.cells.row_labels[tested]
        self._run_of_row = test.runs[tested]
        self.tested_runs = np.unique(self._run_of_row)
        self.possible = len(np.unique(self.actual)) == n_classes

    def accuracies(self, values: np.ndarray, classifier: Classifier) -> np.ndarray:
        """Each tested run's part (runs, 3) of the balanced accuracy, of that on the test rows'
        mirror images about their mean, and of chance. The runs are those of ``tested_runs``.
        """
        train, test = self.train.centred(values), self.test.centred(values)
        mirrored, predicted = np.array([test, -test]), []
        for kept, rows in self.folds:
            predict = trainer(classifier, train[kept], mirrored[:, rows].reshape(2 * len(rows), -1))
            predicted.append(predict(self.train.cells.row_labels[kept]).reshape(2, -1))
        weights = balanced_weights(self.actual[None], self.n_classes)[0]
        hits = np.vstack(
            [np.hstack(predicted) == self.actual, np.full(len(weights), 1 / self.n_classes)]
        )
        return ((self.tested_runs[:, None] == self._run_of_row) * weights) @ hits.T


def transfer_test(above_chance: np.ndarray, above_mirrored: np.ndarray, flips: Flips) -> Outcome:
    """Whether both are positive, in each row of (tests, units); 0 marks a missing one.

    Unrelated codes can lift an accuracy above chance: a classifier gives the longest rows to the
    longest barycentre, and a class may be the noisiest, or strongest, in both sets. They lift that
    of the mirror images as much, so the difference of the two is symmetric about 0.
    """
    mirrored = "that less the accuracy on the test patterns mirrored about their mean"
    return intersection_union(
        flip_sums(above_chance, flips, "the accuracy of cross-decoding less chance"),
        flip_sums(above_mirrored, flips, mirrored),
    )

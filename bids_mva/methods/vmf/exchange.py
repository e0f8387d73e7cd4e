"""Whether a relabelling would destroy a structure that the participants' errors share.

The mixture finds systems in noise too, along the directions in which the errors are largest. Where
those directions are the same in everyone, as with one order of conditions or with unequal numbers
of trials, the systems of noise agree, and those of relabelled noise do not. Each check describes
every participant's design by matrices over the conditions, and asks whether they depart in a
common way from what the relabelling would leave.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bids_mva.methods.exchangeability import is_shared, unevenness
from bids_mva.methods.vmf.relabel import StackedBlocks
from bids_mva.stats.resampling import generator

_REFERENCE_SHUFFLES = 10


def blocks_are_exchangeable(people: Sequence[StackedBlocks]) -> bool:
    """Whether the true labels could be shuffles, each participant's on its own."""
    rng, departures = generator(0, "vmf", "exchange"), []
    for own in map(_unsplit, people):
        shuffles = [own.shuffled_labels(rng) for _ in range(_REFERENCE_SHUFFLES)]
        true, *shuffled = (_design_shapes(own, labels) for labels in (own.labels, *shuffles))
        departures.append(true - np.mean(shuffled, axis=0))
    return not is_shared(np.array(departures))


def conditions_are_exchangeable(people: Sequence[StackedBlocks]) -> bool:
    """Whether the participants' designs treat all conditions alike, on average."""
    return not is_shared(
        np.array([_design_shapes(own, own.labels) for own in map(_unsplit, people)])
    )


def _unsplit(blocks: StackedBlocks) -> StackedBlocks:
    return replace(blocks, labels=blocks.conditions, n_parts=1)


def _design_shapes(blocks: StackedBlocks, labels: np.ndarray) -> np.ndarray:
    """The betas' covariance under white noise, and the part that slow noise adds to it, which
    follows how often two conditions are neighbours: (2, D, D)."""
    neighbours = np.diag(np.bincount(labels).astype(float))
    for run in blocks.runs:
        np.add.at(neighbours, (labels[run][:-1], labels[run][1:]), 1)
    counts = np.bincount(labels)
    slow = (neighbours + neighbours.T) / np.outer(counts, counts)
    white = np.linalg.pinv(blocks.information(labels), hermitian=True)
    return np.array([unevenness(white), unevenness(slow)])

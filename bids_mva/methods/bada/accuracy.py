"""When a cross-validated accuracy cannot be taken at its word."""

import numpy as np

from bids_mva.methods.bada.exchange import arranged, draw_batches, orthonormal
from bids_mva.methods.bada.products import NEGLIGIBLE
from bids_mva.methods.bada.recipe import Rows, indicators
from bids_mva.stats.resampling import ALPHA, p_value

# Overlooking unequal noise gives false positives, while suspecting it costs a little power.
_SUSPICIOUS_SPREAD_P = 0.2


def are_unlike(product: np.ndarray, rows: Rows, slots: np.ndarray) -> bool:
    """Whether the categories' units seem to differ in their spread, or in their number of rows.

    Either moves the accuracy away from its permutations, with no difference between the means.
    ``product`` (U, U) is that of the units' means.
    """
    first = rows.first_of_unit
    strata = indicators(rows.strata[first])
    basis = orthonormal(np.hstack([strata, rows.design[first]]))
    projector = np.eye(len(first)) - basis @ basis.T
    squares = ((projector @ product) * projector).sum(axis=1)
    floor = NEGLIGIBLE * max(product.diagonal().mean(), NEGLIGIBLE**2)
    spreads = np.log(np.maximum(squares, floor) / np.maximum(projector.diagonal(), NEGLIGIBLE))
    traits = np.column_stack([spreads, np.bincount(rows.units)])
    traits -= strata @ (strata.T @ traits / strata.sum(axis=0)[:, None])
    members = indicators(rows.unit_labels)
    members /= np.sqrt(members.sum(axis=0))
    between = [
        ((arranged(members, slots[draws]) @ traits) ** 2).sum(axis=1)
        for draws in draw_batches(len(slots), members.size)
    ]
    spread_p, rows_p = p_value(np.concatenate(between))
    return bool(spread_p <= _SUSPICIOUS_SPREAD_P or rows_p <= ALPHA)


def few_folds_caveat(accuracies: np.ndarray, exhaustive: bool) -> str | None:
    """A sentence, if permuted labels often give the best accuracy that can be had.

    ``accuracies`` has the observed one first.
    """
    null = accuracies if exhaustive else accuracies[1:]
    best = null.max() if exhaustive else 1.0
    share = np.mean(null >= best - 1e-9)
    if share <= ALPHA:
        return None
    kind = "is all or nothing" if best == 1 else "takes few values, and can be all or nothing"
    return (
        f"With so few independent folds, accuracy {kind}: {share:.0%} of the arrangements of the "
        f"labels give the highest, {best:.0%}. A high accuracy, of the whole or of any part, is "
        "common on noise, and shows nothing."
    )

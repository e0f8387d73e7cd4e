"""The searchlight's tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bids_mva.group.searchlight.inference import GroupMap
from bids_mva.group.searchlight.participant import Searched
from bids_mva.group.searchlight.plan import Quantity, SearchPlan
from bids_mva.group.searchlight.sites import Structures
from bids_mva.methods.searchlight.neighbours import Neighbours
from bids_mva.stats.resampling import ALPHA, resolution_warning

_TESTED = {
    "accuracy": "each of the TFCE of its t and that of the crossnobis distance",
    "model": "the TFCE of t, lowered for any negative skew",
}
_MAP_COLUMNS = "measure name contrast n_participants t n_significant p p_fwe p_max_t caveat tested"
_CLUSTER_COLUMNS = (
    "measure name cluster size structure vertex x y z mean t p_fwe p_max_t n_participants"
)


def cluster_numbers(found: GroupMap, touching: Neighbours) -> np.ndarray:
    """Each position's cluster: from 1, by falling size, and 0 where TFCE finds nothing."""
    numbers, significant = np.zeros(len(found.t), int), np.flatnonzero(found.p_tfce <= ALPHA)
    if len(significant):
        parts = touching.components(significant)
        numbers[significant] = 1 + np.argsort(-np.bincount(parts), kind="stable").argsort()[parts]
    return numbers


def participant_table(searched: Sequence[Searched]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "participant_id": own.person.id,
            **_named(quantity),
            "n_centres": len(values),
            "median_size": own.median_size,
            "mean": values.mean(dtype=float),
            "largest": float(values.max()),
        }
        for own in searched
        for quantity, values in own.maps.items()
    )


def map_table(
    plan: SearchPlan, found: Mapping[Quantity, GroupMap], no_group: str | None
) -> pd.DataFrame:
    """``no_group`` says why nothing was ``found``."""
    rows = []
    for quantity in plan.tested:
        row = {**_named(quantity), "contrast": group_label(quantity)}
        if own := found.get(quantity):
            row |= {
                "n_participants": own.n_participants,
                "t": own.t.max(),
                "n_significant": int(np.sum(own.p_tfce <= ALPHA)),
                "p": own.p_alone,
                "p_fwe": own.p_tfce.min(),
                "p_max_t": own.p_max_t.min(),
                "tested": _TESTED.get(quantity.measure, "the TFCE of t"),
            }
            caveat = "".join(resolution_warning("the test of a group map", own.smallest_p))
        else:
            caveat = no_group or "A group map needs two participants whose runs can estimate it."
        rows.append(row | {"caveat": caveat or None})
    return pd.DataFrame(rows, columns=_MAP_COLUMNS.split())


def cluster_table(
    found: Mapping[Quantity, GroupMap],
    clusters: Mapping[Quantity, np.ndarray],
    structures: Structures | None,
) -> pd.DataFrame:
    rows = [
        {**_named(quantity), **row}
        for quantity, numbers in clusters.items()
        if structures
        for row in _cluster_rows(found[quantity], numbers, structures)
    ]
    return pd.DataFrame(rows, columns=_CLUSTER_COLUMNS.split(), dtype=object)


def group_label(quantity: Quantity) -> str:
    """The ``contrast`` in the names of the group's maps."""
    return quantity.label + ("" if quantity.name else quantity.measure.title())


def _named(quantity: Quantity) -> dict[str, Any]:
    return {"measure": quantity.measure, "name": quantity.name}


def _cluster_rows(
    found: GroupMap, numbers: np.ndarray, structures: Structures
) -> Iterator[dict[str, Any]]:
    for number in range(1, numbers.max() + 1):
        members = np.flatnonzero(numbers == number)
        peak = members[np.lexsort((found.mean[members], found.t[members]))[-1]]
        yield {
            "cluster": number,
            "size": len(members),
            **structures.places.iloc[peak].to_dict(),
            "mean": found.mean[peak],
            "t": found.t[peak],
            "p_fwe": found.p_tfce[members].min(),
            "p_max_t": found.p_max_t[peak],
            "n_participants": found.counts[peak],
        }

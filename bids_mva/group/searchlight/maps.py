"""The searchlight's maps, with their names and descriptions."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bids_mva.derivatives.maps import BrainMap
from bids_mva.derivatives.participant import Participant, roi_arrays
from bids_mva.derivatives.schemas.searchlight import STATS
from bids_mva.group.searchlight.inference import GroupMap, Pooled
from bids_mva.group.searchlight.participant import Searched
from bids_mva.group.searchlight.plan import Quantity
from bids_mva.group.searchlight.space import CommonSpace
from bids_mva.group.searchlight.tables import group_label
from bids_mva.inputs.names import SPACE_ENTITIES
from bids_mva.methods.searchlight.flips import present_mean

_SUBJECTS = {
    "crossnobis": "the mean crossnobis distance between conditions",
    "accuracy": "the balanced accuracy of the nearest barycentre",
    "effect": "the cross-validated strength of the effect '{}'",
    "model": "the covariance of the crossnobis distances with the standardised model '{}'",
    "correlation": "Pearson's correlation of the crossnobis distances with the model '{}'",
}


def participant_maps(searched: Sequence[Searched], radius: float) -> Iterator[BrainMap]:
    for own in searched:
        for quantity, found in own.maps.items():
            values = np.zeros(len(own.person.positions()), np.float32)
            values[own.features] = found
            entities = {"contrast": quantity.label, "stat": STATS[quantity.measure]}
            text = (
                f"Within {radius:g} mm of each place: {_subject(quantity)}; 0 where not searched."
            )
            yield BrainMap(own.person, "statmap", entities, values, text)


def shared_maps(
    space: CommonSpace,
    pooled: Pooled,
    found: Mapping[Quantity, GroupMap],
    clusters: Mapping[Quantity, np.ndarray],
) -> Iterator[BrainMap]:
    positions, first = pooled.positions, pooled.people[0].person
    lender = _lender(first, space, positions)
    assert space.geometry is not None
    everywhere = _lender(first, space, np.arange(space.geometry.size))
    statmap = partial(BrainMap, lender, "statmap", shared=True)
    yield BrainMap(
        lender,
        "dseg",
        {"seg": "searchlightCoverage"},
        np.ones(len(positions)),
        "Where more than half of the participants have a value, and the test was made.",
        ["tested"],
        shared=True,
    )
    for quantity, own in found.items():
        label, subject = group_label(quantity), _subject(quantity)
        named = {"contrast": label}
        yield statmap(named | {"stat": "mean"}, own.mean, f"The group's mean of {subject}.")
        yield statmap(named | {"stat": "t"}, own.t, f"Student's t, against chance, of {subject}.")
        text = f"The number of participants who have a value of {subject}."
        yield statmap(named | {"stat": "count"}, own.counts.astype(float), text)
        text = f"The threshold-free cluster enhancement of the t of {subject}."
        text += " That t was lowered for any negative skew." * (quantity.measure == "model")
        yield statmap(named | {"stat": "tfce"}, own.tfce, text)
        for desc, by, p in (("fweMaxT", "t", own.p_max_t), ("fweTfce", "TFCE", own.p_tfce)):
            values = np.ones(space.geometry.size, np.float32)
            values[positions] = p
            text = f"The p of {subject}, corrected by the largest {by}; 1 where not tested."
            entities = named | {"stat": "p", "desc": desc}
            yield BrainMap(everywhere, "statmap", entities, values, text, shared=True)
        if quantity.measure == "model":
            correlation = replace(quantity, measure="correlation")
            mean = present_mean(pooled.stack(correlation))
            text = f"The group's mean of {_subject(correlation)}."
            yield statmap(named | {"stat": "meanr"}, mean, text)
        if count := clusters[quantity].max():
            names = [f"cluster {number}" for number in range(1, count + 1)]
            text = f"The significant clusters of {subject}, numbered as in their table."
            yield BrainMap(lender, "dseg", {"seg": label}, clusters[quantity], text, names, True)


def _subject(quantity: Quantity) -> str:
    return _SUBJECTS[quantity.measure].format(quantity.name)


def _lender(first: Participant, space: CommonSpace, positions: np.ndarray) -> Participant:
    """Gives the group's maps their geometry and their names."""
    lender = replace(first, geometry=space.geometry, arrays=roi_arrays(positions, {}))
    if not space.by_transforms:
        return lender
    # With "from", these never replace the maps of data that were fitted in the template itself.
    entities = {key: value for key, value in first.entities.items() if key not in SPACE_ENTITIES}
    entities |= {"from": first.entities.get("space", "native"), "space": str(space.name)}
    return replace(lender, id="group", entities=entities)

"""Some of one participant's voxels on three axes, for the pictures of the profiles' space."""

from typing import Any

import numpy as np
import pandas as pd

from bids_mva.group.vmf.categories import Categories
from bids_mva.group.vmf.contrasts import ContrastMaps
from bids_mva.group.vmf.labelling import Labelling
from bids_mva.group.vmf.sample import ProfileSample
from bids_mva.stats.resampling import generator

_MOST_VOXELS = 500


def voxel_sample(
    sample: ProfileSample, categories: Categories, maps: ContrastMaps, pooled: Labelling
) -> tuple[pd.DataFrame, list[dict[str, Any]]]:
    """The table ``voxels``, of the first participant, and what its axes are."""
    if len(categories.names) < 3:
        categories = Categories(sample.conditions)
    axes = _clearest(categories.responses(pooled.describes[0].means))
    blocks, used = sample.procedure.blocks[0], pooled.voxels[0].columns
    rng = generator(sample.procedure.seed, "vmf", "voxels")
    shown = np.sort(rng.permutation(len(used))[:_MOST_VOXELS])
    betas = (blocks.regress(blocks.labels)[0] * blocks.scales)[:, used[shown]]
    features = sample.features[0][used[shown]]
    passed = [[name for name, own in maps.active[0].items() if own[at]] for at in features]
    columns = {
        "participant_id": sample.participants[0].id,
        "system": pooled.labels[0][shown] + 1,
        **dict(zip("xyz", categories.responses(betas.T).T[axes], strict=True)),
    }
    if maps.active[0]:
        columns["n_contrasts"] = list(map(len, passed))
        columns["contrast"] = [names[0] if len(names) == 1 else None for names in passed]
    pairs = list(zip(sample.conditions, categories.of_condition, strict=True))
    names = [categories.names[axis] for axis in axes]
    described = [{"Name": n, "Conditions": [c for c, own in pairs if own == n]} for n in names]
    return pd.DataFrame(columns), described


def _clearest(responses: np.ndarray) -> list[int]:
    """Three categories: first those that a system prefers most clearly to its mean response."""
    margins = responses.max(axis=1) - responses.mean(axis=1)
    preferred = responses.argmax(axis=1)[np.argsort(-margins, kind="stable")].tolist()
    return sorted(list(dict.fromkeys([*preferred, *range(responses.shape[1])]))[:3])

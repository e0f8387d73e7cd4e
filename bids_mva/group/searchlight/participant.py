"""One participant's maps: in their own space, and then in the group's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_mva.derivatives.participant import Participant
from bids_mva.errors import AppError
from bids_mva.group.scaling import level_of_all_sessions, scaled_parts, scales_by_own_size
from bids_mva.group.searchlight.anatomy import AnatomyFiles
from bids_mva.group.searchlight.plan import ACCURACY, Quantity, SearchedRows, SearchPlan
from bids_mva.group.searchlight.sites import structures_of
from bids_mva.group.searchlight.space import CommonSpace, carried
from bids_mva.methods.searchlight.measures import (
    SiteRuns,
    accuracies,
    model_fits,
    strengths,
    within_half_noise,
)
from bids_mva.methods.searchlight.neighbours import Neighbours
from bids_mva.methods.workers import Workers
from bids_mva.settings.searchlight import SearchlightSettings
from bids_mva.stats.resampling import batches

_NUMBERS_PER_PART = 500_000


@dataclass(frozen=True)
class Searched:
    """``maps`` have a value for each of the participant's ``features``, and ``in_common`` for each
    of the positions ``covered`` in the common space. ``lack`` says why there are none of those."""

    person: Participant
    features: np.ndarray
    maps: Mapping[Quantity, np.ndarray]
    median_size: float
    covered: np.ndarray | None = None
    in_common: Mapping[Quantity, np.ndarray] | None = None
    lack: str | None = None


def search_participants(
    plan: SearchPlan,
    anatomies: Mapping[str, AnatomyFiles],
    space: CommonSpace,
    settings: SearchlightSettings,
    workers: Workers,
) -> list[Searched]:
    tasks = [(own, anatomies.get(own.person.id, AnatomyFiles())) for own in plan.people]
    return list(workers.map(_search, (plan.models, space, settings), tasks, "Searchlights"))


def site_runs(own: SearchedRows, features: np.ndarray, scales: bool) -> SiteRuns:
    values = np.zeros((*own.present.shape, len(features)), np.float32)
    tiles = batches(len(features), max(1, _NUMBERS_PER_PART // len(own.rows)))
    columns = (features[tile] for tile in tiles)
    level = level_of_all_sessions(own.person) if scales else None
    parts = scaled_parts(own.person, own.person.patterns(), own.rows, columns, scales, level)
    for tile, part in zip(tiles, parts, strict=True):
        values[*own.cells, tile] = part
    return SiteRuns(values, own.present)


def _search(
    shared: tuple[Mapping[Quantity, np.ndarray], CommonSpace, SearchlightSettings],
    task: tuple[SearchedRows, AnatomyFiles],
) -> Searched:
    (models, space, settings), (own, anatomy) = shared, task
    person, features = own.person, own.person.features()
    assert person.geometry is not None
    positions = person.positions()[features]
    near = structures_of(person.geometry, positions, anatomy.meshes).within(settings.radius)
    quantities, values = _measure(own, features, models, near, settings.noise_scaling == "auto")
    maps = dict(zip(quantities, values, strict=True))
    found = Searched(person, features, maps, float(np.median(near.sizes)))
    if space.geometry is None or person.id not in space.steps:
        return replace(found, lack=space.lacking[person.id])
    try:
        steps = space.steps[person.id]
        covered, values = carried(values, person.geometry, positions, space.geometry, steps)
    except (AppError, OSError) as error:  # a damaged transform must not cost the finished maps
        return replace(found, lack=str(error))
    return replace(found, covered=covered, in_common=dict(zip(quantities, values, strict=True)))


def _measure(
    own: SearchedRows,
    features: np.ndarray,
    models: Mapping[Quantity, np.ndarray],
    near: Neighbours,
    scales: bool,
) -> tuple[Sequence[Quantity], np.ndarray]:
    runs = site_runs(own, features, scales)
    crossnobis, *effects = strengths(runs, list(own.weights.values()), near)
    first, *others = own.weights
    quantities, maps = [first, ACCURACY, *others], [crossnobis, accuracies(runs, near), *effects]
    if own.halves is not None:
        halves = None if own.all_run_pairs else own.halves
        if halves is not None and scales and scales_by_own_size(own.person):
            runs = site_runs(own, features, scales=False)
            runs.values[:] /= within_half_noise(runs, halves)
        fits = model_fits(runs, halves, np.array(list(models.values())), near)
        quantities += [*models, *(replace(model, measure="correlation") for model in models)]
        maps += [*fits[0], *fits[1]]
    return quantities, np.array(maps, np.float32)

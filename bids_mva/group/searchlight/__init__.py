"""Searchlights in each participant's own space, and the group's maps of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from bids_mva.derivatives.exclusions import Exclusion, exclusion_sentences
from bids_mva.derivatives.maps import Unplaced
from bids_mva.derivatives.results import GroupResult
from bids_mva.errors import MissingInputError, listing
from bids_mva.group.searchlight import tables
from bids_mva.group.searchlight.anatomy import AnatomyFiles, find_anatomies
from bids_mva.group.searchlight.inference import GroupMap, Pooled, group_maps
from bids_mva.group.searchlight.maps import participant_maps, shared_maps
from bids_mva.group.searchlight.participant import Searched, search_participants
from bids_mva.group.searchlight.plan import Quantity, SearchPlan, make_plan
from bids_mva.group.searchlight.sites import structures_of
from bids_mva.group.searchlight.space import CommonSpace, common_space, needs_transforms
from bids_mva.group.study import StudyData
from bids_mva.inputs.geometry import Volume
from bids_mva.inputs.midthickness import MeshFile
from bids_mva.methods.workers import Workers
from bids_mva.settings.searchlight import SearchlightSettings

_FEWEST_NEIGHBOURS = 5
_LEAST_SHARED_COVER = 0.6


def why_not(study: StudyData, settings: SearchlightSettings) -> str | None:
    if any(isinstance(person.geometry, Unplaced) for person in study.participants):
        return (
            "A searchlight must know where each feature lies, and arrays do not say. Use "
            "run_participants and load_study."
        )
    grids = [p.geometry for p in study.participants if isinstance(p.geometry, Volume)]
    if any(sorted(grid.shape)[1] == 1 for grid in grids):
        return (
            "The images are one row of voxels, so they do not say where each value lies. If they "
            "are FreeSurfer's surfaces, start their names with lh. and rh., and run the "
            "participant level again."
        )
    if not study.rois:
        return "A searchlight needs voxels, and no participant has an ROI with one."
    if all(len(person.run_indices) < 2 for person in study.participants):
        return "A searchlight compares runs, so it needs two, and there is one run."
    plan = make_plan(study, settings)
    if not plan.people:
        need = "A searchlight needs two conditions that most participants have in two runs."
        return " ".join([need, *exclusion_sentences(plan.excluded)])
    return None


def run(study: StudyData, settings: SearchlightSettings, workers: Workers) -> GroupResult:
    plan, anatomies = _with_anatomies(study, make_plan(study, settings), workers)
    people = [own.person for own in plan.people]
    space = common_space(people, anatomies)
    searched = search_participants(plan, anatomies, space, settings, workers)
    pooled = Pooled.of(searched)
    maps, excluded = participant_maps(searched, settings.radius), [*plan.excluded]
    warnings = [*plan.warnings, *_of_neighbourhoods(searched, anatomies, settings)]
    found: dict[Quantity, GroupMap] = {}
    structures, clusters, n_draws = None, {}, 0
    if not (no_group := _why_no_group(searched, pooled)):
        assert space.geometry is not None
        meshes = anatomies.get(pooled.people[0].person.id, AnatomyFiles()).meshes
        structures = structures_of(space.geometry, pooled.positions, meshes)
        found, n_draws = group_maps(plan, pooled, structures.touching, settings, workers)
        clusters = {own: tables.cluster_numbers(found[own], structures.touching) for own in found}
        maps = chain(maps, shared_maps(space, pooled, found, clusters))
        excluded += [
            Exclusion(own.person.id, "their maps are not in its space", own.lack, {"of": "group"})
            for own in searched
            if own.lack
        ]
        warnings += _of_the_space(space, pooled, anatomies)
    map_table = tables.map_table(plan, found, no_group)
    return GroupResult(
        summary={
            "Inference": "calibrated",
            "Conditions": plan.conditions,
            "Population": "new participants",
            "Radius": settings.radius,
            "Geometry": people[0].geometry and people[0].geometry.describe()["Kind"],
            "OwnMeshes": not _lent_meshes(anatomies),
            "ROIs": study.rois,
            "ChanceAccuracy": 1 / len(plan.conditions),
            "NoiseScaling": settings.noise_scaling == "auto",
            "GroupSpace": None if no_group else space.name,
            "CarriedToTemplate": not no_group and space.by_transforms,
            "GroupParticipants": [] if no_group else [own.person.id for own in pooled.people],
            "TestedPlaces": 0 if no_group else len(pooled.positions),
            "Permutations": n_draws,
            "NoGroupMap": no_group,
            "AllRunPairs": [own.person.id for own in plan.people if own.all_run_pairs],
        },
        tables={
            "maps": map_table,
            "clusters": tables.cluster_table(found, clusters, structures),
            "participants": tables.participant_table(searched),
        },
        warnings=[*warnings, *map_table["caveat"].dropna().unique()],
        maps=maps,
        excluded=excluded,
    )


def _with_anatomies(
    study: StudyData, plan: SearchPlan, workers: Workers
) -> tuple[SearchPlan, dict[str, AnatomyFiles]]:
    """A volume can be searched without the input folder, but a surface needs its mesh."""
    people = [own.person for own in plan.people]
    if isinstance(people[0].geometry, Volume):
        return plan, find_anatomies(study, people, workers) if needs_transforms(people) else {}
    anatomies = find_anatomies(study, people, workers)
    lacking = {name: own.lack for name, own in anatomies.items() if own.lack}
    if len(lacking) == len(people):
        raise MissingInputError(
            f"A searchlight on a surface needs its mesh. {people[0].id}: {lacking[people[0].id]}"
        )
    excluded = [Exclusion(name, "there is no mesh", why) for name, why in lacking.items()]
    kept = [own for own in plan.people if own.person.id not in lacking]
    return replace(plan, people=kept, excluded=[*plan.excluded, *excluded]), anatomies


def _why_no_group(searched: Sequence[Searched], pooled: Pooled) -> str | None:
    if len(searched) < 2:
        return "There is no group map, and no test: that needs two participants, and there is one."
    if len(pooled.people) < 2:
        first = next(own for own in searched if own.lack)
        alike = [own.person.id for own in searched if own.lack == first.lack]
        whom = "" if len(alike) == len(searched) else f" For {listing(alike)}:"
        return (
            "There is no group map, and no test: the participants' maps could not be brought into "
            f"one space.{whom} {first.lack}"
        )
    if not len(pooled.positions):
        return (
            "There is no group map, and no test: no place was searched in most participants. Fit "
            "them without --roi, and check their masks and transforms."
        )
    return None


def _of_neighbourhoods(
    searched: Sequence[Searched],
    anatomies: Mapping[str, AnatomyFiles],
    settings: SearchlightSettings,
) -> Iterator[str]:
    if settings.published:
        yield "--inference published had no effect: the searchlight has only calibrated tests."
    if small := [own.person.id for own in searched if own.median_size < _FEWEST_NEIGHBOURS]:
        yield (
            f"Most neighbourhoods of {listing(small)} hold fewer than {_FEWEST_NEIGHBOURS} voxels "
            f"or vertices. --searchlight-radius is {settings.radius:g}, in millimetres."
        )
    if lent := _lent_meshes(anatomies):
        yield (
            f"{listing(lent)} have no mesh of their own with the data's vertices, so their discs "
            f"were measured on a template's, in {next(iter(lent.values())).paths[0].parent}."
        )


def _lent_meshes(anatomies: Mapping[str, AnatomyFiles]) -> dict[str, MeshFile]:
    return {
        name: mesh
        for name, own in anatomies.items()
        for mesh in own.meshes.values()
        if not mesh.is_own
    }


def _of_the_space(
    space: CommonSpace, pooled: Pooled, anatomies: Mapping[str, AnatomyFiles]
) -> Iterator[str]:
    yield from dict.fromkeys(text for own in anatomies.values() for text in own.warnings)
    sizes = {own.person.id: len(own.covered) for own in pooled.people if own.covered is not None}
    share = len(pooled.positions) / np.median(list(sizes.values()))
    if share < _LEAST_SHARED_COVER:
        yield (
            f"The group's maps cover only what most participants share in {space.name}, which is "
            f"{share:.0%} of a typical one's. {min(sizes, key=sizes.__getitem__)} covers the least."
        )

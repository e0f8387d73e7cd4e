"""Finds an atlas: by its path, or by its entities among the participant's files and templates."""

from collections.abc import Sequence

from bids_mva.errors import DataError, MissingInputError, listing
from bids_mva.inputs import freesurfer
from bids_mva.inputs.geometry import Surface
from bids_mva.inputs.images import IMAGE_EXTENSIONS, is_surface, open_image
from bids_mva.inputs.locating import Located, choose_space, is_personal, locate_pattern
from bids_mva.inputs.names import BidsFile, natural_key, parse_name
from bids_mva.inputs.placement import Placer
from bids_mva.inputs.spaces import OWN_SPACES, Target, named_space, same_space
from bids_mva.inputs.text import is_fetched
from bids_mva.spelling import is_path

NAMING_ENTITIES = ("atlas", "seg", "desc", "scale")


def find_atlas(placer: Placer, request: str) -> Located:
    """``request`` is a path pattern, parts of the file's name, or empty for the only atlas."""
    if not is_path(request):
        return _by_entities(placer, request)
    found, target = locate_pattern(placer, request), placer.target
    path = found.paths[0]
    if path.suffix != ".mgz" or is_surface(path):
        return found
    declared = placer.declared if same_space(placer.declared or "", target.space) else None
    space = found.space or named_space(parse_name(path, path.parent).entities) or declared
    if space and space not in OWN_SPACES:
        return found
    if target.space != "native" and not is_personal(placer, request, path):
        raise DataError(
            f"{path} is in FreeSurfer's format, but is one file for all participants. If it is in "
            "a template's space, name that with --atlas-space."
        )
    return _in_freesurfers_space(placer, found)


def _in_freesurfers_space(placer: Placer, found: Located) -> Located:
    target = placer.target
    ends = [(file.entities.get("from"), file.entities.get("to")) for file in target.files.own]
    if ("fsnative", "T1w") in ends or target.space not in ("T1w", "native") or target.unaligned:
        return Located(found.paths, "fsnative")
    target.warnings.append(
        f"{target.files.id} has no from-fsnative_to-T1w transform, so {found.paths[0].name} is "
        "taken to be aligned with the data. Check the ROIs on the participant's page."
    )
    return Located(found.paths)


def _by_entities(placer: Placer, request: str) -> Located:
    target = placer.target

    def asked_for(files: Sequence[BidsFile]) -> list[BidsFile]:
        files = [file for file in files if has_entities(file, request)]
        files = [
            file for file in files if "tpl" not in file.entities or is_fetched(file.path)
        ] or files
        declared = [file for file in files if placer.is_declared(named_space(file.entities))]
        return declared or files

    every = target.images(["dseg"])
    own = asked_for(every)
    if found := target.best_fitting(own):
        return _one_atlas(target, found, None)
    shared = asked_for(_in_templates(target, "dseg")) or asked_for(
        _in_templates(target, "probseg") if request else []
    )
    in_space = target.best_fitting(shared)
    # An atlas that the participant has under that name comes before a template's.
    is_declared = any(placer.is_declared(named_space(file.entities)) for file in in_space)
    if in_space and (not request or is_declared):
        return _one_atlas(target, in_space, None)
    if paths := freesurfer.find_parcellation(target, request or "aparcaseg"):
        return _in_freesurfers_space(placer, Located(paths)) if len(paths) == 1 else Located(paths)
    found, space = choose_space(placer, own)
    if found and in_space and (reason := placer.why_unreachable(str(space))):
        raise DataError(
            f"--atlas {request} matches both {found[0].path.name} and the template's "
            f"{in_space[0].path.name}. For the template's, give its path. For the participant's "
            f"own, a transform is missing: {reason}"
        )
    if not found:
        found, space = (in_space, None) if in_space else choose_space(placer, shared)
    if found:
        return _one_atlas(target, found, space)
    raise MissingInputError(
        f"{target.files.id} has no {request or '_dseg'} atlas for the space {target.space}. Its "
        f"label images: {listing(file.path.name for file in every)}. Give --atlas a path, or add "
        "the atlas's dataset or FreeSurfer's folder to --derivatives."
    )


def has_entities(file: BidsFile, request: str) -> bool:
    """Each part of ``HOCPA_desc-th25`` is a label that names atlases, or any entity."""
    known = {file.entities.get(key) for key in NAMING_ENTITIES}
    known |= {f"{key}-{value}" for key, value in file.entities.items()}
    return not request or set(request.replace(":", "_").split("_")) <= known


def _in_templates(target: Target, suffix: str) -> list[BidsFile]:
    files = [
        parse_name(path, root)
        for root in target.files.layout.datasets.values()
        for path in root.glob(f"tpl-*/**/*_{suffix}.*")
    ]
    files = [file for file in files if file.extension in IMAGE_EXTENSIONS]
    # A probability map with a label is one region, not an atlas.
    files = [file for file in files if suffix == "dseg" or "label" not in file.entities]
    return sorted(files, key=lambda file: natural_key(file.path.name))


def _on_the_nearest_mesh(target: Target, files: Sequence[BidsFile]) -> Sequence[BidsFile]:
    """Of files in several densities, those with the data's vertices, or else the next finer."""
    if not isinstance(target.geometry, Surface) or len({f.entities.get("den") for f in files}) < 2:
        return files
    needed = max(target.geometry.vertices.values())
    counts = {
        file: open_image([file.path]).geometry.size for file in files if is_fetched(file.path)
    }
    nearest = min((count for count in counts.values() if count >= needed), default=None)
    density = {file.entities.get("den") for file in counts if counts[file] == nearest}
    return [file for file in files if file.entities.get("den") in density] or files


def _one_atlas(target: Target, files: Sequence[BidsFile], space: str | None) -> Located:
    keys, files = (*NAMING_ENTITIES, "cohort"), _on_the_nearest_mesh(target, files)
    names = {"_".join(f"{k}-{f.entities[k]}" for k in keys if k in f.entities): f for f in files}
    if len(names) > 1:
        raise DataError(
            f"{target.files.id} has several atlases: {listing(f.path.name for f in files)}. Give "
            f"--atlas the entities of one, such as {max(names, key=len)}, or its path."
        )
    # fMRIPrep writes the same atlas once for each run, and a template has it in several grids.
    data = target.data[0].entities
    for key in ("res", "den") if space is None else ():
        label = data.get(key, "").lstrip("0")
        files = [f for f in files if f.entities.get(key, "").lstrip("0") == label] or files
    first = next((file for file in files if "hemi" not in file.entities), files[0])
    sides = {
        file.entities.get("hemi"): file.path
        for file in reversed(files)
        if {**file.entities, "hemi": ""} == {**first.entities, "hemi": ""}
    }
    return Located([first.path] if None in sides else sorted(sides.values()), space)

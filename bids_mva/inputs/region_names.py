"""Finds the table that names an atlas's labels, wherever its makers put it."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from bids_mva.errors import DataError, listing
from bids_mva.inputs import freesurfer
from bids_mva.inputs.atlas_files import NAMING_ENTITIES
from bids_mva.inputs.images import stem_of
from bids_mva.inputs.label_tables import LabelTable, is_no_region, read_label_table, side_in_name
from bids_mva.inputs.names import BidsFile, parse_name
from bids_mva.inputs.placement import Placer
from bids_mva.inputs.spaces import Target
from bids_mva.inputs.text import is_fetched, read_json
from bids_mva.spelling import is_path

_EXTENSIONS = (".tsv", ".csv", ".txt", ".xml", ".lut", ".ctab")
# The folders in which Schaefer's atlas has its tables.
_TABLE_FOLDERS = ("freeview_lut", "fsleyes_lut")
# Words of a file's name that tell its grid or its role, and not which atlas it is.
_NOT_THE_ATLAS = re.compile(
    r"(fsl)?mni\w*|icbm\w*|2009[abc]a?sym|\d+(mm|k)|fs|lr|fsaverage\d?|[lr]h?|on|nlin|hd|space"
    r"|atlas|[dt]?labels?|lut|names|nii|dscalar|dseg|(max)?prob|thr\d+"
)


def table_to_write(path: Path) -> Path:
    """The table that is looked for first."""
    return path.with_name(stem_of(path) + ".tsv")


def region_names(
    placer: Placer, path: Path, labels: Collection[int], embedded: Mapping[int, str]
) -> LabelTable:
    """The names of the ``labels`` in the atlas at ``path``; none if there is no table.

    The names that are ``embedded`` in the file give way only to a BIDS table.
    """
    found = _bids_table(placer.target, path)
    if embedded and not (found and is_fetched(found) and read_label_table(found).is_bids):
        placer.assume(f"The regions of {path.name} have the names that the file holds.")
        return LabelTable(embedded)
    if found := found or _makers_table(path, labels, placer.target.warnings):
        placer.sources.append(found)
    elif not (found := freesurfer.find_colour_table() if "aseg" in path.name else None):
        return LabelTable({})
    table, how = read_label_table(found), "by its indices"
    if table.is_list:
        _check_list(table, found, path, labels)
        how = f"in its order, of which the first is the label {min(table.names)}"
    elif table.counts_from_zero(labels):
        _note_shift(placer, table, found, path, labels)
        table, how = table.from_one(), "which counts from 0 where the image counts from 1"
    placer.assume(f"The regions of {path.name} are named by {found.name}, {how}.")
    return table


def volume_names(placer: Placer, path: Path, n_volumes: int) -> LabelTable:
    """The ``LabelMap`` in the sidecar of a probabilistic atlas, whose volumes count from 1."""
    sidecar = path.with_name(stem_of(path) + ".json")
    names = read_json(sidecar).get("LabelMap") if sidecar.exists() else None
    if not isinstance(names, list):
        return LabelTable({})
    if len(names) == n_volumes + 1 and is_no_region(str(names[0])):
        names = names[1:]
    if len(names) != n_volumes:
        raise DataError(
            f"{sidecar} has {len(names)} names in its LabelMap, and {path.name} has {n_volumes} "
            "volumes. Give one name for each volume."
        )
    placer.sources.append(sidecar)
    placer.assume(f"The volumes of {path.name} are named by the LabelMap of {sidecar.name}.")
    return LabelTable(dict(enumerate(map(str, names), start=1)))


def _check_list(table: LabelTable, found: Path, path: Path, labels: Collection[int]) -> None:
    """Only their number shows that names without indices are those of this image."""
    if table.is_list and max(table.names) != max(labels, default=0):
        raise DataError(
            f"{found} lists {max(table.names)} regions without their numbers, and the highest "
            f"label of {path.name} is {max(labels, default=0)}. Write {table_to_write(path)}, with "
            "the columns index and name."
        )


def _note_shift(
    placer: Placer, table: LabelTable, found: Path, path: Path, labels: Collection[int]
) -> None:
    placer.readings.append(["counted from 0", found.name])
    if all(label in table.names for label in labels):  # so the labels do not prove the shift
        placer.target.warnings.append(
            f"{found.name} gives the index 0 to '{table.names[0]}', which is taken to be the label "
            f"1 of {path.name}, and so on. If 0 is the background, call it 'background' there."
        )


def _bids_table(target: Target, path: Path) -> Path | None:
    """The ``.tsv`` of the same name, or the one whose entities the atlas has."""
    for beside in (path.with_name(path.name.split(".")[0] + ".tsv"), table_to_write(path)):
        if beside.exists():
            return beside
    file = parse_name(path, path.parent)
    entities = {"desc": path.stem.replace("+", "")} if path.suffix == ".mgz" else {}
    entities |= file.entities
    is_raw = file.suffix == "dseg" and path.is_relative_to(
        target.files.layout.bids_dir / target.files.id
    )
    inherited = target.files.applying(entities, "dseg", ".tsv")
    for table in [*_tables_near(path, entities), *reversed(inherited)]:
        # A table that names no atlas, in another dataset or a template's folder, is of another.
        same_dataset = (
            path.is_relative_to(table.root) and table.root != target.files.layout.bids_dir
        )
        if _naming(table) or is_raw or (same_dataset and not ("tpl" in entities and _naming(file))):
            return table.path
    return _of_another_template(target, file)


def _tables_near(path: Path, entities: Mapping[str, str]) -> list[BidsFile]:
    """Those in the atlas's folder, or above it in its template's dataset; the best first."""
    folders = list(path.parents[:4])
    in_template = [n for n, folder in enumerate(folders[:3]) if folder.name.startswith("tpl-")]
    patterns = ["*dseg.tsv", "*probseg.tsv"] if "_probseg." in path.name else ["*dseg.tsv"]
    tables = [
        parse_name(table, folder)
        for folder in folders[: in_template[0] + 2 if in_template else 1]
        for pattern in patterns
        for table in sorted(folder.glob(pattern), reverse=True)
    ]
    return _fitting(tables, entities, {"res", "den"})


def _of_another_template(target: Target, atlas: BidsFile) -> Path | None:
    """TemplateFlow has Harvard-Oxford's images in two templates, and its tables in one of them."""
    if not {"tpl", "atlas"} <= atlas.entities.keys():
        return None
    folder = atlas.path.parent
    homes = [folder.parent, *target.files.layout.datasets.values()]
    paths = [
        *folder.glob("tpl-*_dseg.tsv"),
        *(p for h in homes for p in h.glob("tpl-*/*_dseg.tsv")),
    ]
    tables = [parse_name(path, path.parent) for path in sorted(paths)]
    # On a surface, an atlas of the same name may be numbered in each hemisphere anew.
    is_volume = atlas.extension in (".nii", ".nii.gz")
    tables = [t for t in tables if "atlas" in t.entities and t.entities.get("tpl", "")[:3] == "MNI"]
    fitting = _fitting(tables, atlas.entities, {"tpl", "res"}) if is_volume else []
    return fitting[0].path if fitting else None


def _fitting(tables: list[BidsFile], entities: Mapping[str, str], free: set[str]) -> list[BidsFile]:
    """Those whose entities, other than the ``free`` ones, the atlas has; the best first."""

    def shared(table: BidsFile) -> set[tuple[str, str]]:
        return table.entities.items() & entities.items()

    fitting = [t for t in tables if {key for key, _ in t.entities.items() - shared(t)} <= free]
    return sorted(fitting, key=lambda table: (-len(_naming(table)), -len(shared(table))))


def _naming(file: BidsFile) -> set[str]:
    return file.entities.keys() & NAMING_ENTITIES


def _makers_table(path: Path, labels: Collection[int], warnings: list[str]) -> Path | None:
    """Of the tables near the atlas that bear its name, the one that names most of its labels.

    Such a file may be anything, so one that does not serve is passed over with a warning.
    """
    readable, faults = {}, []
    for candidate in _candidates(path):
        try:
            table = read_label_table(candidate)
            _check_list(table, candidate, path, labels)
            readable[candidate] = table
        except DataError as error:
            faults.append(str(error))
    if not readable:
        warnings += faults

    def named(table: LabelTable) -> dict[int, str]:
        names = (table.from_one() if table.counts_from_zero(labels) else table).names
        return {label: names[label] for label in labels if label in names}

    names = {candidate: named(table) for candidate, table in readable.items()}
    most = max(map(len, names.values()), default=0)
    best = [candidate for candidate in names if len(names[candidate]) == most > 0]
    best = [candidate for candidate in best if stem_of(candidate) == stem_of(path)] or best
    if any(names[other] != names[best[0]] for other in best):
        warnings.append(f"{listing(best)} give {path.name} different names, so none is used.")
        return None
    return best[0] if best else None


def _candidates(path: Path) -> Iterator[Path]:
    """Beside the atlas, or else in a folder of tables, or else in the folder above."""
    words = _atlas_words(path.name)
    is_alone = len([file for file in _files_in(path.parent) if is_path(file.name)]) == 1
    for folder in (
        path.parent,
        *(path.parent / name for name in _TABLE_FOLDERS),
        path.parent.parent,
    ):
        tables = [file for file in _files_in(folder) if file.suffix in _EXTENSIONS]
        found = [
            table
            for table in tables
            if (words and words in _atlases_of(table))
            # One that is just called labels.txt, or any XML, can only be that of a lone image.
            or (is_alone and folder == path.parent and _is_of_any_atlas(table))
        ]
        if found := _of_the_hemisphere(found, path):
            yield from found
            return


def _files_in(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError:
        return []


def _is_of_any_atlas(table: Path) -> bool:
    return not _atlas_words(table.name) or (table.suffix == ".xml" and len(_atlases_of(table)) == 1)


def _atlases_of(table: Path) -> list[list[str]]:
    """The words of its own name, and those of each image that it lists."""
    names = [table.name]
    with suppress(DataError, OSError):
        names += read_label_table(table).images if table.suffix == ".xml" else ()
    return [_atlas_words(name) for name in names]


def _atlas_words(name: str) -> list[str]:
    """``Tian_S1_3T_1mm.nii.gz`` and ``Tian_S1_3T_label.txt`` both give tian, s1 and 3t."""
    words = re.split(r"[\W_]+", stem_of(Path(name)).lower())
    return [word for word in words if word and not _NOT_THE_ATLAS.fullmatch(word)]


def _of_the_hemisphere(tables: list[Path], path: Path) -> list[Path]:
    return [
        table for table in tables if side_in_name(table.name) in (None, side_in_name(path.name))
    ]

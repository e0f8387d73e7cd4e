"""Reads the names of an atlas's labels, in each form in which atlases are distributed."""

import json
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import Path
from xml.etree import ElementTree

from bids_mva.errors import DataError
from bids_mva.inputs import limits
from bids_mva.inputs.tables import column_key, is_number, read_table
from bids_mva.inputs.text import file_size, read_text

_INDEX_COLUMNS = ("index", "id", "roi_label", "regionid", "value", "number", "component", "label")
_NAME_COLUMNS = ("name", "label", "roi_name", "regionname", "region", "difumo_names")
_SIDES = {"l": "L", "lh": "L", "left": "L", "r": "R", "rh": "R", "right": "R"}
_NO_REGION = re.compile(
    r"((ctx|wm|[lr]h?|left|right)[\W_]+)*(\?\?\?|unknown|background|medial[\W_]?wall)"
    r"([\W_]+([lr]h?|left|right)\)?)?|.*freesurfer_defined_medial_wall",
    re.IGNORECASE,
)
_NOTHING = re.compile(
    r"[\W_]*(|bg|none|null|nothing|empty|outside|other|air|void|non?.?brain|no.?label|clear.?label"
    r"|(un|not.?)(label+ed|assigned|defined|classified))[\W_]*",
    re.IGNORECASE,
)
_WHOLE = re.compile(r"[+-]?[0-9]{1,10}(\.0*)?")
_COLOUR_CHANNELS = 3
_FORMS = "Write it as a table with the columns index and name, and a row for each label."


@dataclass(frozen=True)
class LabelTable:
    """The name of each label and, where the table gives it, its hemisphere.

    ``is_list`` means that the file has no numbers, so that the names were counted.
    ``is_bids`` means that it has BIDS's columns, ``index`` and ``name``.
    ``images`` are those that the table says it describes, as FSL's XML does.
    """

    names: Mapping[int, str]
    sides: Mapping[int, str] = field(default_factory=dict)
    is_list: bool = False
    is_bids: bool = False
    images: tuple[str, ...] = ()

    def counts_from_zero(self, labels: Collection[int]) -> bool:
        """Whether its index 0 stands for the label 1 of an image that has ``labels``.

        In an image 0 is the background, so a table that gives it to a region is shifted, unless
        its indices fit the labels better as they are.
        """
        if 0 not in self.names or is_background(self.names[0]):
            return False
        as_they_are, shifted = (sum(k - shift in self.names for k in labels) for shift in (0, 1))
        return shifted >= as_they_are

    def from_one(self) -> "LabelTable":
        names, sides = ({k + 1: v for k, v in of.items()} for of in (self.names, self.sides))
        return replace(self, names=names, sides=sides)

    def distinct(self, keys: Collection[int]) -> dict[int, str]:
        """Labels that share a name get their hemisphere before it, or their number after it."""
        names = {key: self.names.get(key) or str(key) for key in keys}
        uses = Counter(names.values())
        sided = {
            key: f"{self.sides[key]}_{name}" if uses[name] > 1 and key in self.sides else name
            for key, name in names.items()
        }
        while max((uses := Counter(sided.values())).values(), default=1) > 1:
            sided = {key: f"{n}_{key}" if uses[n] > 1 else n for key, n in sided.items()}
        return sided


def is_no_region(name: str) -> bool:
    """Whether a label is the background or the medial wall, which has no cortex."""
    return bool(_NO_REGION.fullmatch(name))


def side_in_name(name: str) -> str | None:
    """``L`` or ``R`` for a name such as Left Insula, Precentral_R or 7Networks_LH_Vis_1."""
    sides = {_SIDES[word] for word in re.split(r"[\W_]+", name.lower()) if word in _SIDES}
    return sides.pop() if len(sides) == 1 else None


def is_background(name: str) -> bool:
    """Whether a table's index 0 is what lies outside all regions, by any of its usual names."""
    return is_no_region(name) or bool(_NOTHING.fullmatch(name))


def read_label_table(path: Path) -> LabelTable:
    """A table with a header or without, a list of names, XML, or brainlife's JSON."""
    remedy = "Is it the right file?"
    limits.check_limit(path, file_size(path), limits.LABEL_TABLE_BYTES, "bytes", remedy)
    text = read_text(path).strip()
    if text.startswith("<") and path.suffix == ".xml":
        return _from_xml(path, text)
    if path.suffix == ".json":
        return _from_json(path, text)
    lines = [line.strip() for line in text.split("\n")]
    lines = [line for line in lines if line.strip(",;") and not line.startswith("#")]
    limits.check_limit(path, len(lines), limits.TABLE_ROWS, "rows", remedy)
    if columns := _header(lines):
        return _from_columns(path, *columns)
    return _without_header(path, lines)


def _header(lines: Sequence[str]) -> tuple[str, str] | None:
    """The columns of the indices and of the names, if a line at the top has both."""
    for line in lines[:20]:
        spellings = (re.split(r"[\t;,|]", line), line.split())
        keys = {column_key(cell.strip(' "')) for cells in spellings for cell in cells}
        for index in (key for key in _INDEX_COLUMNS if key in keys):
            for name in (key for key in _NAME_COLUMNS if key in keys and key != index):
                return index, name
    return None


def _from_columns(path: Path, index_column: str, name_column: str) -> LabelTable:
    table = read_table(path, [index_column, name_column])
    indices, names = table.numbers(index_column), table.text(name_column)
    for index, name, line in zip(indices, names, table.lines, strict=True):
        if index % 1 != 0 or (name is None and index != 0):
            raise DataError(f"{path}, line {line}: each row needs a whole index, and a name.")
    sides = {
        int(index): _SIDES[cell.lower()]
        for column in filter(table.has, ("hemi", "hemisphere"))
        for index, cell in zip(indices, table.text(column), strict=True)
        if cell and cell.lower() in _SIDES
    }
    rows = ((int(index), name or "background") for index, name in zip(indices, names, strict=True))
    is_bids = (index_column, name_column) == ("index", "name")
    return LabelTable(_by_index(path, rows), sides, is_bids=is_bids)


def _without_header(path: Path, lines: Sequence[str]) -> LabelTable:
    separator = next((s for s in "\t;," if all(s in line for line in lines)), None)
    rows = [[cell.strip(' "') for cell in line.split(separator)] for line in lines]
    rows = [list(filter(None, cells)) or [""] for cells in rows]
    if len(lines) % 2 == 0 and lines and all(map(_is_key_and_colour, lines[1::2])):
        # Workbench's list has a name, and on the next line its index and colour.
        entries = [
            (key.split()[0], name) for name, key in zip(lines[::2], lines[1::2], strict=True)
        ]
    elif all(len(cells) > 1 and _WHOLE.fullmatch(cells[0]) for cells in rows):
        names = _names_among_numbers([cells[1:] for cells in rows], is_split=separator is None)
        entries = [(cells[0], name) for cells, name in zip(rows, names, strict=True)]
    elif separator and all(len(cells) < 4 and _ends_with_index(cells) for cells in rows):
        entries = [(cells[-1], cells[-2]) for cells in rows]  # AAL's: a code, a name, the label
    elif not any(
        is_number(cells[0]) or "\t" in line for cells, line in zip(rows, lines, strict=True)
    ):
        first = 0 if is_background(lines[0]) else 1
        return LabelTable(dict(enumerate(lines, start=first)), is_list=True)
    else:
        odd = next((cells[0] for cells in rows if not _WHOLE.fullmatch(cells[0])), rows[0][0])
        raise DataError(
            f"{path}: the row that starts with '{odd[:40]}' is no index and name. {_FORMS}"
        )
    if entries and all(is_number(name) for _, name in entries):
        raise DataError(f"{path} holds numbers, and no names. {_FORMS}")
    return LabelTable(_by_index(path, ((_index(path, index), name) for index, name in entries)))


def _ends_with_index(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and bool(_WHOLE.fullmatch(cells[-1])) and not is_number(cells[-2])


def _is_key_and_colour(line: str) -> bool:
    cells = line.split()
    return len(cells) == 1 + _COLOUR_CHANNELS + 1 and all(map(_WHOLE.fullmatch, cells))


def _names_among_numbers(rows: Sequence[list[str]], is_split: bool) -> list[str]:
    """Each row's name, without the colours that stand before it or after it.

    ``is_split`` means that spaces separate the cells. A name such as "Area 44" then ends with a
    number of its own, which stays unless all rows have one and differ without it.
    """

    def n_numbers(ends: Iterable[Iterable[str]]) -> int:
        return min((len(list(takewhile(is_number, cells))) for cells in ends), default=0)

    before = n_numbers(cells[:-1] for cells in rows)
    rows = [cells[before if before >= _COLOUR_CHANNELS else 0 :] for cells in rows]
    if not is_split:
        return [cells[0] for cells in rows]
    after = min(n_numbers(cells[:0:-1] for cells in rows), _COLOUR_CHANNELS + 1)
    names = [" ".join(cells[: len(cells) - after]) for cells in rows]
    is_part_of_name = after < _COLOUR_CHANNELS and len(set(names)) < len(names)
    return [" ".join(cells) for cells in rows] if is_part_of_name else names


def _from_xml(path: Path, text: str) -> LabelTable:
    """FSL's ``<label index="0">Name</label>``, or SPM's and AAL's with ``<index>`` and ``<name>``.

    Unless its type is Label, FSL's index is that of a volume, and the label is one more.
    """
    try:
        if "<!ENTITY" in text:
            raise ElementTree.ParseError("it defines entities")
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise DataError(f"{path} is not valid XML ({error}). Copy or download it again.") from error
    is_of_volumes = root.findtext("header/type", "label").strip().lower() != "label"
    rows = [
        (_index(path, label.attrib["index"]) + is_of_volumes, label.text or "")
        if "index" in label.attrib
        else (_index(path, label.findtext("index", "")), label.findtext("name", ""))
        for label in root.iter("label")
    ]
    images = tuple(
        Path((file.text or "").strip()).name for file in root.iterfind("header/images/*")
    )
    return LabelTable(_by_index(path, rows), images=images)


def _from_json(path: Path, text: str) -> LabelTable:
    try:
        rows = [(int(region["voxel_value"]), str(region["name"])) for region in json.loads(text)]
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise DataError(
            f"{path} must be a JSON list of regions, each with a 'voxel_value' and a 'name'."
        ) from error
    return LabelTable(_by_index(path, rows))


def _index(path: Path, text: str) -> int:
    if not _WHOLE.fullmatch(text.strip()):
        raise DataError(f"{path}: the index '{text[:40]}' is not a whole number. {_FORMS}")
    return int(float(text))


def _by_index(path: Path, rows: Iterable[tuple[int, str]]) -> dict[int, str]:
    names: dict[int, str] = {}
    for index, name in rows:
        if names.setdefault(index, name.strip()) != name.strip():
            raise DataError(f"{path} has several names for the index {index}. Keep one.")
    if not names:
        raise DataError(f"{path} names no label. {_FORMS}")
    return names

"""Whatever the parsers are given, they return a result or raise one of our errors."""

import json
import shutil
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from bids_mva.derivatives.drift import changes, find_withdrawn
from bids_mva.derivatives.manifest import load_participant
from bids_mva.derivatives.names import file_labels, file_stem
from bids_mva.derivatives.origin import Inputs, Origin
from bids_mva.errors import AppError
from bids_mva.inputs.conditions import conditions_in_columns
from bids_mva.inputs.contrasts import parse_contrasts
from bids_mva.inputs.events import parse_events
from bids_mva.inputs.filters import read_filter
from bids_mva.inputs.label_tables import read_label_table
from bids_mva.inputs.matrices import read_matrix
from bids_mva.inputs.patterns import find_by_pattern
from bids_mva.inputs.people import read_people
from bids_mva.inputs.spheres import is_sphere, parse_sphere, parts_of
from bids_mva.inputs.stats_model import read_stats_model
from bids_mva.inputs.tables import read_table

many = settings(max_examples=400)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=3)
    ),
    max_leaves=6,
)


def text_of(*pieces):
    return st.lists(st.sampled_from(pieces) | st.text(max_size=2), max_size=25).map("".join)


TABLE_BODY = text_of(
    "\t", "\t", "\n", "\n", ";", ",", '"', " ", "1", "2.5", "-", "e9", "n/a", "a", "\r", "#"
)
TABLES = st.tuples(
    st.sampled_from(
        [
            "",
            "onset\tduration\ttrial_type\n",
            "onset\tduration\ttrial_type\n1\t2\t",
            "a\tb\n",
            "participant_id,x\n",
        ]
    ),
    TABLE_BODY,
)

CELLS = st.sampled_from(["0", "1", "2.5", "a", "b", "A", '"a"', "", "n/a", "1e999"])
_WORDS = ("\t", " ", "\n", "\n", ",", '"', "0", "1", "12", "1e99", "-", "A", "n/a", "#", " 1 2 3 4")
_TAGS = (
    "<label>",
    "</label>",
    '<label index="1">A</label>',
    '<label index="x"/>',
    "<index>1</index>",
)
LABEL_TABLES = [
    (".txt", "", _WORDS, ""),
    (".tsv", "index\tname\n", _WORDS, ""),
    (".csv", "id,label,hemi\n", _WORDS, ""),
    (".xml", "<atlas>", _TAGS, "</atlas>"),
    (".json", '[{"name": "A", "voxel_value": ', _WORDS, "}]"),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


@many
@given(TABLES.map("".join).map(str.encode) | st.binary(max_size=40))
def test_tables(folder, content):
    path = folder / "table.tsv"
    path.write_bytes(content)
    with suppress(AppError):
        table = read_table(path, ["onset", "duration"])
        events = parse_events(table, conditions_in_columns(table, ["trial_type"]), (), 5, None, [])
        assert np.isfinite(events.onsets).all() and (np.diff(events.onsets) >= 0).all()
    with suppress(AppError):
        check_square(read_matrix(path))
    with suppress(AppError):
        assert all(person.startswith("sub-") for person in read_people(path))


def check_square(matrix):
    size = len(matrix.values)
    assert matrix.values.shape == (size, size) and size > 1 and not np.isinf(matrix.values).any()
    assert len(set(matrix.names)) in (0, size)


@many
@given(st.lists(st.lists(CELLS, min_size=1, max_size=4), max_size=4), st.sampled_from("\t ,;"))
def test_matrices_as_text(folder, rows, separator):
    (folder / "matrix.txt").write_text("\n".join(map(separator.join, rows)))
    with suppress(AppError):
        check_square(read_matrix(folder / "matrix.txt"))


@many
@given(st.sampled_from([".npy", ".mat"]), st.lists(st.integers(0, 4), max_size=3), st.data())
def test_matrices_as_arrays(folder, extension, shape, data):
    path, values = folder / f"matrix{extension}", np.ones(shape, data.draw(st.sampled_from("f?cU")))
    if extension == ".npy":
        np.save(path, values)
    else:
        names = np.array(data.draw(st.lists(st.sampled_from(["a", "b", "", 1]))), object)
        savemat(path, {"m": values, "labels": names}, do_compression=True)
    content = path.read_bytes()
    place = data.draw(st.integers(0, len(content)))
    path.write_bytes(content[:place] + data.draw(st.binary(max_size=2)) + content[place + 1 :])
    with suppress(AppError):
        check_square(read_matrix(path))


@many
@given(st.sampled_from(LABEL_TABLES), st.data())
def test_label_tables(folder, form, data):
    extension, start, pieces, end = form
    path = folder / f"labels{extension}"
    path.write_text(start + data.draw(text_of(*pieces)) + end, encoding="utf-8")
    with suppress(AppError):
        names = read_label_table(path).names
        assert names and all(type(k) is int and type(v) is str for k, v in names.items())


@many
@given(
    st.dictionaries(
        st.integers(1, 9999), st.from_regex(r"[A-Z][a-z_]{2,5}[.-]x", fullmatch=True), min_size=1
    ),
    st.sampled_from(
        ["{0} {1}", "{0}\t{1}\t1\t2\t3\t0", "{1}\n{0} 1 2 3 4", "{0} 1 .5 0 {1}", "{0},{1}"]
    ),
)
def test_label_tables_give_back_their_names(folder, names, row):
    (folder / "labels.txt").write_text("\n".join(row.format(*item) for item in names.items()))
    assert read_label_table(folder / "labels.txt").names == names


@many
@given(text_of(*"ab12+-*/:^()~|`.,{}[] ", "**", " %in% ", "log(", "poly(", "0", "99"))
def test_formulas(folder, formula):
    model = {"X": ["a"], "HRF": {"Variables": ["a"]}, "Formula": formula}
    (folder / "model.json").write_text(json.dumps({"Nodes": [{"Level": "Run", "Model": model}]}))
    with suppress(AppError):
        assert read_stats_model(folder / "model.json").formula == (formula or None)


@many
@given(text_of("sphere(", ")", ",", "1", "-", "+", "e9", ".", "nan", " "))
def test_spheres(definition):
    for part in filter(is_sphere, parts_of(definition)):
        with suppress(AppError):
            assert parse_sphere(part).holds(np.zeros((2, 3))).shape == (2,)


@many
@given(text_of("a", "b", "2", "0", "1e400", ".", "+", "-", "*", "/", "(", ")", "'", " "))
def test_contrasts(expression):
    with suppress(AppError):
        weights = parse_contrasts([f"x={expression}"])["x"]
        assert weights and np.isfinite(list(weights.values())).all()


@many
@given(text_of("{subject}", "{", "}", "{0}", "*", "**", "[", "/", "table.tsv", "\0"))
def test_patterns(folder, pattern):
    with suppress(AppError):
        assert find_by_pattern(f"{folder}/x{pattern}", {"subject": "01"}, [folder])


@many
@given(
    st.dictionaries(
        st.sampled_from(["bold", "run", "session", "x"]),
        JSON | st.dictionaries(st.just("run"), JSON),
    )
)
def test_filter_files(folder, content):
    (folder / "filter.json").write_text(json.dumps(content))
    with suppress(AppError):
        allowed = read_filter(folder / "filter.json", "bold").allowed
        assert all(isinstance(value, str | None) for values in allowed.values() for value in values)


@many
@given(st.lists(text_of("a", "A", "_", " ", "/", "..", "ä"), max_size=6))
def test_names_from_the_data_are_safe_and_distinct(names):
    labels = file_labels(names)
    assert len({label.lower() for label in labels.values()}) == len(set(names))
    assert all(
        label.isascii() and label.isalnum() and len(label) <= 64 for label in labels.values()
    )
    assert all("/" not in file_stem({"run": name}, "mask") for name in names)


@pytest.fixture(scope="module")
def saved(clean, pristine, folder):
    output = shutil.copytree(pristine.root.parent / "clean" / "out", folder / "out")
    (path,) = output.glob("*/*manifest.json")
    return output, path, path.read_text()


@many
@given(st.data())
def test_manifests(saved, data):
    output, path, original = saved
    manifest = node = json.loads(original)
    while True:
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not (isinstance(node[key], dict | list) and node[key] and data.draw(st.booleans())):
            break
        node = node[key]
    if data.draw(st.booleans()):
        node[key] = data.draw(JSON)
    else:
        del node[key]
    path.write_text(json.dumps(manifest))
    with suppress(AppError):
        loaded = load_participant(output, path)
        participant = loaded.open()
        changes(Origin(loaded, Inputs()))
        find_withdrawn([loaded], Inputs(), remember=False)
        assert loaded.digest and participant.geometry.size == 8 * 9 * 6
        assert participant.patterns().values.shape == (6, len(participant.features()))

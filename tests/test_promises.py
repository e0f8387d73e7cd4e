"""A program written against a release keeps working, and its derivatives still open."""

import io
import json
import os
import pickle
import re
import shutil
import subprocess
import sys
import tarfile
import tomllib
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import bids_mva
from bids_mva.cli.parser import parse_settings
from bids_mva.derivatives.group import find_results
from bids_mva.derivatives.manifest import find_participants
from bids_mva.settings import all_flags
from bids_mva.settings.recorded import comparable
from tests import released_program as program
from tests.studies import contents

ROOT = Path(__file__).parents[1]
FIRST = "51e2ae1c10f10e08a8f03d2f2761e1d041adb44b"
SECOND = "e383f9e810264772ad1836ecf12f6e87a7203e4c"
# Results that were wrong in a release. A pattern matches "<file name>: <column or key>".
# It excuses other values, never a missing name; under --inference published, only if it says so.
CORRECTED_SINCE_SECOND = {
    r"(published_.*)?distatis_roipairs.tsv: p": "ROIs differed where only their precision did.",
    r"distatis_pairs.tsv: p|distatis_summary.json: (PairTest|N?SignFlips)$": (
        "Too few participants could never be significant, and a small ROI hid a large one."
    ),
}
CORRECTED_SINCE_FIRST = CORRECTED_SINCE_SECOND | {
    r"bada_summary.json: RSquaredP$": "The test of R² was needlessly strict.",
    r"published_desc-mubada_summary.json: RSquaredP$": "The same; MUBADA has no published one.",
    r"desc-bada_(partial|subtable)scores.tsv: dim": "Fitted ones made noise look like the signal.",
    r"distatis_(null.tsv: mean_rv|(reliability|rois|rv).tsv: p(_fwe)?)$": (
        "Plain relabelling fired on noise where a condition is rare."
    ),
    r"llda_(directions|null|participants|roc|rois).tsv|llda_summary.json: (Objective|Statistic|P)$"
    r"|llda_stat-weight": "LLDA's input was t maps, which differ when numbers of trials do.",
    r"published_desc-llda_(elimination.tsv|roc.tsv: true|rois.tsv: (p|p_fwe|\w*kept|auc_lda)$"
    r"|summary.json: (P|Test|N?Permutations|KeptROIs)$)": (
        "A t test stood for the paper's bootstrap, and its LDA was fitted to all pooled."
    ),
    r"vmf_(individuals|matches|models|null).tsv|vmf_summary.json: Null(Mean|Beta)"
    r"|vmf_systems.tsv: (consistency|sig|p_)": "A nearly flat system took another's partner.",
    r"(published_.*)?summary.json: Settings.(covariates|distance|observations|noise_scaling)$"
    r"|vmf_summary.json: Settings.n_bootstraps$|mubada_summary.json: Settings.group_column$": (
        "Settings that a method does not read were recorded as if they applied, and defaults not."
    ),
}
CORRECTED = {FIRST: CORRECTED_SINCE_FIRST, SECOND: CORRECTED_SINCE_SECOND}
# These are sentences and provenance, of which only the key is promised.
PROSE = ("Warnings", "Caveats", "GeneratedBy")
each_kind = pytest.mark.parametrize("kind", program.PARTICIPANT)


@pytest.fixture(scope="module", params=[FIRST, SECOND], ids=["format 1", "format 2"])
def release(request):
    return request.param


@pytest.fixture(scope="module")
def folder(release, tmp_path_factory):
    """Holds the release's ``code``, its ``studies``, and what it wrote, in ``released``."""
    folder = tmp_path_factory.mktemp("release")
    command = ["git", "-c", f"safe.directory={ROOT}", "archive", release]
    done = shutil.which("git") and subprocess.run(command, cwd=ROOT, capture_output=True)
    if not done or done.returncode:
        report = pytest.fail if os.environ.get("CI") else pytest.skip
        report("git, or the history with the released commit, is absent")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (folder / "code" / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / "code" / member.name).write_bytes(archive.extractfile(member).read())
    environment = os.environ | {"PYTHONPATH": str(folder / "code")}
    command = [sys.executable, "-P", program.__file__, folder]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture(scope="module")
def released(folder):
    return pickle.loads((folder / "interface.pickle").read_bytes())


def copy_of_released(folder, kind, tmp_path):
    """As deep in ``folder`` as the original, so that its links lead to the study."""
    return shutil.copytree(folder / "released" / kind, folder / tmp_path.name / kind)


def agree(old, new):
    if isinstance(old, dict):
        return isinstance(new, dict) and all(k in new and agree(old[k], new[k]) for k in old)
    if isinstance(old, list | tuple):
        sized = isinstance(new, list | tuple | np.ndarray)
        return sized and len(old) == len(new) and all(map(agree, old, new))
    old, new = np.asarray(old), np.asarray(new)
    if old.shape != new.shape or not {old.dtype.kind, new.dtype.kind} <= set("fiub"):
        return old.tolist() == new.tolist()
    return np.allclose(new, old, rtol=1e-5, atol=1e-7, equal_nan=True)


def parts_of(path):
    """What a script would read from an output file, by column or key."""
    if path.suffix == ".tsv":
        frame = pd.read_csv(path, sep="\t", keep_default_na=False, na_values=["n/a"])
        return {name: [cell if cell == cell else np.nan for cell in frame[name]] for name in frame}
    if path.name.endswith(".nii.gz"):
        image = nib.load(path)
        return {"values": image.get_fdata(), "affine": image.affine}
    if path.suffix == ".npz" and not path.name.endswith("_arrays.npz"):  # whose keys are private
        return dict(np.load(path))
    if path.suffix != ".json" or path.name.endswith("_manifest.json"):
        return {}
    content = json.loads(path.read_text(encoding="utf-8"))
    if not path.name.endswith("_summary.json"):
        return dict.fromkeys(content)
    return dict(leaves(content | dict.fromkeys(content.keys() & PROSE)))


def leaves(content, prefix=""):
    for key, value in content.items():
        nested = isinstance(value, dict) and value
        yield from leaves(value, f"{prefix}{key}.") if nested else [(prefix + key, value)]


def is_corrected(release, item):
    patterns = [p for p in CORRECTED[release] if "published" in p or "published" not in item]
    return any(re.search(pattern, item) for pattern in patterns)


def broken_promises(release, old_folder, new_folder):
    """Each file, column and key that is gone, and each that has other values without a reason."""
    for name in sorted(contents(old_folder)):
        if "figures" in Path(name).parts or name.endswith(".html"):  # pages have their own test
            continue
        if not (new_folder / name).is_file():
            yield f"{name} is not written"
            continue
        old, new = parts_of(old_folder / name), parts_of(new_folder / name)
        if name.endswith("_findings.tsv"):
            yield from (f"{name}: {q} is gone" for q in {*old["question"]} - {*new["question"]})
            old = dict.fromkeys(old.keys() - new.keys())  # its numbers are those of other tables
        for key in old:
            item = f"{Path(name).name}: {key}"
            if key not in new:
                yield f"{item} is gone"
            elif not is_corrected(release, item) and not agree(old[key], new[key]):
                yield f"{item} differs"


def test_every_released_flag_parses_and_keeps_its_default(released, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a").write_text("verbose = false")  # as the value of --config-file
    today = {flag.name: flag for flag in all_flags()}
    assert len(released["flags"]) > 90
    for old in released["flags"]:
        flag = today[old["name"]]
        assert comparable(flag.default) == comparable(old["default"]), flag.name
        values = old["choices"] or old["bounds"] or [{int: 1, float: 0.5}.get(old["type"], "a")]
        for spelling, value in ((s, v) for s in old["spellings"] for v in values):
            words = [] if old["type"] is bool else [str(old["type"](value))]
            settings = parse_settings(["in", "out", "group", spelling, *words * (1 + old["many"])])
            parsed = settings.value_of(flag)
            assert (parsed[0] if flag.many else parsed) == old["type"](value), spelling
    settings = parse_settings(["in", "out", "group", "--atlas", "-v"])
    assert settings.participant.atlas == "" and settings.common.verbose


def test_the_commands_and_public_names_remain(folder, released):
    old, new = (tomllib.loads((p / "pyproject.toml").read_text()) for p in (folder / "code", ROOT))
    assert old["project"]["scripts"].keys() <= new["project"]["scripts"].keys()
    assert set(released["names"]) <= set(bids_mva.__all__)


def test_the_public_functions_and_methods_keep_their_parameters(released):
    today = program.describe_functions()
    for name, parameters in released["functions"].items():
        assert_still_callable(name, parameters, today[name])


def test_pickled_estimators_load_and_give_the_same_numbers(released):
    for name, old in released["estimators"].items():
        estimator, calls = pickle.loads(old["pickle"])
        for method, arguments in calls.items():
            assert agree(old["values"][method], getattr(estimator, method)(*arguments)), name


def assert_still_callable(name, old, new):
    by_position = [parameter for parameter in old if parameter[1] < parameter[1].VAR_POSITIONAL]
    assert new[: len(by_position)] == by_position, name
    assert all(parameter in new for parameter in old), name


def test_the_estimators_keep_their_interface_and_numbers(release, released):
    today = program.describe_estimators()
    for name, old in released["estimators"].items():
        new = today[name]
        for method, parameters in old["methods"].items():
            assert_still_callable(f"{name}.{method}", parameters, new["methods"][method])
        assert old["values"].keys() <= new["values"].keys(), name
        differing = [k for k, value in old["values"].items() if not agree(value, new["values"][k])]
        assert [k for k in differing if not is_corrected(release, f"{name}: {k}")] == []


@each_kind
def test_the_same_commands_write_the_same_files_columns_keys_and_numbers(
    release, folder, kind, without_pages
):
    output = folder / "today" / kind
    program.run_participants(folder / "studies", output, kind)
    for inference in program.INFERENCES:
        program.run_group(folder / "studies", output, kind, inference)
    broken = list(broken_promises(release, folder / "released" / kind, output))
    assert not broken, "\n".join(broken)


@each_kind
def test_released_results_open_and_report(folder, kind, tmp_path):
    output = copy_of_released(folder, kind, tmp_path)
    people, results = find_participants(output), find_results(output)
    assert len(results) == 2 * (4 if kind == "bold" else 1)
    for result in results:
        assert result.outdated(people) == []
        for name, path in result.manifest["Tables"].items():
            assert agree(parts_of(output / path), result.table(name).to_dict("list")), path
    pages = [output / f"{name}.html" for name in ("sub-01", "group", "group_analysis-published")]
    for page in pages:
        page.unlink(missing_ok=True)
    study = folder / "studies" / kind
    program.command(study, output, "participant", "--reports-only", "--participant-label", "01")
    program.command(study, output, "group", "--reports-only")
    assert not any("out of date" in page.read_text(encoding="utf-8") for page in pages)
    warns = "An earlier release made this comparison" in pages[1].read_text(encoding="utf-8")
    assert warns == (kind == "bold")


@each_kind
def test_released_fits_are_not_refitted_and_feed_the_group_level(
    release, folder, kind, tmp_path, without_pages, capsys
):
    output = copy_of_released(folder, kind, tmp_path)
    before = contents(output)
    program.run_participants(folder / "studies", output, kind)
    assert "will be fitted" not in capsys.readouterr().err and contents(output) == before
    program.run_group(folder / "studies", output, kind, "published")
    # It is the same analysis, and only a result that was corrected since is kept as a copy.
    reasons = re.findall(r"replaces another analysis: ([^,]*)", capsys.readouterr().err)
    assert set(reasons) == ({"its data differ"} if kind == "bold" else set())
    for copy in output.glob("derivatives/earlier/*"):
        assert contents(copy).items() <= before.items()
    broken = list(broken_promises(release, folder / "released" / kind, output))
    assert not broken, "\n".join(broken)


def test_the_comparison_notices_each_kind_of_break(release, folder, tmp_path):
    output = copy_of_released(folder, "images", tmp_path)
    stem = output / "group" / "desc-mubada"
    scores = pd.read_csv(f"{stem}_scores.tsv", sep="\t")
    scores = scores.assign(dim1=scores.dim1 * 1.001).drop(columns="dim2")
    scores.to_csv(f"{stem}_scores.tsv", sep="\t", index=False)
    Path(f"{stem}_scores.json").unlink()
    assert list(broken_promises(release, folder / "released" / "images", output)) == [
        "group/desc-mubada_scores.json is not written",
        "desc-mubada_scores.tsv: dim1 differs",
        "desc-mubada_scores.tsv: dim2 is gone",
    ]

"""A result with other content is never replaced without a copy, and advice works if followed."""

import shutil

import pandas as pd
import pytest

import bids_mva as mva
from bids_mva.simulation.design import Design
from bids_mva.simulation.template import add_template
from tests.studies import SMALL, Study, contents

DESIGN = Design(n_participants=3, n_runs=3, conditions=SMALL.conditions, blocks_per_condition=1)
QUICK = ["--n-permutations", "5", "--n-bootstraps", "10"]
SEARCHLIGHT = ["--methods", "searchlight", "--n-permutations", "5"]


@pytest.fixture(scope="module")
def fitted_once(tmp_path_factory):
    study = Study.simulate(tmp_path_factory.mktemp("fitted"), DESIGN)
    add_template(study.root, DESIGN, 0, study.root.parent / "atlas")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bids_mva.api.levels.write_participant_pages", lambda *_, **__: [])
        study.fit("--roi", "brain", subjects=())
    return study


@pytest.fixture
def fitted(fitted_once, tmp_path):
    shutil.copytree(fitted_once.output, tmp_path / "out")
    return fitted_once.copy_to(tmp_path)


def kept(study):
    return [contents(folder) for folder in study.output.glob("derivatives/earlier/*")]


def test_a_searchlight_without_its_transforms_keeps_the_group_maps(fitted, without_pages, capsys):
    fitted.group(*SEARCHLIGHT)
    maps = {
        n: c for n, c in contents(fitted.output).items() if n.startswith("group") and ".nii" in n
    }
    fitted.fmriprep.rename(fitted.root.parent / "elsewhere")
    fitted.group(*SEARCHLIGHT)
    (copy,) = kept(fitted)
    assert maps and maps.items() <= copy.items() and "it lacks" in capsys.readouterr().err


def write_table(path, sizes):
    pd.DataFrame({"condition": DESIGN.conditions, "size": sizes}).to_csv(path, index=False)


def write_model(path, sizes):
    distances = [[abs(a - b) for b in sizes] for a in sizes]
    pd.DataFrame(distances, columns=DESIGN.conditions).to_csv(path, index=False)


@pytest.mark.parametrize(
    ("flag", "write"), [("--condition-table", write_table), ("--distatis-models", write_model)]
)
def test_an_input_counts_by_its_content_and_not_its_path(
    fitted, without_pages, tmp_path, capsys, flag, write
):
    def analyse(path, sizes):
        path.parent.mkdir(exist_ok=True)
        write(path, sizes)
        fitted.group("--methods", "distatis", *QUICK, flag, path)
        return contents(fitted.output)["group/task-objects_desc-distatis_models.tsv"]

    first = analyse(tmp_path / "size.csv", [1, 2, 4])
    second = analyse(tmp_path / "size.csv", [2, 1, 4])
    assert f"{flag} has other content" in capsys.readouterr().err
    analyse(tmp_path / "size.csv", [4, 2, 1])
    tables = {copy["group/task-objects_desc-distatis_models.tsv"] for copy in kept(fitted)}
    assert tables == {first, second} and first != second
    analyse(tmp_path / "moved" / "size.csv", [4, 2, 1])
    assert len(kept(fitted)) == 2


def test_a_deleted_participant_hides_the_results_that_had_them_and_no_others(fitted, capsys):
    fitted.group(*SEARCHLIGHT)
    assert "sub-03" in (fitted.output / "group.html").read_text()
    for folder in (fitted.output, fitted.root, fitted.fmriprep):
        shutil.rmtree(folder / "sub-03")
    fitted.group("--methods", "decoding", "--n-permutations", "5")
    page = (fitted.output / "group.html").read_text()
    assert "sub-03" not in page and "--methods searchlight" in page and "be decoded" in page
    assert list(mva.load_results(fitted.output)) == ["decoding"]
    fitted.group(*SEARCHLIGHT)
    assert "is not shown" not in (fitted.output / "group.html").read_text()


def test_a_damaged_result_names_the_command_that_mends_it(fitted, capsys):
    flags = ["--methods", "decoding", "--task", "objects", "--analysis-label", "b"]
    fitted.group(*flags, "--n-permutations", "5")
    next(fitted.output.glob("group/*_rois.tsv")).unlink()
    fitted.group("--reports-only", expect=65)
    assert f"Run the group level with {' '.join(flags)} again" in capsys.readouterr().err
    fitted.group(*flags, "--n-permutations", "5")


@pytest.mark.parametrize("place", [0.0, 0.5, 0.999])
def test_damaged_arrays_are_fitted_again(fitted, without_pages, capsys, place):
    (path,) = fitted.output.glob("sub-01/func/*_arrays.npz")
    whole = path.read_bytes()
    start = int(place * (len(whole) - 64))
    path.write_bytes(whole[:start] + bytes(64) + whole[start + 64 :])
    fitted.fit("--roi", "brain")
    assert "are damaged" in capsys.readouterr().err and path.read_bytes() == whole


def test_the_advice_on_an_unreadable_manifest_works(fitted, capsys):
    fitted.fit("--reports-only")
    next(fitted.output.glob("sub-01/*_manifest.json")).write_text("{")
    fitted.group("--methods", "bada", *QUICK, expect=65)
    assert "their whole folder and their page" in capsys.readouterr().err
    for name in ("sub-01", "sub-01.html"):
        (fitted.output / name).rename(fitted.root.parent / name)
    fitted.fit("--roi", "brain")
    assert len(mva.load_study(fitted.output).participants) == 3


def test_ctrl_c_within_numba_stops_every_method(fitted, without_pages, monkeypatch, capsys):
    def interrupted(*_):
        raise SystemError("CPUDispatcher returned a result with an exception set") from (
            KeyboardInterrupt()
        )

    monkeypatch.setattr("bids_mva.group.vmf.run", interrupted)
    fitted.group("--methods", "vmf", "decoding", *QUICK, expect=130)
    assert "Interrupted" in capsys.readouterr().err and not list(fitted.output.glob("group/*.tsv"))

import json
import re
from importlib.resources import files

import numpy as np
import pytest
from nibabel import cifti2

from bids_mva.api.validation import find_validator, validator_errors
from bids_mva.cli.main import main
from bids_mva.derivatives.dataset import BIDSIGNORE
from bids_mva.simulation.design import Design
from tests.commands import run
from tests.imported_studies import as_cifti, as_gifti, as_volumes, imported, listed_study
from tests.studies import Study

QUICK = ["--n-permutations", "20", "--n-bootstraps", "20"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    design = Design(n_participants=3, n_runs=2, conditions=("car", "face", "house"))
    study = Study.simulate(tmp_path_factory.mktemp("finished"), design)
    study.rename("space-T1w", "space-T1w_res-2")
    study.fit("--roi", "VT", "PFC", "--contrast", "d=face-car", subjects=())
    study.group(*QUICK, "--methods", "bada", "--random-seed", "1")  # kept as an earlier result
    study.group(*QUICK, "--vmf-systems", "3")
    return study


def test_the_validator_finds_no_error_in_the_output(finished):
    assert validator_errors(find_validator(), finished.output) == []


def test_the_validator_finds_no_error_in_the_output_of_images(shared, tmp_path):
    run(shared / "data/pbr28-pet", tmp_path, "participant")
    run(shared / "data/pbr28-pet", tmp_path, "group", *QUICK)
    assert validator_errors(find_validator(), tmp_path) == []


def test_invalid_input_exits_with_16(study, capsys):
    words = [str(study.root), str(study.output), "participant", "--dry-run", "--nprocs", "1"]
    (study.root / "sub-01/func/notes.txt").write_text("stray")
    assert main(words) == 16
    assert "notes.txt" in capsys.readouterr().err
    assert main([*words, "--participant-label", "02"]) == 0


def test_only_names_that_bids_lacks_are_hidden():
    schema = json.loads((files("bidsschematools") / "data/schema.json").read_text(encoding="utf-8"))
    suffixes = {entry["value"] for entry in schema["objects"]["suffixes"].values()}
    hidden = {re.sub(r"^[*_/.]+|\..*$", "", line) for line in BIDSIGNORE}
    assert "mask" in suffixes and not hidden & {*suffixes, *schema["objects"]["datatypes"]}


def test_the_files_of_a_participant(finished):
    names = {
        path.name for path in (finished.output / "sub-01/func").iterdir() if path.suffix != ".json"
    }
    over_runs, by_run = (
        "sub-01_task-objects_space-T1w",
        "sub-01_task-objects_run-{}_space-T1w_res-2",
    )
    expected = {
        *(
            f"{by_run.format(run)}_contrast-{c}_stat-{s}_statmap.nii.gz"
            for run in "12"
            for c in ("car", "face", "house")
            for s in ("effect", "t")
        ),
        *(f"{by_run.format(run)}_design.tsv" for run in "12"),
        *(
            f"{over_runs}_res-2_contrast-{c}_stat-{s}_statmap.nii.gz"
            for c in ("car", "face", "house", "d")
            for s in ("effect", "variance", "t")
        ),
        *(
            f"{over_runs}_res-2_{end}"
            for end in (
                "contrast-omnibus_stat-F_statmap.nii.gz",
                "label-VT_mask.nii.gz",
                "label-PFC_mask.nii.gz",
                "arrays.npz",
            )
        ),
        *(f"{over_runs}_seg-{end}" for end in ("rois_res-2_dseg.nii.gz", "rois_res-2_dseg.tsv")),
    }
    assert {name for name in names if not re.search("bada|llda|vmf|decoding", name)} == expected
    assert f"{over_runs}_seg-vmf_scale-3_res-2_dseg.nii.gz" in names


def test_every_file_has_a_sidecar_whose_sources_exist(finished):
    output = finished.output
    links = json.loads((output / "dataset_description.json").read_text())["DatasetLinks"]
    data = [
        p for p in output.glob("[sg]*/**/*.*") if p.suffix != ".json" and "figures" not in p.parts
    ]
    assert len(data) > 100
    for path in data:
        sidecar = json.loads(path.with_name(path.name.split(".")[0] + ".json").read_text())
        assert sidecar["Description"] and sidecar["Sources"], path
        for uri in sidecar["Sources"]:
            _, dataset, relative = uri.split(":")
            assert (output / links[dataset] if dataset else output).joinpath(relative).is_file(), (
                uri
            )


CORTEX = cifti2.BrainModelAxis.from_surface(np.arange(240), 240, "CortexLeft")
FORMATS = {
    "volumes": (as_volumes((8, 6, 5), np.eye(4)), "T1w", "seg-rois_dseg.nii.gz"),
    "surfaces": (as_gifti, "fsnative", "hemi-L_space-fsnative_seg-rois_dseg.label.gii"),
    "CIFTI": (as_cifti(CORTEX), "fsLR:den-91k", "seg-rois_den-91k_dseg.dlabel.nii"),
}


@pytest.mark.parametrize(
    ("kind", "task"), [("volumes", ()), ("surfaces", ("--task", "a")), ("CIFTI", ("--task", "a"))]
)
def test_the_validator_accepts_each_format_under_its_released_names(
    tmp_path, without_pages, kind, task
):
    save, space, released_name = FORMATS[kind]
    study = listed_study(tmp_path, save, 240, n_participants=2)
    imported(study, *task, space=space, subjects=())
    study.group(*QUICK, "--methods", "bada", "vmf", "--vmf-systems", "2")
    assert validator_errors(find_validator(), study.output) == []
    assert len(list(study.output.glob(f"sub-01/func/*_{released_name}"))) == 1


def test_segmentations_that_bids_allows_are_not_hidden(finished):
    assert (finished.output / ".bidsignore").read_text().split() == list(BIDSIGNORE)

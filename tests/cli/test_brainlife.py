import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bids_mva.cli.brainlife import main
from bids_mva.derivatives.manifest import find_participants
from tests.commands import summary
from tests.imported_studies import labels_of
from tests.inputs.warps import resampled, write_atlas, write_composite
from tests.studies import betas

ROOT = Path(__file__).parents[2]
MNI = "MNI152NLin2009cAsym"
GROUP = {"level": "group", "methods": "bada", "n-permutations": 20, "n_bootstraps": 20}


def add_dataset(config, folder, input_id, meta, files):
    """Lay out one dataset beside the job's folder, and list it as brainlife does."""
    task_id, subdir = "5f0e", f"6a{len(list(folder.glob('5f0e/*'))):02d}"
    (folder / task_id / subdir).mkdir(parents=True)
    for key, (name, source) in files.items():
        shutil.copyfile(source, folder / task_id / subdir / name)
        config.setdefault(key, []).append(f"../{task_id}/{subdir}/{name}")
    entry = {"id": input_id, "task_id": task_id, "subdir": subdir, "keys": list(files)}
    config["_inputs"].append(entry | {"meta": meta, "tags": [], "datatype_tags": []})


def config_of(study, folder, subjects):
    config = {"_app": "5e", "_tid": 1, "_inputs": [], "_outputs": [{"id": "output"}]}
    config |= {"nprocs": 1, "roi": "VT", "smoothing-fwhm": None, "verbose": False, "space": ""}
    labels = folder / "label.json"
    labels.write_text(json.dumps([{"voxel_value": 1, "name": "VT", "label": "1"}]))
    for subject in subjects:
        for run in (1, 2):
            meta = {"subject": subject, "task": "objects", "run": f"0{run}"}
            sidecar = json.loads(study.file(f"run-{run}_*bold.json", subject).read_text())
            bold = {
                "bold": ("bold.nii.gz", study.file(f"run-{run}_*bold.nii.gz", subject)),
                "events": ("events.tsv", study.file(f"run-{run}_events.tsv", subject)),
            }
            add_dataset(config, folder, "fmri", meta | sidecar | {"space": "T1w"}, bold)
            mask = {"mask": ("mask.nii.gz", study.file(f"run-{run}_*mask.nii.gz", subject))}
            add_dataset(config, folder, "mask", meta | {"space": "T1w"}, mask)
            table = study.file(f"run-{run}_*timeseries.tsv", subject)
            add_dataset(
                config, folder, "confounds", meta, {"regressors": ("regressors.tsv", table)}
            )
        atlas = study.file("dseg.nii.gz", subject)
        files = {"parc": ("parc.nii.gz", atlas), "label": ("label.json", labels)}
        add_dataset(config, folder, "parc", {"subject": subject, "space": "T1w"}, files)
    config["regressors"].reverse()  # The order of a list must not matter.
    return config


@pytest.fixture
def job(tmp_path, monkeypatch):
    """Runs a config in a folder of its own, and returns the messages of product.json."""

    def run(config, name="job", expect=0):
        (tmp_path / name).mkdir(exist_ok=True)
        monkeypatch.chdir(tmp_path / name)
        Path("config.json").write_text(json.dumps(config))
        assert main([]) == expect
        return json.loads(Path("product.json").read_text())["brainlife"]

    return run


def test_a_config_runs_to_a_report_through_main(pristine, clean, tmp_path):
    folder = tmp_path / "job"
    folder.mkdir()
    config = config_of(pristine, tmp_path, ("01", "02")) | GROUP
    (folder / "config.json").write_text(json.dumps(config))
    (folder / "bids-mva.sif").touch()
    # Stands in for `singularity exec -e IMAGE COMMAND`.
    (tmp_path / "singularity").write_text('#!/bin/sh\nshift 3\nexec "$@"\n')
    (tmp_path / "singularity").chmod(0o755)
    path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.defpath])
    subprocess.run([ROOT / "main"], cwd=folder, env=os.environ | {"PATH": path}, check=True)
    first, *_ = json.loads((folder / "product.json").read_text())["brainlife"]
    assert first == {"type": "success", "msg": "Finished. Open output/group.html."}
    assert "<svg" in (page := (folder / "output/group.html").read_text()) or "<img" in page
    staged = find_participants(folder / "output")[0].open()
    np.testing.assert_array_equal(betas(staged), betas(clean))


def test_main_says_how_to_name_the_image(tmp_path):
    done = subprocess.run([ROOT / "main"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 66 and "BIDS_MVA_IMAGE" in done.stderr


def test_a_group_job_joins_the_jobs_of_participants(pristine, tmp_path, job, without_pages):
    job(config_of(pristine, tmp_path, ("01", "02")) | GROUP, "together")
    for subject in ("01", "02"):
        job(config_of(pristine, tmp_path, (subject,)), subject)
    joined = {"results": ["../02/output", "../01/output"], "nprocs": 1, **GROUP}
    job(joined, "group")
    job(joined, "group")  # brainlife reruns a job in the same folder.
    found, expected = (summary(tmp_path / n / "output", "bada") for n in ("group", "together"))
    for key in ("Eigenvalues", "RSquaredP", "CrossValidatedAccuracy"):
        assert found[key] == expected[key]
    twice = job(joined | {"results": ["../01/output", "../together/output"]}, "twice", expect=65)
    assert "sub-01 is in both" in twice[0]["msg"]


def change_meta(config, input_id, **changes):
    for entry in config["_inputs"]:
        if entry["id"] == input_id:
            entry["meta"] |= changes


@pytest.mark.parametrize(
    ("spoil", "code", "message"),
    [
        (lambda c: c.update(level="session"), 17, "'participant' or 'group'"),
        (lambda c: c.pop("bold"), 64, "either 'bold'"),
        (lambda c: c.update({"n-permutation": 5}), 64, "Did you mean --n-permutations?"),
        (lambda c: c.update(roi="'VT"), 64, "No closing quotation"),
        (lambda c: c.update(events=[1]), 64, "a list of paths"),
        (lambda c: c.pop("_inputs"), 65, "does not say whose"),
        (lambda c: change_meta(c, "fmri", subject=None), 65, "name no subject"),
        (lambda c: change_meta(c, "confounds", run="7"), 65, "0 of the 'regressors' inputs fit"),
        (lambda c: change_meta(c, "fmri", run="1"), 65, "would both be"),
        (lambda c: c["_inputs"][0]["meta"].update(subject="0_1"), 65, "all get the label '01'"),
        (lambda c: c["_inputs"][0]["meta"].update(task="obj ects"), 65, "The tasks "),
        (lambda c: c["bold"].__setitem__(0, c["bold"][0] + "x"), 66, "is not a file"),
    ],
)
def test_a_wrong_config_is_explained_in_the_product(pristine, tmp_path, job, spoil, code, message):
    config = config_of(pristine, tmp_path, ("01",))
    spoil(config)
    (entry,) = job(config, expect=code)
    assert entry["type"] == "error" and message in entry["msg"]


def test_raw_runs_do_not_pass_for_preprocessed(pristine, tmp_path, job):
    config = config_of(pristine, tmp_path, ("01",))
    for input_id in ("fmri", "mask", "parc"):
        change_meta(config, input_id, space=None)
    assert "not marked as preprocessed" in job(config, expect=18)[0]["msg"]


def test_the_sidecar_of_the_confounds_comes_with_them(pristine, tmp_path, job, without_pages):
    config = config_of(pristine, tmp_path, ("01",)) | {"dry-run": True}
    (tmp_path / config["regressors"][0].removeprefix("../")).with_suffix(".json").write_text("{}")
    job(config)
    assert [path.name for path in Path("staged-bids").rglob("*timeseries.json")] == [
        "sub-01_task-objects_run-2_desc-confounds_timeseries.json"
    ]


def tag(config, input_id, *tags):
    change_meta(config, input_id, space=None)
    for entry in config["_inputs"]:
        if entry["id"] == input_id:
            entry["tags"] = list(tags)


@pytest.mark.parametrize(
    ("bold", "parc", "outcome"),
    [
        (["space-T1w"], [], "T1w"),
        (["space-MNI152NLin6Asym:res-2"], ["space-MNI152NLin6Asym"], "MNI152NLin6Asym"),
        (["preprocessed", "space-MNI152NLin6Asym"], [], "is in the space T1w, and"),
        (["space-Kids:cohort-1"], ["space-Kids:cohort-2"], "is in the space Kids+2, and"),
        (["preprocessed"], [], "is unknown"),
        (["space-T1w", "space-MNI152NLin6Asym"], [], "name the spaces"),
    ],
)
def test_the_space_may_be_a_tag(pristine, tmp_path, job, without_pages, bold, parc, outcome):
    config = config_of(pristine, tmp_path, ("01",))
    for input_id, tags in {"fmri": bold, "mask": [], "parc": parc}.items():
        tag(config, input_id, *tags)
    if " " in outcome:
        assert outcome in job(config, expect=65)[0]["msg"]
    else:
        job(config)
        assert find_participants(Path("output"))[0].manifest["Space"] == outcome


@pytest.mark.parametrize(("of_runs", "of_atlas"), [(MNI, "T1w"), ("T1w", MNI)])
def test_fmripreps_transforms_carry_a_parcellation(study, tmp_path, job, of_runs, of_atlas):
    write_atlas(study.file("dseg.nii.gz"))
    config = config_of(study, tmp_path, ("01",)) | {"roi": None}
    for input_id, space in {"fmri": of_runs, "mask": of_runs, "parc": of_atlas}.items():
        change_meta(config, input_id, space=space)
    assert "inverse-warp" in job(config, "without", expect=65)[0]["msg"]
    paths = {key: tmp_path / f"{key}.h5" for key in ("warp", "inverse-warp")}
    transforms = {key: write_composite(path, seed=len(key)) for key, path in paths.items()}
    meta = {"subject": "01", "space": None if of_runs == MNI else MNI}
    add_dataset(config, tmp_path, "xfm", meta, {k: (path.name, path) for k, path in paths.items()})
    job(config)
    participant, mask = (
        find_participants(tmp_path / "job/output")[0].open(),
        study.file("run-1*mask.nii.gz"),
    )
    expected = resampled(
        study.file("dseg.nii.gz"), mask, transforms["warp" if of_runs == MNI else "inverse-warp"]
    )
    found = labels_of(participant, lambda name: 1 if name == "VT" else int(name))
    np.testing.assert_array_equal(found[participant.positions()], expected[participant.positions()])

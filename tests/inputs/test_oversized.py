"""Input that would take gigabytes is refused by name, in a process that cannot have 2 GB."""

import json
import os
import resource
import subprocess
import sys

import h5py
import numpy as np
import pytest

from tests.inputs.warps import write_atlas, write_composite

CAP_BYTES = 2_000_000_000
SECONDS_UNTIL_HUNG = 120
MNI = "MNI152NLin2009cAsym"


def refusal(study, level, *flags):
    command = [sys.executable, "-c", "import sys, bids_mva.cli.main as m; sys.exit(m.main())"]
    command += [study.root, study.output, level, "--nprocs", "1", "--skip-bids-validation", *flags]
    done = subprocess.run(
        command,
        capture_output=True,
        text=True,
        timeout=SECONDS_UNTIL_HUNG,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES)),
    )
    assert done.returncode == 65 and "Traceback" not in done.stderr, done.stderr[-2000:]
    return done.stderr


def model_as_text(path, size=7000):
    path.write_text("\t".join(f"c{n}" for n in range(size)) + ("\n" + "\t".join("1" * size)) * size)


def model_as_array(path):
    np.lib.format.open_memmap(path, "w+", float, (20_000, 20_000))  # which takes no room on disk


@pytest.mark.parametrize(("name", "save"), [("m.tsv", model_as_text), ("m.npy", model_as_array)])
def test_a_model(study, tmp_path, name, save):
    study.fit("--roi", "VT", subjects=())
    save(tmp_path / name)
    message = refusal(study, "group", "--methods", "distatis", "--distatis-models", tmp_path / name)
    assert name in message and "the limit is" in message
    (tmp_path / name).unlink()


def test_a_table_of_50000_columns(study):
    columns = "".join(f"\tx{number}" for number in range(50_000))
    (study.root / "participants.tsv").write_text(f"participant_id{columns}\nsub-01{columns}\n")
    assert "participants.tsv has 50,001 columns, and the limit is" in refusal(study, "participant")


@pytest.mark.parametrize("side", [2000, 400])
def test_a_small_transform_that_declares_a_huge_field(study, tmp_path, side):
    path = study.fmriprep / f"sub-01/anat/sub-01_from-{MNI}_to-T1w_mode-image_xfm.h5"
    write_composite(path, shape=(2, 2, 2))
    with h5py.File(path, "a") as file:
        field = file["TransformGroup/2"]
        field["TransformFixedParameters"][:3] = side
        del field["TransformParameters"]
        field.create_dataset("TransformParameters", (3 * side**3,), float, chunks=(1000,))
    atlas = write_atlas(tmp_path / f"tpl-{MNI}_dseg.nii.gz")
    message = refusal(study, "participant", "--atlas", atlas, "--participant-label", "01")
    assert path.name in message and ("limit is" if side == 2000 else "too small") in message


def nested(depth):
    return json.loads("[" * depth + "]" * depth)


@pytest.mark.parametrize(
    "entries",
    [
        {"Description": nested(600)},
        {"Formula": " + ".join(f"x{n}" for n in range(3000))},
        {"Formula": " * ".join(f"x{n}" for n in range(22))},
        {"Formula": "(" + " + ".join(f"x{n}" for n in range(22)) + ") ** 9"},
    ],
    ids=["nested", "3000 terms", "22 crossed", "a power"],
)
def test_a_stats_model(study, tmp_path, entries):
    model = {"X": ["trial_type.face"], "HRF": {"Variables": ["trial_type.face"]}, **entries}
    path = tmp_path / "model_smdl.json"
    path.write_text(json.dumps({"Nodes": [{"Level": "Run", "Model": model}]}))
    message = refusal(study, "participant", "--stats-model", path)
    assert path.name in message and "limit" in message

"""The commands of the docs, on ds000105's real events and the real names of its derivatives.

As in a clone, the files are links to nothing until the example fetches them. They then hold random
values.
"""

import json
import shlex
import shutil
import subprocess

import numpy as np
import pandas as pd

from bids_mva.derivatives.manifest import find_participants
from bids_mva.inputs.confounds import MOTION
from tests.commands import run, summary
from tests.platforms.commands import example
from tests.studies import save_image

REGIONS = {
    2: "Left-Cerebral-White-Matter",
    1007: "ctx-lh-fusiform",
    1016: "ctx-lh-parahippocampal",
    2009: "ctx-rh-inferiortemporal",
}
UNUSED = ("sub-[3-6]", "*_run-[4-9]_*", "*_run-0[4-9]_*", "*_run-1?_*")


def clone(shared, folder):
    for line in (shared / "data/fragments/names/ds000105-fmriprep.txt").read_text().splitlines():
        name, kind = line.split("\t")
        for path in {folder / name, folder / name.replace("sub-1", "sub-2")}:
            if not any(map(path.match, UNUSED)):
                path.parent.mkdir(parents=True, exist_ok=True)
                path.symlink_to("annex/absent") if kind == "link" else fetch(path, shared)


def fetch(path, shared):
    rng, labels = (
        np.random.default_rng(list(path.name.encode())),
        np.resize(list(REGIONS), (4, 4, 4)),
    )
    path.unlink(missing_ok=True)
    if path.name == "dataset_description.json":
        shutil.copyfile(shared / "data/layouts/ds000001-fmriprep" / path.name, path)
    elif path.name.endswith("dseg.tsv"):
        pd.DataFrame(REGIONS.items(), columns=["index", "name"]).to_csv(path, sep="\t", index=False)
    elif path.suffix == ".tsv":
        motion = pd.DataFrame(rng.normal(0, 0.01, (121, 6)), columns=MOTION)
        motion.to_csv(path, sep="\t", index=False)
    elif path.suffix == ".json":
        path.write_text(json.dumps({"RepetitionTime": 2.5} if "bold" in path.name else {}))
    else:
        images = {"bold": rng.normal(1000, 10, (4, 4, 4, 121)), "mask": labels > 0, "dseg": labels}
        save_image(path, images[path.name.removesuffix(".nii.gz").rpartition("_")[2]], np.eye(4))


def test_the_example_runs_as_written(shared, tmp_path, monkeypatch, without_pages):
    unused = shutil.ignore_patterns(*UNUSED)
    shutil.copytree(shared / "data/layouts/ds000105", tmp_path / "ds000105", ignore=unused)
    clone(shared, fmriprep := tmp_path / "ds000105-fmriprep")
    commands = example("platforms.md", "datalad get").replace("\\\n", "").splitlines()
    (patterns,) = (line.removeprefix("datalad get") for line in commands if " get " in line)
    listed = subprocess.check_output(["bash", "-c", f"echo {patterns}"], cwd=fmriprep, text=True)
    assert "*" not in listed  # which is what remains of a pattern that matches nothing
    for name in listed.split():
        fetch(fmriprep / name, shared)
    monkeypatch.chdir(tmp_path)
    for line in example("platforms.md", "results group").replace("\\\n", "").splitlines():
        run(*shlex.split(line)[1:], "--n-permutations", "20", "--n-bootstraps", "20")
    results = tmp_path / "results"
    first, _ = (saved.open() for saved in find_participants(results))
    assert first.rois == ("VT",) and len(first.conditions) == 8
    assert len(summary(results, "bada")["Eigenvalues"]) == 7

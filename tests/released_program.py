"""A program written against the first release. tests/test_promises.py runs it on every version.

As a script, it runs under a release: it simulates the studies, and saves all that it gets.
"""

import inspect
import pickle
import sys
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import nibabel as nib
import numpy as np
from scipy.spatial.distance import pdist, squareform

import bids_mva
from bids_mva.cli.main import main

SHARED = ["--nprocs", "1", "--skip-bids-validation"]
DRAWS = ["--n-permutations", "39", "--n-bootstraps", "20"]
PARTICIPANT = {"bold": ["--roi", "VT", "PFC", "--contrast", "d=face-car"], "images": []}
GROUP = {
    "bold": [
        *("--methods", "bada", "distatis", "vmf", "llda"),
        *("--vmf-systems", "3", "--vmf-starts", "2", "--vmf-min-voxels", "40"),
        *("--llda-conditions", "car", "face", "--llda-voxels", "5", "--llda-vectors", "20"),
    ],
    "images": ["--methods", "mubada"],
}
INFERENCES = {"calibrated": [], "published": ["--analysis-label", "published"]}


def command(*words):
    assert main([*map(str, words), *SHARED]) == 0, words


def run_participants(studies, output, kind):
    command(studies / kind, output, "participant", *PARTICIPANT[kind])


def run_group(studies, output, kind, inference):
    flags = [*GROUP[kind], *DRAWS, "--inference", inference, *INFERENCES[inference]]
    command(studies / kind, output, "group", *flags)


def describe_estimators():
    """Each estimator's parameters and methods, and all that it holds and returns once fitted."""
    rng = np.random.default_rng(0)
    conditions, runs = np.tile(["a", "b", "c", "d"], 6), np.repeat(np.arange(6), 4)
    X = rng.normal(size=(24, 30)) + np.tile(rng.normal(size=(4, 30)), (6, 1))
    D = [squareform(pdist(X[runs == run], "sqeuclidean")) for run in range(6)]
    profiles = X.T[:, :4] / np.linalg.norm(X.T[:, :4], axis=1, keepdims=True)
    draws = {"n_permutations": 19, "n_bootstraps": 20, "random_state": 0}
    bada = bids_mva.BADA(table_norm="mfa", leave_out="group", **draws)
    bada.fit(X, conditions, tables=np.repeat([1, 2], 15), groups=runs)
    distatis = bids_mva.DISTATIS().fit(D)
    llda = bids_mva.LLDA().fit(X[:, :3], conditions < "c", clusters=runs // 3)
    mixture = bids_mva.VonMisesFisherMixture(2, n_init=2, random_state=0).fit(profiles)
    calls = [
        (bada, {"transform": [X], "partial_transform": [X], "predict": [X]}),
        (
            distatis,
            {"transform": [D], "transform_matrices": [D], "bootstrap_scores": [[runs[::4]]]},
        ),
        (llda, {"transform": [X[:, :3], runs // 3]}),
        (mixture, {name: [profiles] for name in ("predict", "predict_proba", "score_samples")}),
    ]
    return {type(estimator).__name__: _describe(estimator, own) for estimator, own in calls}


def describe_functions():
    """The parameters of each public function, and of each public class's public methods."""
    found = {}
    for name in bids_mva.__all__:
        public = getattr(bids_mva, name)
        members = vars(public) if inspect.isclass(public) else {}
        named = {f"{name}.{key}": getattr(public, key) for key in members if key[0] != "_"}
        found |= {
            key: _parameters(f)
            for key, f in {name: public, **named}.items()
            if inspect.isroutine(f)
        }
    return found


def _parameters(function):
    return [(p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()]


def _describe(estimator, calls):
    def is_ours(member):
        return inspect.isfunction(member) and member.__module__.startswith("bids_mva")

    methods = inspect.getmembers(type(estimator), is_ours)
    fitted = [name for name in dir(estimator) if name.endswith("_") and name[0] != "_"]
    return {
        "methods": {
            name: _parameters(f) for name, f in methods if name == "__init__" or name[0] != "_"
        },
        "pickle": pickle.dumps((estimator, calls)),
        "values": {name: getattr(estimator, name) for name in fitted}
        | {name: getattr(estimator, name)(*arguments) for name, arguments in calls.items()},
    }


def _simulate(studies):
    from bids_mva.simulation.dataset import write_study
    from bids_mva.simulation.design import Design

    design = Design(4, 3, ("car", "face", "house", "tool"), effect=0.3)
    write_study(studies / "bold", design, seed=0)
    rng, rows = np.random.default_rng(0), ["participant_id\tgroup"]
    patterns = rng.normal(size=(3, 5, 5, 4))
    for number in range(12):
        person = f"sub-{number + 1:02}"
        scan = 10 + 0.4 * patterns[number % 3] + rng.normal(size=patterns.shape[1:])
        path = studies / "images" / person / "pet" / f"{person}_space-MNI152Lin_mimap.nii.gz"
        path.parent.mkdir(parents=True)
        nib.save(nib.Nifti1Image(scan.astype(np.float32), np.eye(4)), path)
        rows.append(f"{person}\t{'ABC'[number % 3]}")
    (studies / "images" / "participants.tsv").write_text("\n".join(rows) + "\n")


def _is_first():
    return not hasattr(bids_mva, "analyze")


def _analyse(studies, output, kind):
    """Pages are slow to draw, so only one participant's and the quickest group's are."""
    levels = "bids_mva.cli.levels" if _is_first() else "bids_mva.api.levels"
    with patch(f"{levels}.write_participant_pages"):
        run_participants(studies, output, kind)
    command(studies / kind, output, "participant", "--reports-only", "--participant-label", "01")
    with patch(f"{levels}.write_group_pages", return_value=[]):
        for inference in INFERENCES:
            run_group(studies, output, kind, inference)
    if kind == "images":
        command(studies / kind, output, "group", "--reports-only")


def _describe_flags():
    all_flags = import_module(
        "bids_mva.cli.flags" if _is_first() else "bids_mva.settings"
    ).all_flags

    return [
        {
            **{key: getattr(flag, key) for key in ("name", "spellings", "type", "many", "choices")},
            "default": flag.default,
            "bounds": [b for b in (flag.info.minimum, flag.info.maximum) if b is not None],
        }
        for flag in all_flags()
    ]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    assert Path(bids_mva.__file__).is_relative_to(folder), "This is not the release."
    _simulate(folder / "studies")
    for kind in PARTICIPANT:
        _analyse(folder / "studies", folder / "released" / kind, kind)
    found = {
        "names": bids_mva.__all__,
        "flags": _describe_flags(),
        "functions": describe_functions(),
        "estimators": describe_estimators(),
    }
    (folder / "interface.pickle").write_bytes(pickle.dumps(found))

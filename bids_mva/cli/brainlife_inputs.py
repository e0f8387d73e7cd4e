"""Lays brainlife's inputs out as BIDS. They are matched by their metadata, never by their order."""

import json
import re
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bids_mva.derivatives.dataset import (
    add_dataset_links,
    check_output_folder,
    prepare_output_folder,
)
from bids_mva.derivatives.manifest import find_participants
from bids_mva.derivatives.names import file_stem, participant_folder
from bids_mva.errors import DataError, MissingInputError, OutputError, UsageError, listing
from bids_mva.inputs.label_tables import read_label_table
from bids_mva.inputs.spaces import OWN_SPACES, same_space, typed_space

_MARKER = ".bids-mva-staged"
_ENTITIES = {"subject": "sub", "session": "ses", "task": "task", "acq": "acq", "run": "run"}

# None stands for the template.
_TRANSFORMS = {
    "warp": {"from": "T1w", "to": None},
    "inverse-warp": {"from": None, "to": "T1w"},
    "inverse_warp": {"from": None, "to": "T1w"},
}


@dataclass(frozen=True)
class _Input:
    """One file of a brainlife dataset, with the dataset's metadata."""

    path: Path
    meta: Mapping[str, Any]
    tags: tuple[str, ...]

    @property
    def entities(self) -> dict[str, str]:
        tagged = dict(tag.partition("-")[::2] for tag in self.tags)
        values = {key: self.meta.get(name, tagged.get(key)) for name, key in _ENTITIES.items()}
        labels = {key: _label(key, value) for key, value in values.items() if value is not None}
        if not labels.get("sub"):
            raise DataError(f"The metadata of {self.path} name no subject. Add it on brainlife.")
        return {key: label for key, label in labels.items() if label}

    @property
    def space(self) -> dict[str, str]:
        space = self.full_space.partition("+")[0]
        return {"space": _label("space", space)} if space else {}

    @property
    def full_space(self) -> str:
        """With any cohort; empty if unknown. brainlife's fMRIPrep app gives it only as a tag."""
        given = [tag for tag in self.tags if tag.startswith("space-")]
        given += [str(self.meta.get("space") or "")]
        spaces = sorted({typed_space(text) for text in given if text.removeprefix("space-")})
        if not all(same_space(spaces[-1], space) for space in spaces):
            raise DataError(
                f"The tags and metadata of {self.path} name the spaces {listing(spaces)}. Remove "
                "the wrong one on brainlife."
            )
        return spaces[-1] if spaces else ""

    @property
    def is_preprocessed(self) -> bool:
        """Raw runs have the same datatype, and must not pass for preprocessed ones."""
        return bool(self.space) or "preprocessed" in self.tags


def stage_study(config: Mapping[str, Any], root: Path) -> None:
    """Make ``root`` anew, from links to the inputs."""
    if root.exists():
        if not (root / _MARKER).exists():
            raise OutputError(f"{root} exists, and is not from an earlier run. Move it away.")
        shutil.rmtree(root)
    root.mkdir()
    (root / _MARKER).touch()
    for table in _paths(config, "participants"):
        _link(table, root / "participants.tsv")
    runs = _inputs(config, "bold")
    _check_labels(runs)
    companions = {key: _inputs(config, key) for key in ("events", "regressors", "mask")}
    for bold in runs:
        _stage_run(
            root, bold, {key: _of_run(bold, key, found) for key, found in companions.items()}
        )
    transforms = [(key, file) for key in _TRANSFORMS for file in _inputs(config, key)]
    for key, transform in transforms:
        _stage_transform(root, key, transform, runs)
    names, carried = _inputs(config, "label"), {file.entities["sub"] for _, file in transforms}
    for atlas in _inputs(config, "parc"):
        _check_space(atlas, _runs_of(atlas, runs), atlas.entities["sub"] in carried)
        entities = {"sub": atlas.entities["sub"], **atlas.space, "seg": "parc"}
        stem = root / participant_folder(entities, "anat") / file_stem(entities, "dseg")
        _link(atlas.path, Path(f"{stem}.nii.gz"))
        for own in (own for own in names if own.path.parent == atlas.path.parent):
            _write_region_names(own.path, Path(f"{stem}.tsv"))


def gather_results(config: Mapping[str, Any], output_dir: Path) -> None:
    """Copy the outputs of participant jobs into one folder, where the group level adds its maps."""
    check_output_folder(output_dir, [])
    prepare_output_folder(output_dir)
    origins: dict[str, Path] = {}
    for folder in _paths(config, "results"):
        people = find_participants(folder)
        if not people:
            raise MissingInputError(f"'results': {folder} is not the output of a participant job.")
        for person in people:
            if origins.setdefault(person.path.name, folder) != folder:
                raise DataError(
                    f"{person.id} is in both {origins[person.path.name]} and {folder}. Choose one; "
                    "all of a participant's runs belong in one job."
                )
            add_dataset_links(output_dir, person.manifest["DatasetLinks"])
        for source in (*folder.glob("sub-*.html"), *folder.glob("sub-*/**/*")):
            if source.is_file():
                target = output_dir / source.relative_to(folder)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, target)  # without its mode: inputs are read-only


def _stage_run(root: Path, bold: _Input, companions: Mapping[str, Path | None]) -> None:
    run = bold.entities
    folder = root / participant_folder(run, "func")
    described = {"desc": "preproc"} if bold.is_preprocessed else {}
    stem = folder / file_stem(run | bold.space | described, "bold")
    _link(bold.path, Path(f"{stem}.nii.gz"))
    Path(f"{stem}.json").write_text(json.dumps(bold.meta), encoding="utf-8")
    names = {
        "events": file_stem(run, "events") + ".tsv",
        "regressors": file_stem(run | {"desc": "confounds"}, "timeseries") + ".tsv",
        "mask": file_stem(run | bold.space | {"desc": "brain"}, "mask") + ".nii.gz",
    }
    for key, source in companions.items():
        if source is not None:
            _link(source, folder / names[key])
    # Only this says which mask each CompCor component is of.
    if (table := companions["regressors"]) and table.with_suffix(".json").is_file():
        _link(table.with_suffix(".json"), (folder / names["regressors"]).with_suffix(".json"))


def _runs_of(file: _Input, runs: Sequence[_Input]) -> list[_Input]:
    return [run for run in runs if run.entities["sub"] == file.entities["sub"]]


def _stage_transform(root: Path, key: str, transform: _Input, runs: Sequence[_Input]) -> None:
    """brainlife's fMRIPrep app does not tag its transforms. They lead to the space of its runs."""
    spaces = [file.full_space for file in (transform, *_runs_of(transform, runs))]
    templates = [space for space in dict.fromkeys(spaces) if space and space not in OWN_SPACES]
    if not templates or (len(templates) > 1 and templates[0] != transform.full_space):
        raise DataError(
            f"The template of {transform.path} is unknown. On brainlife, give it a tag such as "
            "space-MNI152NLin2009cAsym."
        )
    ends = {key: end or templates[0].partition("+")[0] for key, end in _TRANSFORMS[key].items()}
    entities = {"sub": transform.entities["sub"], **ends, "mode": "image"}
    name = f"{file_stem(entities, 'xfm')}.h5"
    _link(transform.path, root / participant_folder(entities, "anat") / name)


def _check_space(atlas: _Input, runs: Sequence[_Input], has_transform: bool) -> None:
    """A parcellation that names no space is of the anatomy."""
    space = atlas.full_space or "T1w"
    for run in (run for run in runs if run.is_preprocessed):
        if not run.full_space:
            raise DataError(
                f"The space of {run.path} is unknown, so {atlas.path} cannot be laid on it. On "
                "brainlife, give the run a tag such as space-T1w, or a 'space' in its metadata."
            )
        if not same_space(space, run.full_space) and not has_transform:
            raise DataError(
                f"{atlas.path} is in the space {space}, and {run.path} is in {run.full_space}. "
                "Give fMRIPrep's warp.h5 and inverse-warp.h5 as 'warp' and 'inverse-warp', or a "
                f"parcellation that is tagged space-{run.full_space}."
            )


def _of_run(bold: _Input, key: str, candidates: Sequence[_Input]) -> Path | None:
    """The file in the run's own dataset, or else the one whose metadata fit the run best."""
    if not candidates:
        return None
    fitting = [own for own in candidates if own.path.parent == bold.path.parent]
    if not fitting:
        run = (bold.entities | bold.space).items()
        # Only a mask has a space; tables inherit one that means nothing.
        described = [
            (own.entities | (own.space if key == "mask" else {}), own) for own in candidates
        ]
        within = [(len(about), own) for about, own in described if about.items() <= run]
        fitting = [own for size, own in within if size == max(size for size, _ in within)]
    if len(fitting) != 1:
        raise DataError(
            f"{len(fitting)} of the '{key}' inputs fit the run {file_stem(bold.entities, 'bold')} "
            f"({bold.path}); expected 1. Their subject, session, task and run must be the run's: "
            "check the metadata on brainlife."
        )
    return fitting[0].path


def _paths(config: Mapping[str, Any], key: str) -> list[Path]:
    value = config.get(key) or []
    values = value if isinstance(value, list) else [value]
    if not all(isinstance(one, str) for one in values):
        raise UsageError(
            f"config.json, '{key}': expected a path or a list of paths, not {value!r}."
        )
    return [Path(one) for one in values]


def _inputs(config: Mapping[str, Any], key: str) -> list[_Input]:
    """brainlife lists the datasets in ``_inputs``; one of them describes each path."""
    paths, listed = _paths(config, key), config.get("_inputs")
    datasets = [
        entry
        for entry in (listed if isinstance(listed, list) else [])
        if isinstance(entry, dict) and key in (entry.get("keys") or [entry.get("id")])
    ]
    inputs = []
    for index, path in enumerate(paths):
        holders = [entry for entry in datasets if _holds(entry, path)]
        # Where the folders do not tell, brainlife writes both lists in the same order.
        if len(holders) != 1 and len(datasets) == len(paths):
            holders = [datasets[index]]
        if len(holders) != 1 or not isinstance(holders[0].get("meta"), dict):
            raise DataError(
                f"config.json does not say whose {path} is. '_inputs' needs an entry for it, with "
                f"'{key}' among its 'keys' and the subject in its 'meta'."
            )
        tags = [*(holders[0].get("tags") or []), *(holders[0].get("datatype_tags") or [])]
        inputs.append(_Input(path, holders[0]["meta"], tuple(map(str, tags))))
    return inputs


def _holds(dataset: Mapping[str, Any], path: Path) -> bool:
    folders = [dataset[key] for key in ("task_id", "subdir") if dataset.get(key)]
    return bool(folders) and all(folder in path.parts for folder in folders)


def _label(key: str, value: object) -> str:
    label = re.sub("[^A-Za-z0-9]", "", str(value).removeprefix(f"{key}-"))
    return str(int(label)) if key == "run" and label.isdecimal() else label


def _check_labels(runs: Sequence[_Input]) -> None:
    """Two names must not become one label, which would merge their runs."""
    for name in ("subject", "session", "task"):
        spellings: dict[str, set[str]] = {}
        for value in (run.meta[name] for run in runs if run.meta.get(name) is not None):
            spellings.setdefault(_label(_ENTITIES[name], value), set()).add(repr(str(value)))
        for label, names in spellings.items():
            if len(names) > 1:
                raise DataError(
                    f"The {name}s {listing(sorted(names))} would all get the label '{label}'. "
                    "A BIDS label has only digits and the letters A to Z. Rename them on brainlife."
                )


def _link(source: Path, target: Path) -> None:
    if not source.is_file():
        raise MissingInputError(f"{source} is in config.json, but is not a file. Check that input.")
    if target.is_symlink():
        raise DataError(
            f"{target.readlink()} and {source} would both be {target.name}. Give one atlas for "
            "each subject, and each run its own 'run' in the metadata on brainlife."
        )
    target.parent.mkdir(parents=True, exist_ok=True)
    target.symlink_to(source.absolute())


def _write_region_names(source: Path, target: Path) -> None:
    names = pd.DataFrame(read_label_table(source).names.items(), columns=["index", "name"])
    names.to_csv(target, sep="\t", index=False)

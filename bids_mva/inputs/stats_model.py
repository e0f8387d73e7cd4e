"""Reads the run-level node of a BIDS Stats Model. What it cannot follow, it refuses by name."""

import hashlib
import logging
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from bids_mva.errors import DataError
from bids_mva.inputs.contrasts import Weights
from bids_mva.inputs.filters import Filter, parse_filter
from bids_mva.inputs.formulas import check_formula
from bids_mva.inputs.text import read_json

log = logging.getLogger(__name__)

# Each transformation, with its options as pybids spells them.
TRANSFORMATIONS = {
    "And": (),
    "Assign": ("target", "input_attr", "target_attr"),
    "Convolve": (),
    "Copy": (),
    "Delete": (),
    "Demean": (),
    "DropNA": (),
    "Factor": ("constraint", "ref_level", "sep"),
    "Filter": ("query", "by"),
    "Lag": ("shift", "order", "mode", "constant", "difference"),
    "Not": (),
    "Or": (),
    "Orthogonalize": ("other",),
    "Product": (),
    "Rename": (),
    "Replace": ("replace", "attribute"),
    "Scale": ("demean", "rescale", "replace_na"),
    "Select": (),
    "Split": ("by",),
    "Sum": ("weights",),
    "Threshold": ("threshold", "binarize", "above", "signed"),
}
COMBINING = ("And", "Or", "Product", "Sum")
_NAMES = {name.lower(): name for name in TRANSFORMATIONS}
_AFFIXES = ("output_prefix", "output_suffix")
_HRF_KEYS = ("model", "derivative", "dispersion")
_HRF = re.compile(r"(spm|glover)( \+ derivative( \+ dispersion)?)?")
_MODEL_KEYS = ("x", "type", "formula", "hrf", "options", "software", "description")
_OPTIONS = ("description", "highpassfiltercutoffhz")


@dataclass(frozen=True)
class Instruction:
    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    options: Mapping[str, Any]


@dataclass(frozen=True)
class StatsModel:
    """``variables`` are the entries of X that name something ``convolved``, and ``confounds`` its
    others. ``input`` holds the entities of Input, apart from the ``tasks``."""

    path: Path
    tasks: tuple[str, ...]
    input: Filter
    instructions: tuple[Instruction, ...]
    convolved: tuple[str, ...]
    variables: tuple[str, ...]
    confounds: tuple[str, ...]
    formula: str | None
    hrf: str
    high_pass: float | None
    contrasts: Mapping[str, Weights]

    @property
    def digest(self) -> str:
        """Stands for the design in manifests, so its value for a given model must never change."""
        text = repr((self.instructions, self.variables, self.formula))
        simple = ("Factor", "Convolve", "And", "Or", "Rename", "Copy")
        if not self.formula and all(i.name in simple and not i.options for i in self.instructions):
            steps = [
                f"Step(name={i.name.lower()!r}, inputs={i.inputs!r}, outputs={i.outputs!r})"
                for i in self.instructions
                if i.outputs
            ]
            text = f"(({', '.join(steps)}{',' * (len(steps) == 1)}), {self.variables!r})"
        return hashlib.sha256(text.encode()).hexdigest()[:16]


def condition_name(variable: str) -> str:
    return variable.removeprefix("trial_type.")


def as_names(value: Any) -> tuple[str, ...]:
    return tuple(map(str, value)) if isinstance(value, list) else (str(value),)


def read_stats_model(path: Path) -> StatsModel:
    try:
        return _parse(path, _lower_keys(read_json(path)))
    except (KeyError, TypeError, ValueError, AttributeError, ZeroDivisionError) as error:
        raise DataError(
            f"{path} is not a valid BIDS Stats Model ({type(error).__name__}: {error}). It needs "
            "one node of Level 'Run', with Model.X; a contrast needs a weight for each condition."
        ) from error


def _parse(path: Path, content: dict[str, Any]) -> StatsModel:
    nodes = content.get("nodes") or content["steps"]
    (node,) = (node for node in nodes if node["level"].lower() == "run")
    if len(nodes) > 1:
        log.info("%s: only the run-level node is used; runs combine by fixed effects.", path.name)
    model, entries = node["model"], node.get("transformations", [])
    entries = list(entries["instructions"] if isinstance(entries, dict) else entries)
    if "hrf" in model:
        hrf = dict(model["hrf"])
        entries.append({"input": hrf.pop("variables"), **hrf, "name": "Convolve", "in_hrf": True})
    convolutions = [entry for entry in entries if entry["name"].lower() == "convolve"]
    hrfs = sorted({_hrf(convolution) for convolution in convolutions})
    unsupported = [
        *(feature for entry in entries for feature in _unsupported_in_instruction(entry)),
        *_unsupported_in_model(model, hrfs),
    ]
    if unsupported:
        raise DataError(
            f"{path} uses what bids-mva does not support: {', '.join(dict.fromkeys(unsupported))}. "
            "Change the model (docs/stats-models.md says what is followed), or fit it with another "
            "tool and use --input betas."
        )
    instructions = tuple(map(_instruction, entries))
    convolved = [name for i in instructions if i.name == "Convolve" for name in _results(i)]
    columns = [name for name in model["x"] if name not in (1, "1", "intercept")]
    variables = [
        x for x in columns if any(fnmatchcase(x, c) or fnmatchcase(c, x) for c in convolved)
    ]
    high_pass = model.get("options", {}).get("highpassfiltercutoffhz")
    selection = dict(content.get("input", {}))
    return StatsModel(
        path,
        as_names(selection.pop("task", [])),
        parse_filter(selection, f"{path}, Input"),
        instructions,
        tuple(convolved),
        tuple(variables),
        tuple(name for name in columns if name not in variables),
        str(model["formula"]) if model.get("formula") else None,
        hrfs[0],
        None if high_pass is None else float(high_pass),
        _contrasts(path, node.get("contrasts", [])),
    )


def _unsupported_in_instruction(entry: Mapping[str, Any]) -> Iterator[str]:
    name = _NAMES.get(entry["name"].lower())
    if name is None:
        yield f"the transformation {entry['name']}"
        return
    known = ["name", "input", "description", "in_hrf", *TRANSFORMATIONS[name]]
    known += _HRF_KEYS if name == "Convolve" else ()
    known += ["output"] * (name not in ("Split", "Select", "Delete"))
    known += _AFFIXES if name not in ("Factor", "Split", "Select", "Delete", *COMBINING) else ()
    for key, value in entry.items():
        is_by_run = key == "groupby" and {*as_names(value)} <= {"run", "session", "subject", "task"}
        if _bare(key) not in map(_bare, known) and value and not is_by_run:
            yield f"{'HRF' if 'in_hrf' in entry else name}.{key.capitalize()}"


def _unsupported_in_model(model: Mapping[str, Any], hrfs: list[str]) -> Iterator[str]:
    yield from (f"the option {name}" for name in model.get("options", {}) if name not in _OPTIONS)
    yield from (f"Model.{k.capitalize()}" for k, v in model.items() if k not in _MODEL_KEYS and v)
    yield from (f"the HRF {hrf}" for hrf in hrfs if not _HRF.fullmatch(hrf))
    if len(hrfs) != 1:
        yield "more than one HRF" if hrfs else "a model with no convolved condition"
    if model.get("type", "glm").lower() != "glm":
        yield f"the type {model['type']}"
    if model.get("formula"):
        try:
            check_formula(str(model["formula"]))
        except ValueError as error:
            yield f"this Formula ({error})"


def _instruction(entry: Mapping[str, Any]) -> Instruction:
    name, inputs = _NAMES[entry["name"].lower()], as_names(entry["input"])
    outputs = as_names(entry.get("output", [])) if name != "Factor" else ()
    spelled = {_bare(option): option for option in (*TRANSFORMATIONS[name], *_AFFIXES)}
    options = {spelled[_bare(key)]: value for key, value in entry.items() if _bare(key) in spelled}
    defaults = {"constraint": "none", "sep": "."}
    options = {key: v for key, v in sorted(options.items()) if v not in (None, defaults.get(key))}
    needs_output = name in ("Rename", "Copy") and not options
    if not inputs or (len(outputs) != 1 if name in COMBINING else needs_output and not outputs):
        raise ValueError(f"{entry['name']} has the wrong number of inputs or outputs")
    return Instruction(name, inputs, outputs, options)


def _results(instruction: Instruction) -> list[str]:
    prefix, suffix = (instruction.options.get(affix, "") for affix in _AFFIXES)
    return [prefix + name + suffix for name in instruction.outputs or instruction.inputs]


def _hrf(convolution: Mapping[str, Any]) -> str:
    dispersion = bool(convolution.get("dispersion"))
    derivative = dispersion or bool(convolution.get("derivative"))
    model = convolution.get("model", "spm").lower()
    return model + " + derivative" * derivative + " + dispersion" * dispersion


def _contrasts(path: Path, entries: list[dict[str, Any]]) -> dict[str, Weights]:
    contrasts = {}
    for entry in entries:
        if entry.get("test", entry.get("type", "t")).lower() == "f":
            log.warning("%s: the F contrast '%s' is not computed.", path.name, entry["name"])
            continue
        pairs = zip(as_names(entry["conditionlist"]), entry["weights"], strict=True)
        weights = {condition_name(name): _weight(weight) for name, weight in pairs}
        contrasts[str(entry["name"])] = {name: w for name, w in weights.items() if w}
    return contrasts


def _weight(value: Any) -> float:
    """A number, or a fraction as text, such as "-1/3"."""
    numerator, _, denominator = str(value).partition("/")
    weight = float(numerator) / float(denominator or 1)
    if not math.isfinite(weight):
        raise ValueError(f"the weight {value} is not a finite number")
    return weight


def _bare(key: str) -> str:
    return key.replace("_", "")


def _lower_keys(value: Any) -> Any:
    """Models in use spell their keys in either case. Those under Replace are the user's data."""
    if isinstance(value, dict):
        items = ((key.lower(), item) for key, item in value.items())
        return {key: item if key == "replace" else _lower_keys(item) for key, item in items}
    return [_lower_keys(item) for item in value] if isinstance(value, list) else value

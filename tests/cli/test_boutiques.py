import json
import shlex
from itertools import permutations
from pathlib import Path

from boutiques import bosh

from bids_mva.cli.boutiques import descriptor
from bids_mva.cli.parser import parse_settings

DESCRIPTOR = Path(__file__).parents[2] / "boutiques.json"


def test_the_descriptor_is_current():
    assert json.loads(DESCRIPTOR.read_text()) == descriptor(), "Run: make generated"


def test_the_descriptor_is_valid():
    bosh(["validate", str(DESCRIPTOR)])
    inputs = descriptor()["inputs"]
    required = {"InputDataset", "OutputLocation", "AnalysisLevel", "Help", "ToolVersion"}
    assert required <= {entry["id"] for entry in inputs}
    keys = [entry["value-key"] for entry in inputs if entry["id"] != "Mounts"]
    assert not any(first in second for first, second in permutations(keys, 2))


def test_an_invocation_becomes_the_same_settings(tmp_path):
    invocation = {
        "InputDataset": ["/my data"],
        "OutputLocation": "/out",
        "AnalysisLevel": "participant",
        "SubjectLabel": ["01", "02"],
        "Contrast": ["go='go left' - stop"],
        "Hrf": "spm + derivative",
        "HighPass": 0,
        "ConditionColumn": "stimulus",
        "ConditionColumns": ["hand", "correct"],
        "DryRun": True,
        "Verbose": False,
    }
    (tmp_path / "invocation.json").write_text(json.dumps(invocation))
    simulated = bosh(["exec", "simulate", str(DESCRIPTOR), "-i", str(tmp_path / "invocation.json")])
    program, *words = shlex.split(simulated.shell_command)
    typed = ["/my data", "/out", "participant", "--participant-label", "01", "02", "--dry-run"]
    typed += ["--contrast", "go='go left' - stop", "--hrf", "spm + derivative", "--high-pass", "0"]
    typed += ["--condition-column", "hand", "correct"]
    assert program == "bids-mva" and parse_settings(words) == parse_settings(typed)


def test_the_datasets_and_the_atlas_can_be_files_which_boutiques_mounts(tmp_path):
    paths = {"DerivativesFolders": ["/a", "/b"], "AtlasFile": "/c/a.nii", "Mounts": ["/c"]}
    types = {entry["id"]: entry["type"] for entry in descriptor()["inputs"]}
    assert {types[key] for key in paths} == {"File"}
    invocation = {"InputDataset": ["/in"], "OutputLocation": "/out", "AnalysisLevel": "participant"}
    (tmp_path / "invocation.json").write_text(json.dumps(invocation | paths))
    simulated = bosh(["exec", "simulate", str(DESCRIPTOR), "-i", str(tmp_path / "invocation.json")])
    options = parse_settings(shlex.split(simulated.shell_command)[1:]).participant
    assert (options.derivatives, options.atlas) == (("/a", "/b"), "/c/a.nii")

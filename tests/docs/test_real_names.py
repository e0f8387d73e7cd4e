"""Every file of TemplateFlow that the manual or the help names is one that TemplateFlow has."""

import re
from pathlib import Path

import pytest

from bids_mva.inputs.atlas_files import has_entities
from bids_mva.inputs.names import parse_name
from tests.docs.pages import ROOT

PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
# Those that each participant has, from FreeSurfer.
OF_PARTICIPANTS = {"aparcaseg", "aparc", "aseg"}


@pytest.fixture(scope="module")
def templateflow(shared):
    lists = (shared / "data/fragments/names").glob("tpl-*.txt")
    return {name for path in lists for name in path.read_text().split()}


def mentions(pattern):
    texts = (page.read_text(encoding="utf-8").replace("\\_", "_") for page in PAGES)
    return {found for text in texts for found in re.findall(pattern, text)}


def test_each_named_file_exists(templateflow):
    names = {name for name in mentions(r"tpl-\w+_[\w.-]+\.\w+") if "atlas-Demo" not in name}
    assert len(names) >= 3 and names - templateflow == set()


def test_each_atlas_that_is_named_by_entities_is_one_volume_with_a_table(templateflow):
    requests = mentions(r"--atlas ([A-Za-z][\w-]*)(?![\w./=-])") | mentions(
        r"aparcaseg, (\w[\w-]*)\)"
    )
    files = [parse_name(Path(name), Path()) for name in templateflow]
    assert len(requests - OF_PARTICIPANTS) >= 2
    for request in requests - OF_PARTICIPANTS:
        images = [f for f in files if has_entities(f, request) and f.extension == ".nii.gz"]
        (_,) = {(f.entities["atlas"], f.entities.get("desc")) for f in images}
        tables = [f.entities for f in files if f.extension == ".tsv" and "atlas" in f.entities]
        assert any(
            (t | {"tpl": 0}).items() <= (images[0].entities | {"tpl": 0}).items() for t in tables
        )

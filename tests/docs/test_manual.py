"""The manual is current: its examples run, its commands parse and its links lead somewhere."""

import ast
import re
import shlex

import pytest

import bids_mva
from bids_mva.cli.parser import parse_settings
from bids_mva.cli.reference import reference_page
from bids_mva.cli.results_reference import results_page
from bids_mva.errors import AppError
from bids_mva.inputs import limits
from bids_mva.settings import all_flags
from docs.figures import IMAGES
from tests.docs.pages import ROOT, blocks, text

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def commands(page):
    lines = text(page).replace("\\\n", " ").splitlines()
    found = [re.fullmatch(r"\s*bids-mva ([^$\[]+ (participant|group)\b[^$\[]*)", x) for x in lines]
    return [shlex.split(match[1], comments=True) for match in found if match]


def each_page(condition):
    pages = [page for page in PAGES if condition(page)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def test_the_command_line_page_is_current():
    assert text("docs/command-line.md") == reference_page(), "Run: make generated"


def test_the_page_of_results_is_current():
    assert text("docs/results.md") == results_page(), "Run: make generated"


def test_every_exit_code_is_listed():
    codes = {error.exit_code for error in [AppError, *AppError.__subclasses__()]}
    assert [code for code in codes if f"\n| {code} |" not in reference_page()] == []


def test_the_example_of_a_config_file_works(tmp_path):
    (example,) = blocks("docs/command-line.md", "toml")
    (tmp_path / "settings.toml").write_text(example)
    settings = parse_settings(["in", "out", "group", f"--config-file={tmp_path}/settings.toml"])
    assert (settings.methods["vmf"].systems, settings.group.n_permutations) == ((8, 10, 12), 5000)


def test_every_limit_is_stated():
    stated = set(re.findall(r"\d[\d,]*\d", text("docs/inputs.md").split("## Limits")[1]))
    names = {name for name in vars(limits) if name.isupper()} - {"COMPRESSION"}
    assert stated == {f"{getattr(limits, name):,}" for name in names}


@each_page(lambda page: blocks(page, "python") and page.name != "example.md")
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)
    fitted = [value for value in namespace.values() if type(value).__module__.startswith("bids_")]
    assert fitted, "An example should end with an object of ours."


@each_page(commands)
def test_the_commands_parse(page):
    for words in commands(page):
        assert parse_settings(words).level == words[2]


def test_the_flags_of_the_methods_pages_exist():
    pages = [*(ROOT / "docs" / "methods").glob("*.md"), "docs/outputs.md", "docs/reports.md"]
    named = {name for page in pages for name in re.findall(r"`--([a-z-]+[a-z])\b", text(page))}
    of_classify = set(re.findall(r'"--([a-z-]+)"', text("bids_mva/cli/classify.py")))
    assert named and named - {flag.name for flag in all_flags()} - of_classify == set()


@each_page(lambda page: "](" in text(page))
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", text(target).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r"^::: bids_mva\.(\w+)", text("docs/api.md"), re.MULTILINE)
    assert {*listed, "__version__"} == set(bids_mva.__all__)


def test_every_image_is_shown_and_can_be_redrawn():
    shown = {name for page in PAGES for name in re.findall(r"images/([\w-]+)\.png", text(page))}
    assert shown == set(IMAGES) == {path.stem for path in (ROOT / "docs/images").iterdir()}


def test_the_messages_of_common_problems_are_the_products():
    trees = [ast.parse(path.read_bytes()) for path in (ROOT / "bids_mva").rglob("*.py")]
    nodes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    messages = "\n".join(str(node.value) for node in nodes)
    quoted = re.findall(r'^\| "(.*?)"', text("docs/problems.md"), re.MULTILINE)
    assert quoted and [words for words in quoted if words not in messages] == []

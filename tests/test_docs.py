"""The examples in the docs run, and their links lead somewhere."""

import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import asdict

import pytest

from faultcause.models.theft.settings import TheftSettings
from faultcause.serving import verdict
from faultcause.serving.archive.output import COLUMNS
from support.command import run
from support.pages import blocks, is_shown
from support.reference import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def pages_with(language):
    found = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.name)


@pytest.fixture
def examples(tmp_path):
    return shutil.copytree(ROOT / "examples", tmp_path / "examples")


@pages_with("console")
def test_commands_run_and_print_what_is_shown(page, examples):
    """A TOML block that begins with a file's name is that file, as the reader has typed it."""
    for block in blocks(page, "(?:console|toml)"):
        if typed := re.match(r"# (\S+\.toml)\n", block):
            (examples / typed[1]).write_text(block, encoding="utf-8")
        for step in re.split(r"^\$ ", block.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
            command, _, shown = step.partition("\n")
            program, *words = shlex.split(command, comments=True)
            assert program == "faultcause"
            done = run(*words, cwd=examples)
            printed = done.stdout + done.stderr
            assert done.returncode == 0, f"{command}\n{printed}"
            assert is_shown(shown, printed), f"{command}\n{printed}"


@pages_with("python")
def test_python_examples_run(page, examples):
    code = "\n".join(blocks(page, "python"))
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=examples, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_every_key_of_a_verdict_and_column_of_a_scan_is_documented():
    def undocumented(names, *pages):
        text = "".join((ROOT / "docs" / page).read_text(encoding="utf-8") for page in pages)
        return [name for name in names if f"`{name}`" not in text]

    types = [each for name, each in vars(verdict).items() if name.endswith("Json")]
    keys = {key for each in types for key in each.__annotations__}
    assert undocumented(keys, "scoring.md", "measurements.md") == []
    assert undocumented(COLUMNS, "scan.md") == []


def test_the_theft_settings_are_documented_as_they_are():
    text = (ROOT / "docs" / "theft.md").read_text(encoding="utf-8")
    listed = dict(re.findall(r"^\| `(\w+)` \| ([\d.]+) \|", text, flags=re.MULTILINE))
    assert {key: float(value) for key, value in listed.items()} == asdict(TheftSettings())


def test_the_architecture_names_modules_that_exist():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    named = re.findall(r"`(\w+/[\w/]+\.py)`", text)
    assert len(named) > 15
    assert [name for name in named if not (ROOT / name).exists()] == []

"""The manual's commands and code work as written. Each page's blocks run in order, in one empty folder."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import midcourse
from midcourse.examples import example_paths

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|toml title=(\S+))\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_a_pages_blocks_run(page, tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    program, blocks = "", BLOCK.findall(page.read_text())
    for (kind, name, text), following in zip(blocks, [*blocks[1:], [None]], strict=True):
        if name:
            (tmp_path / name).write_text(text)
            continue
        program += text * (kind == "python")  # a block may use what the page's earlier ones define
        if kind == following[0] == "python":
            continue
        words = ["sh", "-ec", text] if kind == "sh" else [sys.executable, "-c", program]
        done = subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, f"{text}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for file, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (file or page.name)
        assert target.exists(), file
        assert not heading or heading in anchors(target), f"{file}#{heading}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if str(page.relative_to(ROOT)) not in PAGES[0].read_text()] == []


@pytest.mark.parametrize("name", example_paths())
def test_every_example_is_a_valid_scenario_of_its_own_name(name):
    scenario = midcourse.load(name)
    assert (scenario.name, bool(scenario.description)) == (name, True)

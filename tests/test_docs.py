"""The manual's code runs, and its API page is complete."""

import re
import textwrap
from pathlib import Path

import pytest

import excursions as ex

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)


def blocks(page):
    """A page's ``python`` blocks, with its line numbers. Those fenced ``py`` need other files."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, block.start(2)) + textwrap.dedent(block[2])
        for block in BLOCK.finditer(text)
    ]


@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: page.name)
def test_the_code_of_a_page_runs_in_order(page, tmp_path, monkeypatch):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    try:
        for block in blocks(page):
            exec(compile(block, page, "exec"), namespace)
    finally:
        pyplot.close("all")


def test_the_api_page_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"^::: excursions\.(\w+)$", text, re.MULTILINE))
    public = {name for name, value in vars(ex).items() if name[0] != "_" and callable(value)}
    assert listed == public | {"plot"}

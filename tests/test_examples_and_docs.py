"""The examples run, and so does the Python in the README and the manual."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_example(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(r"Status +(converged|optimal)", capsys.readouterr().out)


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=lambda p: p.name)
def test_page(page, tmp_path, monkeypatch):
    """A page's code continues from the README's example."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in code_of(PAGES[0]) + code_of(page):
        exec(compile(code, page.name, "exec"), names)
    assert names["result"].status in ("converged", "optimal")


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()

"""The examples run, and so do the code and the commands in the README and the manual."""

import inspect
import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

import lagdual as ld
from lagdual.cli.main import app, spread_names

ROOT = Path(__file__).parents[1]
README, TUTORIAL = ROOT / "README.md", ROOT / "docs" / "tutorial.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks_of(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.M | re.S)


def commands_of(page):
    lines = "".join(blocks_of(page, "sh")).splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("lagdual ")]


def pages(wanted):
    return pytest.mark.parametrize("page", list(filter(wanted, PAGES)), ids=lambda page: page.name)


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_example(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(r"Status +(converged|optimal)", capsys.readouterr().out)


@pages(lambda page: blocks_of(page, "python"))
def test_code(page, tmp_path, monkeypatch, capsys):
    """The manual's pages go on from the tutorial's model, and print what the tutorial shows."""
    monkeypatch.chdir(tmp_path)
    names, model = {}, [] if page == README else blocks_of(TUTORIAL, "python")[:1]
    for code in model + blocks_of(page, "python"):
        exec(compile(code, page.name, "exec"), names)
    assert names["result"].status in ("converged", "optimal")
    printed = capsys.readouterr().out
    for line in "".join(blocks_of(page, "text")).splitlines() if page == TUTORIAL else ():
        assert re.split(r" after |\(violation", line)[0] in printed


@pages(commands_of)
def test_commands(page, tmp_path, monkeypatch):
    """One that needs the reader's own file must get as far as missing it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    for words in commands_of(page):
        words = [str(ROOT / word) if word.startswith("models/") else word for word in words]
        has_input = Path(words[1]).exists()
        done = CliRunner().invoke(app, spread_names(words))
        assert done.exit_code == (0 if has_input else 2), done.output
        assert has_input or re.search(rf"^lagdual: .*{re.escape(words[1])}", done.stderr, re.M)


def test_the_readme_links_to_every_page():
    targets = {ROOT / each for each in re.findall(r"\]\((?!http|#)([^)#]+)", text_of(README))}
    assert all(map(Path.exists, targets))
    assert set(PAGES[1:]) - targets <= {ROOT / "docs" / "index.md"}


def test_every_flag_is_in_the_manual():
    listed = set(re.findall(r"--[a-z-]+", text_of(ROOT / "docs" / "command-line.md")))
    for command in typer.main.get_command(app).commands.values():
        for flag in command.params:
            assert flag.opts[0][0] != "-" or listed & {*flag.opts, *flag.secondary_opts}


@pytest.mark.parametrize(
    "module", [ld, ld.benders, ld.planes, ld.problems, ld.spectral, ld.stochastic, ld.tsp]
)
def test_what_is_public_is_documented(module):
    words = set(re.findall(r"\w+", "".join(map(text_of, PAGES))))
    for name in module.__all__:
        item = getattr(module, name)
        assert item.__doc__, name
        if callable(item) and not (inspect.isclass(item) and issubclass(item, Exception | str)):
            own = {each for each in inspect.signature(item).parameters if each[0] != "_"}
            assert own <= words | {"from_scipy", "defaults"}, name


def test_the_citation_names_this_version():
    assert f"\nversion: {ld.__version__}\n" in text_of(ROOT / "CITATION.cff")

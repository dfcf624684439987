"""The examples run, and so do the code and the commands in the README and the manual."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

import lagdual as ld
from docs import api_page
from lagdual.cli.main import app, spread_names

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
README, GUIDE, REFERENCE = ROOT / "README.md", DOCS / "relax.md", DOCS / "api.md"
PAGES = [README, *sorted(DOCS.glob("*.md"))]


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
    """A tutorial stands alone, and prints what it shows. Other pages use the guide's model."""
    monkeypatch.chdir(tmp_path)
    is_tutorial = page.stem.endswith("tutorial")
    names, model = {}, [] if page == README or is_tutorial else blocks_of(GUIDE, "python")[:1]
    for code in model + blocks_of(page, "python"):
        exec(compile(code, page.name, "exec"), names)
    assert names["result"].status in ("converged", "optimal")
    printed = capsys.readouterr().out
    for line in "".join(blocks_of(page, "text")).splitlines() if is_tutorial else ():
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
    assert set(PAGES[1:]) - targets <= {DOCS / "index.md"}


def test_every_flag_is_in_the_manual():
    listed = set(re.findall(r"--[a-z-]+", text_of(DOCS / "command-line.md")))
    for command in typer.main.get_command(app).commands.values():
        for flag in command.params:
            assert flag.opts[0][0] != "-" or listed & {*flag.opts, *flag.secondary_opts}


def code_of(page):
    """What a page has in code formatting, without the comments and the printed output."""
    prose = re.sub(r"^```.*?^```", "", text_of(page), flags=re.M | re.S)
    python = re.sub(r"#.*", "", "".join(blocks_of(page, "python")))
    return " ".join([*re.findall(r"`([^`]+)`", prose), python])


@pytest.mark.parametrize("module", api_page.MODULES, ids=lambda module: module.__name__)
def test_what_is_public_is_documented(module):
    """Each name is in the written pages, and its parameters are on a page that has the name."""
    written = [set(re.findall(r"\w+", code_of(page))) for page in PAGES if page != REFERENCE]
    missing = []
    for name in module.__all__:
        item = getattr(module, name)
        assert item.__doc__, name
        taken = api_page.parameters(item) if api_page.takes_arguments(name, item) else {}
        # A caller never writes the name of *args or **options.
        wanted = {name, *(each for each in taken if not str(taken[each]).startswith("*"))}
        found = set().union(*(words for words in written if name in words))
        missing += [f"{name}: {each}" for each in sorted(wanted - found)]
    assert not missing


def test_the_reference_has_the_present_names_and_signatures():
    """If not, run `make docs`. The wording of a docstring may lag behind until then."""

    def interface(text):
        return re.findall(r"^#+ .*|(?:^|^- |(?<=`, )|^Members: )`\w+\(.*?\)`", text, re.M)

    assert interface(text_of(REFERENCE)) == interface(api_page.page())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_paths_exist(page):
    """A path is written from the root or from the package, and a link from its page."""
    for path in re.findall(r"`((?:[a-z_]+/)+\w+\.(?:py|md))`", text_of(page)):
        assert (ROOT / path).exists() or (ROOT / "lagdual" / path).exists(), path
    for link in re.findall(r"\]\((?!http|#)([^)#]+)", text_of(page)):
        assert (page.parent / link).exists(), link


def test_the_papers_steps_are_where_the_manual_says():
    rows = re.findall(r"^\|.*\| (`.*\.py`) \| (.*) \|$", text_of(DOCS / "papers.md"), re.M)
    assert rows
    for paths, names in rows:
        source = "".join(text_of(ROOT / "lagdual" / path) for path in paths.split("`")[1::2])
        for name in names.split("`")[1::2]:
            assert re.search(rf"(def|class) {name}\b", source), f"{name} in {paths}"


def test_the_citation_names_this_version():
    assert f"\nversion: {ld.__version__}\n" in text_of(ROOT / "CITATION.cff")

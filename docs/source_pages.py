"""A MkDocs hook: each source file that the manual links to becomes a page of the built site."""

import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).parents[1]
LINK = re.compile(r"\]\(\.\./([\w/]+\.py)\)")


def on_files(files, config):
    pages = [Path(page.abs_src_path) for page in files.documentation_pages()]
    linked = {path for page in pages for path in LINK.findall(page.read_text(encoding="utf-8"))}
    for path in sorted(linked):
        content = f"# {path}\n\n```python\n{(ROOT / path).read_text(encoding='utf-8')}```\n"
        hidden = InclusionLevel.NOT_IN_NAV
        files.append(File.generated(config, f"{path}.md", content=content, inclusion=hidden))
    return files


def on_page_markdown(markdown, **_):
    return LINK.sub(r"](\1.md)", markdown)

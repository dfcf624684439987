"""A result as HTML. The page has no script and loads nothing, and every text is escaped."""

import base64
import heapq
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from typing import Any, NamedTuple

from lagdual.core.run import Seconds
from lagdual.files.value_table import Values, name_of
from lagdual.report.canvas import rendered
from lagdual.report.summary import Summary, number
from lagdual.report.words import in_words

_MOST_RANKED = 15
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Section(NamedTuple):
    """One titled part of the HTML report. `html` is already escaped."""

    title: str
    caption: str
    html: str


def picture(title: str, caption: str, figure: Any) -> Section:
    source = "data:image/png;base64," + base64.b64encode(rendered(figure)).decode()
    return Section(title, caption, f'<img src="{source}" alt="{escape(caption)}">')


def ranking(title: str, caption: str, heads: tuple[str, str], values: Values) -> Section:
    """The values that are largest in size, by name."""
    nonzero = [pair for pair in values if pair[1]]
    top = heapq.nlargest(_MOST_RANKED, nonzero, key=lambda pair: abs(pair[1]))
    if not top:
        return Section(title, "There is none that is not zero.", "")
    if (count := len(nonzero)) > len(top):
        caption += f" These are the {len(top)} largest in size, of {count:,} that are not zero."
    rows = [(name_of(name), number(value), value / abs(top[0][1])) for name, value in top]
    return Section(title, caption, _bars(heads, rows))


def report_page(
    summary: Summary, title: str | None, convergence: Any, own: Sequence[Section]
) -> str:
    caption = "Above, the bound and the best solution. Below, the errors that the run drives down."
    sections = [
        Section("Summary", "", _facts(summary)),
        picture("Convergence", caption, convergence),
        _time(summary.result.seconds),
        *own,
    ]
    body = "".join(
        f"<section><h2>{escape(each.title)}</h2>{_paragraph(each.caption)}{each.html}</section>\n"
        for each in sections
    )
    heading = escape(title or "lagdual report")
    style = files("lagdual.report").joinpath("page.css").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{heading}</title><style>{style}</style></head>\n<body><main><h1>{heading}</h1>\n"
        f'<p class="lead">{escape(in_words(summary))}</p>\n{body}</main></body></html>\n'
    )


def notebook_cell(summary: Summary) -> str:
    # The classes keep MathJax from reading dollar signs in names.
    content = _paragraph(in_words(summary)) + _facts(summary)
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'


def _paragraph(text: str) -> str:
    return text and f"<p>{escape(text)}</p>"


def _facts(summary: Summary) -> str:
    left = ' style="text-align: left; white-space: pre-wrap"'  # Notebooks align to the right.
    rows = (
        f'<tr><th scope="row"{left}>{escape(label)}</th><td{left}>{escape(text)}</td></tr>'
        for label, text in summary.rows
    )
    return f'<table class="facts">{"".join(rows)}</table>'


def _time(seconds: Seconds) -> Section:
    parts = {
        "oracle": seconds.oracle,
        "master problems": seconds.master,
        "reading, set-up and any search for solutions": max(seconds.total - sum(seconds[1:]), 0.0),
    }
    rows = [(name, f"{part:.3f}", part / (seconds.total or 1.0)) for name, part in parts.items()]
    return Section("Where the time went", "", _bars(("part", "seconds"), rows))


def _bars(heads: tuple[str, str], rows: Iterable[tuple[str, str, float]]) -> str:
    """Each row has a name, a number as text, and a signed fraction of the longest bar."""
    body = "".join(
        f"<tr><td>{escape(name)}</td><td>{text}</td><td>"
        f'<div class="bar{" negative" * (size < 0)}" style="width: {min(abs(size), 1):.1%}">'
        "</div></td></tr>"
        for name, text, size in rows
    )
    head = "".join(f'<th scope="col">{escape(each)}</th>' for each in heads)
    return f'<table class="bars"><tr>{head}<td></td></tr>{body}</table>'

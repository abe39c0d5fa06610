"""A report as HTML. It has no script and loads nothing, and all of users' text in it is escaped."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence
from importlib import resources

from rocc.errors import printable
from rocc.reporting.results.panels import Chapter, Equations, Panel, Piece, Verbatim

_OPEN = 12  # a longer list of formulas starts folded
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def escaped(text: str) -> str:
    """Make text safe for HTML."""
    return html.escape(printable(text))


def document(title: str, body: str) -> str:
    """A file, from what `view` gave."""
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{escaped(title)}</title>
</head>
<body>
{body}
</body>
</html>
"""


def view(parts: Iterable[str]) -> str:
    """Wrap parts in one styled element.

    Its styles reach nothing outside it, so it can stand in a notebook. The classes keep MathJax off a `$`.
    """
    style = resources.files(__package__).joinpath("page.css").read_text("utf-8")
    content = "\n".join(filter(None, parts))
    return f'<div class="rocc tex2jax_ignore mathjax_ignore">\n<style>\n{style}</style>\n{content}\n</div>'


def headline(title: str, rows: Sequence[Sequence[str]]) -> str:
    """Write the title and the headline's table.

    Rows of a name and a text. One with no name goes on from the row before.
    """
    lines = []
    for name, text in rows:
        kind = f' class="{name}"' if name in ("objective", "bracket") else ""
        lines.append(f"<dt>{escaped(name)}</dt><dd{kind}>{escaped(text)}</dd>")
    return f"<h1>{escaped(title)}</h1>\n<dl>\n" + "\n".join(lines) + "\n</dl>"


def figure(svg: str, caption: str) -> str:
    """Write a picture with its caption."""
    return f"<figure>{svg}<figcaption>{escaped(caption)}</figcaption></figure>"


def chapter(found: Chapter, figures: Sequence[str] = ()) -> str:
    """Write a chapter, unless it is empty."""
    if not found.pieces and not figures:
        return ""
    return "\n".join([f"<section>\n<h2>{escaped(found.title)}</h2>", *figures, *map(piece, found.pieces), "</section>"])


def piece(found: Piece) -> str:
    """Write a paragraph, a table or a list of formulas."""
    if isinstance(found, str):
        return f"<p>{escaped(found)}</p>"
    if isinstance(found, Verbatim):
        return "<pre>" + "\n".join(map(escaped, found.lines)) + "</pre>"
    note = f'<p class="note">{escaped(found.note)}</p>' if found.note else ""
    return _table(found, note) if isinstance(found, Panel) else _formulas(found, note)


def _table(panel: Panel, note: str) -> str:
    """Write a panel as a table."""
    last = len(panel.rows[0]) - 1

    def cell(at: int, text: str, is_head: bool) -> str:
        """Write one cell."""
        tag = "th" if is_head or not at else "td"
        kind = "words" if panel.has_remarks and at == last else "zero" if text == "0" and tag == "td" else ""
        return f"<{tag}{f' class={kind}' if kind else ''}>{escaped(text)}</{tag}>"

    def rows(some: Sequence[Sequence[str]], is_head: bool) -> str:
        """Write rows of the head or of the body."""
        return "\n".join(f"<tr>{''.join(cell(*each, is_head) for each in enumerate(row))}</tr>" for row in some)

    head, body = rows(panel.rows[: panel.heads], True), rows(panel.rows[panel.heads :], False)
    table = f"<table>\n<thead>{head}</thead>\n<tbody>{body}</tbody>\n</table>"
    return f'<div class="panel"><div class="scroll">{table}</div>{note}</div>'


def _formulas(equations: Equations, note: str) -> str:
    """Write formulas in a block that can be folded."""
    lines = []
    for name, terms in equations.items:
        sums = " ".join(f"<span>{escaped(term)}</span>" for term in terms)
        lines.append(f'<p class="formula"><b>{escaped(name)}</b> = {sums}</p>')
    start = f"<details{' open' if len(lines) <= _OPEN else ''}><summary>Formulas</summary>"
    return "\n".join([start, *lines, note, "</details>"])

"""The report as one self-contained HTML page, with each figure also as a PNG beside it."""

import base64
import re
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from pcanen.reports.style import save
from pcanen.storage import replacing

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="generator" content="pcanen">
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 1100px; margin: 2rem auto; padding: 0 1rem; color: #222 }
h2 { margin: 2rem 0 .2rem } p { margin: 0 0 .6rem; color: #555 } img { max-width: 100% }
nav a { margin-right: 1em; white-space: nowrap } div { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem 1rem .2rem 0; text-align: left; vertical-align: top; border-bottom: 1px solid #ddd }
td:not(:last-child) { white-space: nowrap }
</style>
"""


class Section(NamedTuple):
    """`rows` is a table of text, headings first. `figure` may be the path of a PNG."""

    title: str
    note: str
    rows: Sequence[Sequence[str]] = ()
    figure: Figure | Path | None = None


def is_ours(path: Path) -> bool:
    return b'<meta name="generator" content="pcanen">' in path.read_bytes()[:200]


def write_page(path: Path, title: str, sections: Sequence[Section]) -> None:
    """All text is escaped, so names from a user's files stay text."""
    names = [re.sub(r"[^a-z0-9]+", "-", section.title.lower()) for section in sections]
    links = " ".join(f'<a href="#{name}">{escape(own.title)}</a>' for name, own in zip(names, sections, strict=True))
    parts = [
        _HEAD,
        f"<title>{escape(title)}</title>\n<h1>pcanen report: {escape(title)}</h1>\n<nav>{links}</nav>",
    ]
    for name, (heading, note, rows, figure) in zip(names, sections, strict=True):
        parts.append(f'<h2 id="{name}">{escape(heading)}</h2>\n<p>{escape(note)}</p>')
        if rows:
            tags = ["th", *["td"] * (len(rows) - 1)]
            lines = (
                "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) for tag, row in zip(tags, rows, strict=True)
            )
            parts.append("<div><table>" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table></div>")
        if isinstance(figure, Figure):
            save(figure, figure := path.with_name(f"{name}.png"))
        if figure is not None:
            data = base64.b64encode(figure.read_bytes()).decode()
            parts.append(f'<img alt="{escape(heading)}" src="data:image/png;base64,{data}">')
    with replacing(path) as scratch:
        scratch.write_text("\n".join(parts) + "\n</html>\n", "utf-8")

"""The report as one self-contained HTML page, with each figure also as a PNG beside it."""

import base64
import re
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from pcanen.reports.canvas import Canvas
from pcanen.reports.style import save
from pcanen.storage import replacing

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="generator" content="pcanen">
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 1100px; margin: 2rem auto; padding: 0 1rem; color: #222 }
h1 { overflow-wrap: anywhere; line-height: 1.2 } h2 { margin: 2rem 0 .2rem }
p, summary { margin: 0 0 .6rem; color: #555 } summary { cursor: pointer } img { max-width: 100% }
nav a { margin-right: 1em; white-space: nowrap } div { overflow-x: auto; margin-bottom: .8rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem 1.2rem .2rem 0; text-align: left; vertical-align: top; border-bottom: 1px solid #ddd }
th { vertical-align: bottom; line-height: 1.2 } td:not(:last-child) { white-space: nowrap }
.number { text-align: right } td.alert { color: #b3261e; font-weight: 600 }
p.alert { color: #222; background: #fdf0e3; border-left: 4px solid #d97706; padding: .4rem .8rem }
</style>
"""


class Alert(str):
    """A cell that should catch the eye."""


class Section(NamedTuple):
    """`rows` is a table of text, headings first, hidden until asked for if `folded`. `figure` may be a PNG's path."""

    title: str
    note: str
    rows: Sequence[Sequence[str]] = ()
    figure: Figure | Canvas | Path | None = None
    alerts: Sequence[str] = ()
    folded: bool = False


def text(value: Any) -> str:
    """A setting as it would be typed."""
    return f"{value:.4g}" if isinstance(value, float) else "null" if value is None else str(value)


def number(value: float | None) -> str:
    """A count in full, a measurement to three figures, and nothing for None."""
    if value is None:
        return ""
    return f"{value:,.0f}" if isinstance(value, int) or 1e3 <= abs(value) < 1e7 else f"{value:#.3g}".rstrip(".")


def is_ours(path: Path) -> bool:
    return b'<meta name="generator" content="pcanen">' in path.read_bytes()[:200]


def write_page(path: Path, title: str, sections: Sequence[Section]) -> None:
    """All text is escaped, so names from a user's files stay text."""
    names = _anchors(sections)
    links = " ".join(f'<a href="#{name}">{escape(own.title)}</a>' for name, own in zip(names, sections, strict=True))
    parts = [_HEAD, f"<title>{escape(title)}</title>\n<h1>pcanen report: {escape(title)}</h1>\n<nav>{links}</nav>"]
    for name, section in zip(names, sections, strict=True):
        parts.append(f'<h2 id="{name}">{escape(section.title)}</h2>\n<p>{escape(section.note)}</p>')
        parts += [f'<p class="alert">{escape(alert)}</p>' for alert in section.alerts]
        if section.rows and section.folded:
            parts.append(f"<details><summary>Show the table</summary>{_table(section.rows)}</details>")
        elif section.rows:
            parts.append(_table(section.rows))
        if isinstance(figure := section.figure, Figure):
            save(figure, figure := path.with_name(f"{name}.png"))
        elif isinstance(figure, Canvas):
            figure.save(figure := path.with_name(f"{name}.png"))
        if figure is not None:
            data = base64.b64encode(figure.read_bytes()).decode()
            parts.append(f'<img alt="{escape(section.title)}" src="data:image/png;base64,{data}">')
    with replacing(path) as scratch:
        scratch.write_text("\n".join(parts) + "\n</html>\n", "utf-8")


def _anchors(sections: Sequence[Section]) -> list[str]:
    """A distinct name for each section, which also serves as its figure's file name."""
    names = [re.sub(r"[^a-z0-9]+", "-", section.title.lower())[:100] for section in sections]
    return [f"{name}-{place}" if name in names[:place] else name for place, name in enumerate(names)]


def _table(rows: Sequence[Sequence[str]]) -> str:
    """Columns of numbers are set to the right."""
    numeric = [all(re.fullmatch(r"[-+\d.,e%]*", cell) for cell in column[1:]) for column in zip(*rows, strict=True)]

    def cell(tag: str, content: str, right: bool) -> str:
        classes = " ".join(["number"] * right + ["alert"] * isinstance(content, Alert))
        opening = f'{tag} class="{classes}"' if classes else tag
        return f"<{opening}>{escape(content)}</{tag}>"

    lines = (
        "".join(cell("td" if place else "th", *own) for own in zip(row, numeric, strict=True))
        for place, row in enumerate(rows)
    )
    return "<div><table>" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table></div>"

"""The report as one self-contained HTML page, with each figure also as a PNG beside it."""

import base64
import re
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from pcanen.reports.style import save
from pcanen.support.storage import replacing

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
    figure: Figure | Path | None = None
    alerts: Sequence[str] = ()
    folded: bool = False

    def qualify(self, name: str) -> "Section":
        """The section with `name` after its title, where the page has several of its kind."""
        return self._replace(title=f"{self.title}: {name}")


def write_page(path: Path, title: str, sections: Sequence[Section]) -> None:
    """All text is escaped, so names from a user's files stay text."""
    named = dict(zip(_name_anchors(sections), sections, strict=True))
    links = " ".join(f'<a href="#{anchor}">{escape(section.title)}</a>' for anchor, section in named.items())
    parts = [_HEAD, f"<title>{escape(title)}</title>\n<h1>pcanen report: {escape(title)}</h1>\n<nav>{links}</nav>"]
    for anchor, section in named.items():
        parts += _render_section(section, anchor, path.with_name(f"{anchor}.png"))
    with replacing(path) as scratch:
        scratch.write_text("\n".join(parts) + "\n</html>\n", "utf-8")


def _name_anchors(sections: Sequence[Section]) -> list[str]:
    """A distinct name for each section, which also serves as its figure's file name."""
    names = [re.sub(r"[^a-z0-9]+", "-", section.title.lower())[:100] for section in sections]
    return [f"{name}--{place}" if name in names[:place] else name for place, name in enumerate(names)]


def _render_section(section: Section, anchor: str, picture: Path) -> Iterator[str]:
    """The section's HTML. A figure that is not a file yet is saved as `picture`."""
    yield f'<h2 id="{anchor}">{escape(section.title)}</h2>\n<p>{escape(section.note)}</p>'
    for alert in section.alerts:
        yield f'<p class="alert">{escape(alert)}</p>'
    if section.rows:
        table = _render_table(section.rows)
        yield f"<details><summary>Show the table</summary>{table}</details>" if section.folded else table
    if section.figure is None:
        return
    if isinstance(section.figure, Path):
        picture = section.figure
    else:
        save(section.figure, picture)
    data = base64.b64encode(picture.read_bytes()).decode()
    yield f'<img alt="{escape(section.title)}" src="data:image/png;base64,{data}">'


def _render_table(rows: Sequence[Sequence[str]]) -> str:
    """Columns of numbers are set to the right."""
    numeric = [all(re.fullmatch(r"[-+\d.,e%]*", cell) for cell in column[1:]) for column in zip(*rows, strict=True)]
    lines = []
    for place, row in enumerate(rows):
        tag = "td" if place else "th"
        cells = [_render_cell(tag, content, number) for content, number in zip(row, numeric, strict=True)]
        lines.append(f"<tr>{''.join(cells)}</tr>\n")
    return f"<div><table>{''.join(lines)}</table></div>"


def _render_cell(tag: str, content: str, number: bool) -> str:
    classes = []
    if number:
        classes.append("number")
    if isinstance(content, Alert):
        classes.append("alert")
    attributes = f' class="{" ".join(classes)}"' if classes else ""
    return f"<{tag}{attributes}>{escape(content)}</{tag}>"

"""Builds the manual as a site, in build/docs/site, with Zensical. A broken link or anchor fails the build.

The site has the README, every page under docs/, the source files that they link to, and references that are generated
from the docstrings and from conf/.
"""

import html
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from latex2mathml.converter import convert

import pcanen
from pcanen.cli.job import look_up_default

HERE = Path(__file__).resolve().parent
DOCS = HERE.parent
ROOT = DOCS.parent
CONF = ROOT / "conf"
BUILD = ROOT / "build/docs"

_CODE_OR_LINK = re.compile(r"```.*?```|`[^`\n]*`|\]\((?P<path>[^():#\s]+)(?P<anchor>#[^()\s]*)?\)", re.DOTALL)
_MATH_FENCE = re.compile(r"^```math\n(.*?)\n```", re.DOTALL | re.MULTILINE)  # GitHub's other form of $$
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_CONTENTS_ROW = re.compile(r"^\|([\w ]+)\| \[(.*?)\]\(docs/([\w-]+\.md)\) \|", re.MULTILINE)
_PYTHON_INTRODUCTION = "# Python reference\n\nThe examples follow `import numpy as np` and `import pcanen`."
_SETTINGS_INTRODUCTION = """\
# Settings of the commands

These are the files of `conf/`. A setting is given as `name=value`, and a nested one as `method.radius=300`. Under
`defaults` a file lists those that it builds on. `???` must be given, and `${standard:...}` is taken from the chosen
model's standard experiment.
"""


def main() -> int:
    shutil.rmtree(BUILD, ignore_errors=True)
    shutil.copytree(DOCS, BUILD / "pages", ignore=shutil.ignore_patterns(".*"))
    navigation = yaml.safe_dump({"nav": _arrange(_write_pages())})
    (BUILD / "mkdocs.yml").write_text((HERE / "mkdocs.yml").read_text("utf-8") + navigation, "utf-8")
    shutil.copy(HERE / "doctests.py", BUILD)
    shutil.copy(HERE / "tables.css", BUILD / "pages")
    status = subprocess.call([sys.executable, "-m", "zensical", "build", "--strict"], cwd=BUILD)
    for page in (BUILD / "site").rglob("*.html"):
        page.write_text(_EQUATION.sub(_typeset, page.read_text("utf-8")), "utf-8")
    return status


def _write_pages() -> list[str]:
    """Write the site's Markdown, and return the pages that are generated references."""
    sources = {path.relative_to(DOCS).as_posix(): path for path in sorted(DOCS.rglob("*.md"))}
    sources["index.md"] = ROOT / "README.md"
    linked: set[Path] = set()
    pages = {uri: _redirect_links(path, uri, linked) for uri, path in sources.items()}
    listings = {_name_listing(path): _list_source(path) for path in linked}
    references = {"reference/python.md": _write_python_reference(), **dict(_write_settings_reference())}
    for uri, text in (pages | listings | references).items():
        path = BUILD / "pages" / uri
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")
    return list(references)


def _typeset(equation: re.Match[str]) -> str:
    """As MathML, which browsers draw with no script and no network."""
    tex = html.unescape(equation[2]).strip()
    tex = tex.replace("{aligned}", "{align*}")  # which the converter knows
    displayed = equation[1] == "div"
    mathml = convert(tex, display="block" if displayed else "inline")
    if unknown := re.search(r">(\\\w+|&)<", mathml):
        sys.exit(f"cannot typeset {unknown[1]} in {tex}")
    return f"<p>{mathml}</p>" if displayed else mathml


def _arrange(references: list[str]) -> list[Any]:
    """The navigation: the README's table of pages, with a section for each kind, and then the generated references."""
    navigation: list[Any] = ["index.md"]
    section = navigation
    for kind, title, uri in _CONTENTS_ROW.findall((ROOT / "README.md").read_text("utf-8")):
        if kind.strip():
            section = []
            navigation.append({kind.strip(): section})
        section.append({title: uri})
    return [*navigation, {"Python and settings": references}]


def _redirect_links(source: Path, uri: str, linked: set[Path]) -> str:
    """Make links that work in the repository work in the site. Targets outside docs/ are added to `linked`."""

    def redirect(match: re.Match[str]) -> str:
        if match["path"] is None:
            return match[0]
        path = Path(os.path.normpath(source.parent / match["path"]))
        anchor = match["anchor"] or ""
        if path == ROOT / "README.md":
            target = "index.md"
        elif path.is_relative_to(DOCS):
            target = path.relative_to(DOCS).as_posix()
        elif path.exists() and path.is_relative_to(ROOT):
            linked.add(path)
            target, anchor = _name_listing(path), ""
        else:
            sys.exit(f"{source} links to {match['path']}, which is not in the repository")
        return f"]({Path(os.path.relpath(target, Path(uri).parent)).as_posix()}{anchor})"

    text = _MATH_FENCE.sub(r"$$\n\1\n$$", source.read_text("utf-8"))
    return _CODE_OR_LINK.sub(redirect, text)


def _name_listing(path: Path) -> str:
    return f"source/{path.relative_to(ROOT).as_posix().lstrip('.')}.md"


def _list_source(path: Path) -> str:
    """A page that shows a file, or the files of a folder."""
    parts = [f"# `{path.relative_to(ROOT).as_posix()}`"]
    for file in sorted(filter(Path.is_file, path.iterdir())) if path.is_dir() else [path]:
        if path.is_dir():
            parts.append(f"## `{file.name}`")
        parts.append(f"````{file.suffix.lstrip('.') or 'text'}\n{file.read_text('utf-8', 'replace').rstrip()}\n````")
    return "\n\n".join(parts)


def _write_python_reference() -> str:
    names = sorted(pcanen.__all__, key=str.lower)
    return "\n\n".join([_PYTHON_INTRODUCTION, *(f"::: pcanen.{name}" for name in names)])


def _write_settings_reference() -> Iterator[tuple[str, str]]:
    """A page for the commands, and one for each folder of conf/."""
    yield "reference/settings.md", "\n\n".join([_SETTINGS_INTRODUCTION, *_show_configs(CONF, "*.yaml")])
    for folder in sorted(filter(Path.is_dir, CONF.iterdir())):
        if configs := list(_show_configs(folder, "**/*.yaml")):
            yield f"reference/conf-{folder.name}.md", "\n\n".join([f"# conf/{folder.name}", *configs])


def _show_configs(folder: Path, pattern: str) -> Iterator[str]:
    """Each file as it is written, with the defaults that it takes from Python filled in."""
    for path in sorted(folder.glob(pattern), key=lambda path: (path.name.startswith("_"), path.stem)):
        text = re.sub(r"\$\{default:(\w+\.\w+)\}", lambda match: _spell(match[1]), path.read_text("utf-8"))
        yield f"## `{path.relative_to(folder).with_suffix('').as_posix()}`\n\n```yaml\n{text.rstrip()}\n```"


def _spell(parameter: str) -> str:
    default = look_up_default(parameter)
    if default is None:
        return "null"
    return str(default).lower() if isinstance(default, bool) else str(default)


if __name__ == "__main__":
    sys.exit(main())

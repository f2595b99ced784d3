"""Writing out the layout that a file is read by, for its user to edit."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from pcanen.files.cf.formulas import formula_terms
from pcanen.files.cf.selection import candidates
from pcanen.files.layouts.catalogue import shipped_layouts
from pcanen.files.layouts.schema import Layout
from pcanen.files.views.view import View
from pcanen.support.errors import PcanenError
from pcanen.support.storage import plain, replacing

# These keys speak of a model's other files too, and of variables that this one may lack.
_LEFT_TO_THE_BASE = ("signature", "cases", "names", "vectors", "rotations", "constraints")
_LAYOUT_ROLES = {"lat": "y", "lon": "x", "record": "time"}
_HEADING = """\
# The layout of {name}. Edit it, and give it as layout={path}. docs/layouts.md describes every key.
# A dimension is x, y, cell, vertical, category, time, time_level or member; null leaves it to be inferred.
# A key that you delete falls back to that of the base. To unset it, give it the value null.
"""


def write_layout(view: View, path: Path) -> None:
    """Write what the view's layout says of these files, with the roles and the variables that were inferred."""
    if path.exists():
        raise PcanenError(f"{path} exists; choose another name, or remove it")
    layout = view.layout
    present = {str(name) for part in view.parts for name in (*part.stored.variables, *part.sizes)}
    statements: dict[str, Any] = {"base": _shipped_base(layout)}
    statements |= {key: value for key, value in layout.statements.items() if key not in _LEFT_TO_THE_BASE}
    statements |= {key: value for key, value in layout.user_statements.items() if key in _LEFT_TO_THE_BASE}
    for key in ("dimensions", "variables", "levels"):
        entries = (statements.get(key) or {}).items()
        statements[key] = {name: entry for name, entry in entries if layout.finds(name, present)}
    for key, names in (("derived", layout.derived), ("static", layout.static)):
        statements[key] = [name for name in names if layout.finds(name, present)]
    statements["analysed"] = _state_variables(view)
    for dim, role in _inferred_roles(view, statements["analysed"]).items():
        stated = statements["dimensions"].get(dim)
        statements["dimensions"][dim] = {"role": role, **stated} if isinstance(stated, Mapping) else stated or role
        has_formula = dim in view.roles.variables and formula_terms(view.roles.variables[dim])
        if has_formula and dim not in (layout.user_statements.get("levels") or ()):
            statements["levels"].pop(dim, None)  # written out, it would outrank the file's formula
    if layout.grid is not None:
        statements["grid"] = str(Path(layout.grid).absolute())

    statements = {key: value for key, value in plain(statements).items() if value}
    text = _HEADING.format(name=view.name, path=path.name) + _to_yaml(statements)
    if layout.constraints:
        lines = ["In force, as far as the files have these variables:", *_to_yaml(layout.constraints).splitlines()]
        text += "".join(f"# {line}\n" for line in lines)
    with replacing(path) as scratch:
        scratch.write_text(text, "utf-8")


def _to_yaml(statements: Mapping[str, Any]) -> str:
    return str(yaml.safe_dump(plain(statements), sort_keys=False, default_flow_style=None, width=120))


def _shipped_base(layout: Layout) -> str:
    bases = (name for name, shipped in shipped_layouts().items() if shipped.signature == layout.signature)
    return next(bases, "cf") if layout.signature else "cf"


def _state_variables(view: View) -> list[str]:
    names = candidates(view.roles)
    return [name for name in names if view.roles.records(name)] or names


def _inferred_roles(view: View, names: list[str]) -> Mapping[str, str | None]:
    stored = {dim for part in view.parts for dim in part.sizes}
    roles = {dim: view.roles.of(dim) for name in names for dim in view.roles.dims(name) if dim in stored}
    return {dim: None if role in ("other", "version") else _LAYOUT_ROLES.get(role, role) for dim, role in roles.items()}

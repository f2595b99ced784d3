"""What `observations=` names: plain files, or observation types in a mapping or a YAML file."""

import glob
import io
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pcanen.files.tables.types import TypeDescription, as_list
from pcanen.support.errors import PcanenError, first_line


def observation_types(observations: Any) -> list[TypeDescription]:
    """What `observations=` holds, checked, with each `files` a list of paths or objects in memory.

    It may be a path, a glob, a DataFrame, a Dataset, a mapping of types, a YAML file of them, or a list of those.
    """
    if isinstance(observations, list | tuple):
        if not observations:
            raise PcanenError("observations is an empty list; give at least one file")
        descriptions = [description for item in observations for description in observation_types(item)]
        names = [description.name for description in descriptions if description.name]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise PcanenError(f"observation type {repeated[0]} is given twice; list its files under one entry")
        return descriptions
    if is_yaml(observations):
        return _parse_types(_load_yaml(Path(observations)), str(observations), Path(observations).parent)
    if isinstance(observations, Mapping) and not hasattr(observations, "dims"):
        return _parse_types(observations, "observations", Path())
    files = _expand(observations)
    if not files:
        raise PcanenError(f"no file matches observations {observations}; check the pattern")
    return [TypeDescription(files=files)]


def input_paths(observations: Any) -> list[Any]:
    """Every file that `observations=` stands for: the YAML itself, and the data and means that its types name."""
    paths = [item for item in as_list(observations) if is_yaml(item)]
    for description in observation_types(observations):
        paths += description.files
        if isinstance(description.anomaly_from, Mapping):
            paths.append(description.anomaly_from["file"])
    return [path for path in paths if isinstance(path, str | Path)]


def is_yaml(source: Any) -> bool:
    return isinstance(source, str | Path) and Path(source).suffix.lower() in (".yaml", ".yml")


def _load_yaml(path: Path) -> Any:
    """OmegaConf reads 1e-3 as a number, and fills in `${oc.env:NAME}`. Other references could multiply without end."""
    import yaml
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    from pcanen.support.yaml_limits import MOST_LEVELS, read_within_limits

    try:
        text = read_within_limits(path)
        scalars = (event.value for event in yaml.parse(text) if isinstance(event, yaml.ScalarEvent))
        if any(re.search(r"\$\{(?!oc\.env:)", own) or own.count("{") > MOST_LEVELS for own in scalars):
            raise yaml.YAMLError("only ${oc.env:NAME} is filled in, so repeat any other value by an alias")
        return OmegaConf.to_container(OmegaConf.load(io.StringIO(text)), resolve=True)
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or first_line(error)
        raise PcanenError(f"cannot read observation types {path}: {reason}; check the file") from None
    except (yaml.YAMLError, OmegaConfBaseException) as error:
        mark = getattr(error, "problem_mark", None)
        where = "" if mark is None else f", line {mark.line + 1}"
        problem = getattr(error, "problem", None) or first_line(error)
        raise PcanenError(f"{path}{where}: {problem}; mend the YAML") from None


def _parse_types(types: Any, owner: str, folder: Path) -> list[TypeDescription]:
    example = "as in {sst: {files: sst.nc, error_sd: 0.3}}"
    if not isinstance(types, Mapping) or not types:
        raise PcanenError(f"{owner} holds no observation types; give each a name and its keys, {example}")
    if "files" in types and not isinstance(types["files"], dict):
        raise PcanenError(f"{owner} gives keys without a type's name; put them under one, {example}")
    descriptions = []
    for name, keys in types.items():
        if not isinstance(keys, Mapping) or hasattr(keys, "dims"):
            raise PcanenError(f"{owner}: type {name} is not a mapping of keys; give each type its keys, {example}")
        description = TypeDescription.from_mapping(str(name), _as_builtin(keys))
        descriptions.append(_locate_files(description, folder))
    return descriptions


def _as_builtin(value: Any) -> Any:
    """The same, with the containers of a caller's own Hydra config as dicts and lists."""
    if type(value).__module__.startswith("omegaconf"):
        from omegaconf import OmegaConf

        return OmegaConf.to_container(value, resolve=True)
    return value


def _locate_files(description: TypeDescription, folder: Path) -> TypeDescription:
    """Expand `files`, and tell a mean in a file from one in a column."""
    owner = f"observation type {description.name}"
    if not as_list(description.files):
        raise PcanenError(f"{owner} has no files; add a path, a pattern or a list")
    files = []
    for source in as_list(description.files):
        found = list(_existing(source, folder))
        if not found and not description.optional:
            raise PcanenError(f"{owner}: no file matches {source}; check the path, or add optional: true")
        files += found
    mean = description.anomaly_from
    if isinstance(mean, Path) or hasattr(mean, "dims") or _names_a_file(mean, folder):
        mean = {"file": mean}
    if isinstance(mean, Mapping):
        found = list(_existing(mean["file"], folder))
        if len(found) != 1:
            raise PcanenError(f"{owner}: anomaly_from, {mean['file']}, matches {len(found)} files; name one")
        mean = {**mean, "file": found[0]}
    return replace(description, files=files, anomaly_from=mean)


def _names_a_file(mean: Any, folder: Path) -> bool:
    if not isinstance(mean, str) or mean == "library":
        return False
    return bool(re.search(r"\.(nc4?|cdf|h5|zarr)/?$", mean)) or (folder / mean).is_file()


def _existing(source: Any, folder: Path) -> Iterator[Any]:
    """The files of a path or pattern. A relative one is looked for in `folder`, then in the working directory."""
    if not isinstance(source, str | Path):
        yield source
        return
    path = Path(source).expanduser()
    candidates = [folder / path] if (folder / path).exists() else _expand(Path(glob.escape(str(folder))) / path)
    for found in (candidates, _expand(path)):
        if found and Path(found[0]).exists():
            yield from found
            return


def _expand(source: Any) -> list[Any]:
    """The files that a glob matches, or else the source itself."""
    if isinstance(source, str | Path) and re.search(r"[*?[]", str(source)) and not Path(source).exists():
        return sorted(glob.glob(str(source), recursive=True))  # noqa: PTH207 (the pattern may be absolute)
    return [source]

"""JEDI's IODA files, versions 1 to 3.

The variables of `ObsValue` and `MetaData` get their bare names, and those of other groups their paths, such as
`ObsError/salinity`. What the names mean is in conf/products/ioda.yaml.
"""

import xarray as xr

netcdf = True


def accepts(dataset: xr.Dataset) -> bool:
    return any(_path(name, variable)[0] == "ObsValue" for name, variable in dataset.variables.items())


def read(dataset: xr.Dataset) -> xr.Dataset:
    paths = {name: _path(name, variable) for name, variable in dataset.variables.items()}
    observed = {leaf for group, leaf in paths.values() if group == "ObsValue"}
    variables = {}
    for name, (group, leaf) in paths.items():
        if not group:
            continue  # the dimensions' own variables, which hold nothing
        variable = dataset.variables[name].copy(deep=False)
        variable.attrs = variable.attrs | {"group_path": f"{group}/{leaf}"}
        if group != "ObsValue":
            variable.attrs["coverage_content_type"] = "coordinate"  # so that it is never taken for values
        is_bare = group == "ObsValue" or (group == "MetaData" and leaf not in observed)
        variables[leaf if is_bare else f"{group}/{leaf}"] = variable
    return xr.Dataset(variables, attrs=dataset.attrs | {"ioda_observed": " ".join(sorted(observed))})


def _path(name: object, variable: xr.Variable) -> tuple[str, str]:
    """A variable's group and its name there. Version 1 has no groups, and writes `salinity@ObsValue`."""
    if "@" in str(name):
        leaf, _, group = str(name).partition("@")
    else:
        group, _, leaf = str(variable.attrs.get("group_path", name)).rpartition("/")
    return group, leaf

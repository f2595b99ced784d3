"""The formulas of parametric vertical coordinates, from Appendix D of the CF conventions.

Each takes its terms by CF's names, as arrays that broadcast to (levels, *horizontal), in m and Pa.
"""

import re
from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from pcanen.files.cf.roles import text
from pcanen.support.arrays import Array

Terms = Mapping[str, Array]


def formula_terms(variable: xr.Variable) -> dict[str, str]:
    """The variable that holds each term, by the term's name in lower case."""
    pairs = re.findall(r"(\w+)\s*:\s*(\S+)", text(variable, "formula_terms"))
    return {term.lower(): name for term, name in pairs}


def _ln_pressure(terms: Terms) -> Array:
    return terms["p0"] * np.exp(-terms["lev"])


def _sigma_pressure(terms: Terms) -> Array:
    top = terms.get("ptop", 0)
    return top + terms["sigma"] * (terms["ps"] - top)


def _hybrid_sigma_pressure(terms: Terms) -> Array:
    fixed_part = terms["ap"] if "ap" in terms else terms["a"] * terms["p0"]
    return fixed_part + terms["b"] * terms["ps"]


def _hybrid_height(terms: Terms) -> Array:
    return terms["a"] + terms["b"] * terms["orog"]


def _sleve(terms: Terms) -> Array:
    return terms["a"] * terms["ztop"] + terms["b1"] * terms["zsurf1"] + terms["b2"] * terms["zsurf2"]


def _ocean_sigma(terms: Terms) -> Array:
    return terms["eta"] + terms["sigma"] * (terms["depth"] + terms["eta"])


def _ocean_s(terms: Terms) -> Array:
    """Song and Haidvogel (1994). With a = 0 the stretching curve is s itself."""
    s, a, b = terms["s"], terms["a"], terms["b"]
    curve = s
    if np.all(a):
        curve = (1 - b) * np.sinh(a * s) / np.sinh(a) + b * (np.tanh(a * (s + 0.5)) / (2 * np.tanh(a / 2)) - 0.5)
    return terms["eta"] * (1 + s) + terms["depth_c"] * s + (terms["depth"] - terms["depth_c"]) * curve


def _ocean_s_g1(terms: Terms) -> Array:
    at_rest = terms["depth_c"] * terms["s"] + (terms["depth"] - terms["depth_c"]) * terms["c"]
    return at_rest + terms["eta"] * (1 + at_rest / terms["depth"])


def _ocean_s_g2(terms: Terms) -> Array:
    fraction = (terms["depth_c"] * terms["s"] + terms["depth"] * terms["c"]) / (terms["depth_c"] + terms["depth"])
    return terms["eta"] + (terms["eta"] + terms["depth"]) * fraction


def _ocean_sigma_z(terms: Terms) -> Array:
    """The first `nsigma` levels are sigma levels or, since CF 1.9, those where `zlev` is missing."""
    on_sigma = np.isnan(terms["zlev"])
    if "nsigma" in terms and not on_sigma.any():
        on_sigma = _level_numbers(terms["zlev"]) <= terms["nsigma"]
    sigma_levels = terms["eta"] + terms["sigma"] * (np.minimum(terms["depth_c"], terms["depth"]) + terms["eta"])
    return np.where(on_sigma, sigma_levels, terms["zlev"])


def _ocean_double_sigma(terms: Terms) -> Array:
    """CF's formula gives the distance from the datum, with the sign of its terms."""
    sigma, depth, z1, z2 = (terms[name] for name in ("sigma", "depth", "z1", "z2"))
    steepness = 2 * terms["a"] / np.where(z1 == z2, 1, z1 - z2)
    interface = (z1 + z2) / 2 + (z1 - z2) / 2 * np.tanh(steepness * (depth - terms["href"]))
    upper = _level_numbers(sigma) <= terms["k_c"]
    return -np.abs(np.where(upper, sigma * interface, interface + (sigma - 1) * (depth - interface)))


def _level_numbers(term: Array) -> Array:
    return np.arange(1, len(term) + 1).reshape(-1, *[1] * (term.ndim - 1))


# By standard name: what the formula gives, and the formula. An ocean's gives height above the datum.
FORMULAS: dict[str, tuple[str, Callable[[Terms], Array]]] = {
    "atmosphere_ln_pressure_coordinate": ("pressure", _ln_pressure),
    "atmosphere_sigma_coordinate": ("pressure", _sigma_pressure),
    "atmosphere_hybrid_sigma_pressure_coordinate": ("pressure", _hybrid_sigma_pressure),
    "atmosphere_hybrid_height_coordinate": ("height", _hybrid_height),
    "atmosphere_sleve_coordinate": ("height", _sleve),
    "ocean_sigma_coordinate": ("depth", _ocean_sigma),
    "ocean_s_coordinate": ("depth", _ocean_s),
    "ocean_s_coordinate_g1": ("depth", _ocean_s_g1),
    "ocean_s_coordinate_g2": ("depth", _ocean_s_g2),
    "ocean_sigma_z_coordinate": ("depth", _ocean_sigma_z),
    "ocean_double_sigma_coordinate": ("depth", _ocean_double_sigma),
}


def evaluate(standard_name: str, terms: Terms) -> dict[str, Array]:
    """The levels as "pressure", "height" or "depth" below the free surface; nothing if a term is absent.

    Levels that fill the water column also give its "limits": the depths of the surface and of the floor.
    """
    if standard_name not in FORMULAS or not terms:
        return {}
    kind, formula = FORMULAS[standard_name]
    singles = {name: values.astype(np.float32) for name, values in terms.items()}
    singles["eta"] = np.nan_to_num(singles.get("eta", np.zeros(1, np.float32)))
    try:
        with np.errstate(divide="ignore", invalid="ignore"):  # land may have a depth of zero
            levels = formula(singles)
    except (KeyError, ValueError):
        return {}
    if kind != "depth":
        return {kind: levels}
    found = {"depth": singles["eta"] - levels}
    fractions = terms.get("s", terms.get("sigma"))
    if fractions is not None and standard_name != "ocean_sigma_z_coordinate" and _span_the_column(fractions):
        floor = (terms["depth"] + singles["eta"])[0]
        found["limits"] = np.stack([np.zeros_like(floor), floor])
    return found


def _span_the_column(fractions: Array) -> bool:
    """Whether levels from -1 to 0 are all there, and not a few cut out of a file."""
    levels = np.sort(fractions.reshape(len(fractions), -1)[:, 0])
    if len(levels) < 2:
        return False
    return bool(levels[0] + 1 <= levels[1] - levels[0] and -levels[-1] <= levels[-1] - levels[-2])

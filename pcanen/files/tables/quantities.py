"""What a column or a model's variable measures, by its CF standard name or else by its usual names."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple


class Quantity(NamedTuple):
    """`standard` is a pattern for its standard names. `top_of` is the quantity whose surface value it is."""

    standard: str
    names: str
    top_of: str = ""


def _component(axis: str, direction: str, vector: str) -> str:
    return rf"(surface_)?({direction}ward_{vector}|{axis}_{vector}|grid_{direction}ward_{vector})"


QUANTITIES = {
    "sea temperature": Quantity(
        r"sea_water_(potential_|conservative_)?temperature",
        "temp temperature thetao bigthetao theta votemper toce tn ptemp pot_temp water_temp water_temperature ctdtmp",
    ),
    "sea surface temperature": Quantity(
        r"sea_surface_(skin_|subskin_|foundation_)?temperature",
        "sst tos analysed_sst sosstsst wtmp",
        "sea temperature",
    ),
    "sea salinity": Quantity(
        r"sea_water_(practical_|absolute_)?salinity", "psal salt salinity sal so vosaline soce sn ctdsal"
    ),
    "sea surface salinity": Quantity(r"sea_surface_salinity", "sss sos sosaline", "sea salinity"),
    "sea surface height": Quantity(r"sea_surface_height(_above_geoid)?", "ssh zos zeta sossheig sshn surf_el adt"),
    "ice fraction": Quantity(r"sea_ice_area_fraction", "siconc aice sic ice_conc sea_ice_fraction"),
    "sea current x": Quantity(
        _component("x", "east", "sea_water_velocity") + r"|(baroclinic_x_sea_water|sea_water_x)_velocity",
        "u uo un uvel vozocrtx water_u ewct u_east u_eastward eastward_velocity eastward_current "
        "zonal_velocity zonal_current",
    ),
    "sea current y": Quantity(
        _component("y", "north", "sea_water_velocity") + r"|(baroclinic_y_sea_water|sea_water_y)_velocity",
        "v vo vn vvel vomecrty water_v nsct v_north v_northward northward_velocity northward_current "
        "meridional_velocity meridional_current",
    ),
    "wind x": Quantity(_component("x", "east", "wind"), "u ua uwnd ugrd u_wind u_east u_eastward eastward_velocity"),
    "wind y": Quantity(
        _component("y", "north", "wind"), "v va vwnd vgrd v_wind v_north v_northward northward_velocity"
    ),
    "air temperature": Quantity(r"air_temperature", "temp temperature ta air air_temp atmp tas t2m t2"),
    "sea level pressure": Quantity(r"air_pressure_at_(mean_)?sea_level", "slp mslp msl psl prmsl"),
}
_EARTHWARD = re.compile(r"(?<!grid_)(east|north)ward|_(east|north)$|^(ewct|nsct)$|^(zonal|meridional)_")
_COMPASS = {"ewct": "east", "nsct": "north", "zonal": "east", "meridional": "north"}
_POTENTIAL = ("thetao", "theta", "votemper", "toce", "tn", "ptemp", "pot_temp")


@dataclass(frozen=True)
class Described:
    """A column or a variable. `key` is its name in lower case, without units."""

    key: str
    standard_name: str = ""
    long_name: str = ""

    @classmethod
    def of(cls, key: str, attributes: Mapping[str, Any]) -> "Described":
        standard_name, long_name = (
            str(attributes.get(own, "")).strip().lower() for own in ("standard_name", "long_name")
        )
        if "_" not in standard_name:  # no name of CF's for these quantities, but a description
            standard_name, long_name = "", f"{standard_name} {long_name}"
        return cls(key, re.sub(r"_at_\w+_location$", "", standard_name), long_name)  # CROCO adds its stagger

    @property
    def quantities(self) -> set[str]:
        """All that it may be. A standard name leaves one, or none; `temp` may be the sea's or the air's."""
        standard = {
            name for name, own in QUANTITIES.items() if re.fullmatch(own.standard, self.standard_name or self.key)
        }
        if standard or self.standard_name:
            return standard
        return {name for name, own in QUANTITIES.items() if self.key in own.names.split()}

    @property
    def direction(self) -> str:
        """ "east" or "north" if it says that it is that component of a vector, else ""."""
        match = _EARTHWARD.search(self.standard_name or self.key)
        return (match[1] or match[2] or _COMPASS[match[3] or match[4]]) if match else ""

    @property
    def component(self) -> tuple[str, str] | None:
        """The vector that its standard name speaks of, and "x" or "y", whether that is along the grid or not."""
        match = re.search(r"(?:^|_)(?:grid_)?(?:(x|eastward)|y|northward)(?=_)", self.standard_name)
        return (self.standard_name.replace(match[0], "", 1).strip("_"), "x" if match[1] else "y") if match else None

    @property
    def scale(self) -> str:
        """For sea water: "potential", "conservative", "in-situ", "absolute" or "practical"; "" if it does not say."""
        for text in (self.standard_name, self.long_name, self.key):
            if match := re.search(r"potential|conservative|absolute|practical|in.?situ", text):
                return "in-situ" if match[0].endswith("situ") else match[0]
        if "sea_water_temperature" in (self.standard_name, self.key):
            return "in-situ"
        if self.key in ("bigthetao", "psal"):
            return "practical" if self.key == "psal" else "conservative"
        return "potential" if self.key in _POTENTIAL else ""

    @property
    def is_salinity(self) -> bool:
        return "salinity" in self.standard_name + self.long_name + "".join(self.quantities)

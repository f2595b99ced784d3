"""What a column or a model's variable measures, by its CF standard name or else by its usual names."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple


class Quantity(NamedTuple):
    """A physical quantity.

    Attributes:
        standard_names: a pattern for its CF standard names.
        names: its usual names in files, in lower case.
        surface_of: the quantity whose value at the surface it is.
        converts_to: a quantity that a model may hold in its place, and that an observation can be converted to.
        long_names: a pattern for a description that settles it, whatever the standard name says.
    """

    standard_names: str
    names: str
    surface_of: str = ""
    converts_to: str = ""
    long_names: str = ""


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
        surface_of="sea temperature",
    ),
    "sea salinity": Quantity(
        r"sea_water_(practical_|absolute_)?salinity", "psal salt salinity sal so vosaline soce sn ctdsal"
    ),
    "sea surface salinity": Quantity(r"sea_surface_salinity", "sss sos sosaline", surface_of="sea salinity"),
    "sea surface height": Quantity(
        r"sea_surface_(height(_above_geoid)?|elevation)|absolute_dynamic_topography\w*",
        "ssh zos zeta sossheig sshn surf_el ave_ssh etan eta_t adt adt_filtered adt_unfiltered",
    ),
    "sea level anomaly": Quantity(
        r"sea_surface_height_(above_(mean_)?sea_level|anomaly)|sea_level_anomaly",
        "sla sla_filtered sla_unfiltered ssha ssha_filtered ssha_unfiltered ssha_karin ssha_karin_2",
        converts_to="sea surface height",
    ),
    "mean dynamic topography": Quantity(  # producers give it the standard name of the height itself
        r"mean_dynamic_topography\w*",
        "mdt mean_topography",
        long_names=r"^(ocean )?mean dynamic (ocean )?topography",
    ),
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
    "radial current": Quantity(  # its rows name the current by its x component, and give a bearing
        r"radial_sea_water_velocity_(away_from|toward)_instrument",
        "radial radial_velocity radial_current rdva",
        surface_of="sea current x",
    ),
    "wind x": Quantity(_component("x", "east", "wind"), "u ua uwnd ugrd u_wind u_east u_eastward eastward_velocity"),
    "wind y": Quantity(
        _component("y", "north", "wind"), "v va vwnd vgrd v_wind v_north v_northward northward_velocity"
    ),
    "air temperature": Quantity(
        r"air_temperature",
        "temp temperature ta air air_temp atmp tas t2m t2",
        converts_to="air potential temperature",
    ),
    "air potential temperature": Quantity(
        r"air_potential_temperature", "", long_names=r"^perturbation potential temperature"
    ),
    "air specific humidity": Quantity(r"specific_humidity", "hus huss sphum shum spfh", converts_to="air mixing ratio"),
    "air mixing ratio": Quantity(
        r"humidity_mixing_ratio",
        "qvapor",
        converts_to="air specific humidity",
        long_names=r"^water vapou?r mixing ratio|^qv at 2 m",
    ),
    "surface pressure": Quantity(r"surface_air_pressure", "ps psfc sp station_pressure surface_pressure"),
    "sea level pressure": Quantity(r"air_pressure_at_(mean_)?sea_level", "slp mslp msl psl prmsl"),
}
SURFACE_WINDS = ("u10", "v10", "u10m", "v10m", "uas", "vas")
SCREEN_LEVEL_NAMES = ("t2m", "t2", "tas", "huss", "q2", *SURFACE_WINDS)  # those that say they are at 2 or 10 m
_NEAR_THE_GROUND = {
    "air temperature": "temperature",
    "air potential temperature": "temperature",
    "air specific humidity": "humidity",
    "air mixing ratio": "humidity",
    "wind x": "wind x",
    "wind y": "wind y",
}
_EARTHWARD = re.compile(r"(?<!grid_)(east|north)ward|_(east|north)$|^(ewct|nsct)$|^(zonal|meridional)_")
_COMPASS = {"ewct": "east", "nsct": "north", "zonal": "east", "meridional": "north"}
_SCALES_BY_NAME = dict.fromkeys(("thetao", "theta", "votemper", "toce", "tn", "ptemp", "pot_temp"), "potential")
_SCALES_BY_NAME |= {"bigthetao": "conservative", "psal": "practical", "ctdsal": "practical"}


@dataclass(frozen=True)
class Meaning:
    """What a column or a variable says of itself. `key` is its name in lower case, without units."""

    key: str
    standard_name: str = ""
    long_name: str = ""
    aliases: tuple[str, ...] = ()

    @classmethod
    def of(cls, key: str, attributes: Mapping[str, Any]) -> "Meaning":
        def text(name: str) -> str:
            return str(attributes.get(name, "")).strip().lower()

        standard_name, long_name = text("standard_name"), text("long_name") or text("description")
        if "_" not in standard_name:  # no name of CF's for these quantities, but a description
            standard_name, long_name = "", f"{standard_name} {long_name}".strip()
        return cls(key, re.sub(r"_at_\w+_location$", "", standard_name), long_name)  # CROCO adds its stagger

    @cached_property
    def quantities(self) -> frozenset[str]:
        """All that it may be. A standard name leaves one, or none; `temp` may be the sea's or the air's."""
        for name, quantity in QUANTITIES.items():
            if quantity.long_names and (re.search(quantity.long_names, self.long_name) or self._is_named(quantity)):
                return frozenset([name])
        label = self.standard_name or self.key
        standard = [name for name, quantity in QUANTITIES.items() if re.fullmatch(quantity.standard_names, label)]
        if standard or self.standard_name:
            return frozenset(standard)
        by_name = frozenset(name for name, quantity in QUANTITIES.items() if self._is_named(quantity))
        return by_name or frozenset().union(*(Meaning(alias.lower()).quantities for alias in self.aliases))

    def _is_named(self, quantity: Quantity) -> bool:
        return self.key in quantity.names.split()

    @property
    def surface_of(self) -> set[str]:
        """The quantities whose value at the surface it may be."""
        return {QUANTITIES[name].surface_of for name in self.quantities} - {""}

    @property
    def converts_to(self) -> set[str]:
        return {QUANTITIES[name].converts_to for name in self.quantities} - {""}

    @property
    def direction(self) -> str:
        """The component of a vector that it says it is: "east", "north" or ""."""
        match = _EARTHWARD.search(self.standard_name or self.key)
        return (match[1] or match[2] or _COMPASS[match[3] or match[4]]) if match else ""

    @property
    def component(self) -> tuple[str, str] | None:
        """The vector that its standard name speaks of, and "x" or "y", whether that is along the grid or not."""
        match = re.search(r"(?:^|_)(?:grid_)?(?:(x|eastward)|y|northward)(?=_)", self.standard_name)
        if match is None:
            return None
        return self.standard_name.replace(match[0], "", 1).strip("_"), "x" if match[1] else "y"

    @property
    def scale(self) -> str:
        """For sea water: "potential", "conservative", "in-situ", "absolute" or "practical"; "" if it does not say."""
        for text in (self.standard_name, self.long_name, self.key):
            if match := re.search(r"potential|conservative|absolute|practical|in.?situ", text):
                return "in-situ" if match[0].endswith("situ") else match[0]
        if "sea_water_temperature" in (self.standard_name, self.key):
            return "in-situ"
        return _SCALES_BY_NAME.get(self.key, "")

    @property
    def of_the_air(self) -> set[str]:
        """Which it may be of the quantities that a model holds both on levels and near the ground."""
        kinds = {_NEAR_THE_GROUND[name] for name in self.quantities if name in _NEAR_THE_GROUND}
        return kinds | ({f"wind {'y' if self.key[0] == 'v' else 'x'}"} if self.key in SURFACE_WINDS else set())

    @property
    def is_salinity(self) -> bool:
        return "salinity" in self.standard_name + self.long_name + "".join(self.quantities)

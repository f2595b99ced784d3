"""Equations of state of sea water. Temperatures are in degrees Celsius, salinities in g/kg, and depths in m."""

from dataclasses import dataclass

from pcanen.support.arrays import Array, Floats

_REFERENCE_RATIO = 35.16504 / 35  # of absolute to practical salinity, in water of the standard composition
_DECIBARS_PER_METRE = 1.015
_DENSITY = 1024.0


@dataclass(frozen=True)
class Teos10:
    """TEOS-10 (IOC, SCOR and IAPSO 2010), for "potential", "conservative" or "in-situ" temperature."""

    temperature_scale: str = "potential"
    absolute_salinity: bool = False

    def density(self, temperature: Floats, salinity: Floats, depth: Array, moved_to: Array) -> Floats:
        """The density in kg/m3 that water from `depth` would have at the depth `moved_to`."""
        import gsw

        absolute = self._absolute(salinity)
        if self.temperature_scale == "in-situ":
            temperature = gsw.CT_from_t(absolute, temperature, _DECIBARS_PER_METRE * depth)
        elif self.temperature_scale != "conservative":
            temperature = gsw.CT_from_pt(absolute, temperature)
        return gsw.rho(absolute, temperature, _DECIBARS_PER_METRE * moved_to)

    def freezing_point(self, salinity: Floats, depth: Array) -> Floats:
        """That of water saturated with air."""
        import gsw

        absolute, pressure = self._absolute(salinity), _DECIBARS_PER_METRE * depth
        conservative = gsw.CT_freezing_poly(absolute, pressure, 1)
        if self.temperature_scale == "in-situ":
            return gsw.t_from_CT(absolute, conservative, pressure)
        return conservative if self.temperature_scale == "conservative" else gsw.pt_from_CT(absolute, conservative)

    def _absolute(self, salinity: Floats) -> Floats:
        return salinity.clip(0) * (1 if self.absolute_salinity else _REFERENCE_RATIO)


@dataclass(frozen=True)
class Polynomial:
    """The equation of state of many idealized models (Vallis 2017, section 1.7). With two coefficients it is linear.

    With t the temperature less `reference_temperature`, and z the depth, the density is in proportion to
    1 - thermal_expansion (1 + thermobaricity z) t - cabbeling t^2 / 2 + haline_contraction (S - 35).
    """

    thermal_expansion: float
    haline_contraction: float
    cabbeling: float = 0.0
    thermobaricity: float = 0.0
    reference_temperature: float = 10.0

    def density(self, temperature: Floats, salinity: Floats, depth: Array, moved_to: Array) -> Floats:
        """As `Teos10.density`, less what depends on the depth alone."""
        warmth = temperature - self.reference_temperature
        expansion = self.thermal_expansion * (1 + self.thermobaricity * moved_to) + self.cabbeling * warmth / 2
        return _DENSITY * (self.haline_contraction * (salinity - 35) - expansion * warmth)

"""A place on or above the Earth, and the air there."""

import math

import msgspec

from flightsw.config import require_number

_EARTH_RADIUS_M = 6_356_766  # that the standard atmosphere turns heights into geopotential with
_HYDROSTATIC_K_M = 0.034163  # gravity times the molar mass of air, over the gas constant
_ZERO_CELSIUS_K = 273.15
_SEA_LEVEL_HPA, _SEA_LEVEL_K = 1013.25, 288.15
# The US Standard Atmosphere of 1976: the top of each layer, and how fast the temperature rises through it.
_LAYERS_M_K_M = (
    (11_000, -0.0065),
    (20_000, 0.0),
    (32_000, 0.001),
    (47_000, 0.0028),
    (51_000, 0.0),
    (71_000, -0.0028),
    (84_852, -0.002),
)
_HUMIDITY, _WAVELENGTH_UM = 0.5, 0.55  # from dry air to wet, refraction in visible light changes by 0.3%
LIMITS = {
    "latitude_deg": (-90, 90),
    "longitude_deg": (-360, 360),
    "height_m": (-1000, 1_000_000),
    "pressure_hpa": (0, 1200),
    "temperature_c": (-120, 70),
    "ut1_utc_s": (-1, 1),
}


class Site(msgspec.Struct, frozen=True):
    """Geodetic, with north and east positive. Air that is not given is the standard atmosphere's at that height."""

    latitude_deg: float
    longitude_deg: float
    height_m: float = 0.0
    pressure_hpa: float | None = None  # at the site itself, not reduced to sea level
    temperature_c: float | None = None
    ut1_utc_s: float = 0.0

    def __post_init__(self) -> None:
        for name, limits in LIMITS.items():
            if (value := getattr(self, name)) is not None or name not in ("pressure_hpa", "temperature_c"):
                msgspec.structs.force_setattr(self, name, require_number(name, value, *limits))

    def refraction_rad(self) -> tuple[float, float]:
        """The A and B of A tan z + B tan^3 z."""
        import erfa.ufunc

        pressure_hpa, temperature_c = standard_air(self.height_m)
        pressure_hpa = pressure_hpa if self.pressure_hpa is None else self.pressure_hpa
        temperature_c = temperature_c if self.temperature_c is None else self.temperature_c
        humidity = _HUMIDITY if self.height_m < _LAYERS_M_K_M[0][0] else 0.0  # the stratosphere is dry
        a, b = erfa.ufunc.refco(pressure_hpa, temperature_c, humidity, _WAVELENGTH_UM)
        return float(a), float(b)


def standard_air(height_m: float) -> tuple[float, float]:
    """The pressure in hectopascals, and the temperature in degrees Celsius."""
    geopotential_m = _EARTH_RADIUS_M * height_m / (_EARTH_RADIUS_M + height_m)
    base_m, pressure_hpa, kelvins = 0.0, _SEA_LEVEL_HPA, _SEA_LEVEL_K
    for top_m, lapse_k_m in _LAYERS_M_K_M:
        rise_m = min(geopotential_m, top_m) - base_m
        if lapse_k_m:
            pressure_hpa *= (kelvins / (kelvins + lapse_k_m * rise_m)) ** (_HYDROSTATIC_K_M / lapse_k_m)
        else:
            pressure_hpa *= math.exp(-_HYDROSTATIC_K_M * rise_m / kelvins)
        base_m, kelvins = top_m, kelvins + lapse_k_m * rise_m
        if geopotential_m <= top_m:
            return pressure_hpa, kelvins - _ZERO_CELSIUS_K
    return 0.0, kelvins - _ZERO_CELSIUS_K

"""The observer's velocity, which displaces every star by up to 20" (the Earth) plus 5" (a low orbit)."""

import math
import warnings
from collections.abc import Sequence
from datetime import UTC, datetime

from firmware_tables.errors import InputError
from flightsw.optics.rotation import Triple

_LIGHT_KM_S = 299_792.458
_KM_S_PER_AU_DAY = 149_597_870.7 / 86_400
_UNIX_EPOCH_JD = 2_440_587.5
_YEARS_S = (-2.2e9, 4.1e9)  # 1900 to 2100, the range of ERFA's Earth ephemeris


def unix_time_s(date: datetime) -> float:
    """A date with no time zone is taken as UTC."""
    return (date if date.tzinfo else date.replace(tzinfo=UTC)).timestamp()


def check_observer(unix_s: float, velocity_km_s: Sequence[float]) -> None:
    if not _YEARS_S[0] <= unix_s <= _YEARS_S[1]:
        raise InputError("the date must be between 1900 and 2100")
    if len(velocity_km_s) != 3 or not math.hypot(*velocity_km_s) <= 100:
        raise InputError("the velocity must be three numbers in km/s, and at most 100 km/s in all")


def velocity_over_c(unix_s: float, velocity_km_s: Sequence[float]) -> Triple:
    """The barycentric velocity in ICRS, from the date and the velocity relative to the Earth."""
    import erfa

    with warnings.catch_warnings(action="ignore"):  # of dates just outside the ephemeris
        # The minute between UTC and TDB changes the result by 0.0003".
        earth = erfa.epv00(_UNIX_EPOCH_JD, unix_s / 86_400)[1]["v"]
    x, y, z = (float(earth[i] * _KM_S_PER_AU_DAY + velocity_km_s[i]) / _LIGHT_KM_S for i in range(3))
    return x, y, z

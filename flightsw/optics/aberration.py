"""The observer's velocity, which displaces every star by up to 20" (the Earth) plus 5" (a low orbit)."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime

from firmware_tables.errors import InputError
from flightsw.optics.rotation import Triple

_LIGHT_KM_S = 299_792.458
_KM_S_PER_AU_DAY = 149_597_870.7 / 86_400
_UNIX_EPOCH_JD = 2_440_587.5
_EPHEMERIS_UNIX_S = (-2_208_988_800, 4_102_444_800)  # 1900 to 2100
_OUT_OF_RANGE = "the date must be between 1900 and 2100, the range of the Earth's ephemeris"
_REFRESH_S = 600  # in which the Earth's velocity changes by 0.002"


def in_utc(date: datetime) -> datetime:
    """A date with no time zone is taken as UTC."""
    return date.astimezone(UTC) if date.tzinfo else date.replace(tzinfo=UTC)


class Observer:
    """A date tied to the frames' clock, and a velocity relative to the Earth in ICRS."""

    def __init__(self, date: datetime, time_s: float, velocity_km_s: Sequence[float]) -> None:
        if not 1900 <= date.year < 2100 or not math.isfinite(time_s):
            raise InputError(_OUT_OF_RANGE)
        if len(velocity_km_s) != 3 or not math.hypot(*velocity_km_s) <= 100:
            raise InputError("the velocity must be three numbers in km/s, and at most 100 km/s in all")
        self._clock_zero_s = in_utc(date).timestamp() - time_s
        self._velocity_km_s = tuple(velocity_km_s)
        self._computed_s = math.inf

    @property
    def is_used(self) -> bool:
        """Whether any frame has been dated by it."""
        return math.isfinite(self._computed_s)

    def unix_time_s(self, time_s: float) -> float:
        return self._clock_zero_s + time_s

    def follow_clock_step(self, step_s: float) -> None:
        """The frames' clock was moved on by that much, while the date was not."""
        self._clock_zero_s -= step_s
        self._computed_s += step_s

    def velocity_over_c(self, time_s: float) -> Triple:
        """Relative to the solar system's barycentre."""
        if abs(time_s - self._computed_s) > _REFRESH_S:
            import erfa.ufunc

            if not _EPHEMERIS_UNIX_S[0] <= self.unix_time_s(time_s) <= _EPHEMERIS_UNIX_S[1]:
                raise InputError(f"at time_s {time_s:g} {_OUT_OF_RANGE}")
            # The minute between UTC and TDB changes the result by 0.0003".
            earth = erfa.ufunc.epv00(_UNIX_EPOCH_JD, self.unix_time_s(time_s) / 86_400)[1]["v"]
            x, y, z = ((earth * _KM_S_PER_AU_DAY + self._velocity_km_s) / _LIGHT_KM_S).tolist()
            self._computed_s, self._result = time_s, (x, y, z)
        return self._result

"""What the date and the site do to the sky.

The observer's velocity displaces every star by up to 20" (the Earth) plus 5" (a low orbit). Air lifts a star by 58" at
45 degrees up. The Earth's orientation is ERFA's, less polar motion, which is under 0.5".
"""

import math
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from firmware_tables.errors import InputError
from flightsw.config import require_numbers, require_type
from flightsw.optics import rotation
from flightsw.optics.rotation import NO_TURN, Doubles, Quaternion, Triple
from flightsw.optics.site import Site
from flightsw_ext.attitude.estimate import rotated
from flightsw_ext.match.apparent import apparent_directions

EARTH_RATE_RAD_S = math.tau * 1.00273781191135448 / 86_400
_LIGHT_KM_S = 299_792.458
_KM_S_PER_AU_DAY = 149_597_870.7 / 86_400
_EQUATOR_KM = 6378.137
_UNIX_EPOCH, _UNIX_EPOCH_JD = datetime(1970, 1, 1), 2_440_587.5
_EPHEMERIS_UNIX_S = (-2_208_988_800, 4_102_444_800)  # 1900 to 2100
_OUT_OF_RANGE = "the date must be between 1900 and 2100, the range of the Earth's ephemeris"
_REFRESH_S = 600  # in which the Earth's velocity, and its pole, each change by 0.002"
_UNDOING_STEPS = 4  # each gains a factor of ten or more, even at the horizon


class Displacement(NamedTuple):
    """What moves the stars from their catalogue places. The vectors are in ICRS."""

    aberration: Triple = NO_TURN  # the observer's velocity over that of light
    zenith: Triple = (0.0, 0.0, 1.0)
    refraction_rad: tuple[float, float] = (0.0, 0.0)

    def apply(self, directions: ArrayLike) -> Doubles:
        """Where (N, 3) catalogue directions appear, as unit vectors."""
        return _unit(apparent_directions(self, directions))

    def undo(self, apparent: Doubles) -> Doubles:
        directions = apparent
        for _ in range(_UNDOING_STEPS if self != NO_DISPLACEMENT else 0):
            directions = _unit(directions + apparent - self.apply(directions))
        return directions


NO_DISPLACEMENT = Displacement()


class HorizonAttitude(NamedTuple):
    altitude_deg: float  # of the camera's +Z
    azimuth_deg: float
    quaternion: Quaternion  # body to north, east and down


def in_utc(date: datetime) -> datetime:
    """A date with no time zone is taken as UTC."""
    return date.astimezone(UTC) if date.tzinfo else date.replace(tzinfo=UTC)


def as_date(date: datetime | str, name: str = "the date") -> datetime:
    require_type(name, date, (datetime, str), "a datetime, or text such as 2027-03-01T21:30:00")
    try:
        return datetime.fromisoformat(date.strip()) if isinstance(date, str) else date
    except ValueError as error:
        raise InputError(f"{name} is {date!r}; write it like 2027-03-01T21:30:00 (UTC)") from error


def utc_text(unix_time_s: float) -> str:
    return (_UNIX_EPOCH + timedelta(seconds=unix_time_s)).isoformat(timespec="microseconds") + "Z"


def pole_and_origin(unix_time_s: float) -> Quaternion:
    """The turn to ICRS from the intermediate frame of that date, whose z is the Earth's axis."""
    import erfa.ufunc

    x, y, z = erfa.ufunc.rm2v(erfa.ufunc.c2i06a(_UNIX_EPOCH_JD, unix_time_s / 86_400)).tolist()
    return rotation.turned(rotation.IDENTITY, (x, y, z))


class Observer:
    """A date tied to the frames' clock, and a velocity relative to the Earth in ICRS."""

    def __init__(self, date: datetime | str, time_s: float, velocity_km_s: Sequence[float] = NO_TURN) -> None:
        date = as_date(date)
        if not 1900 <= date.year < 2100 or not math.isfinite(time_s):
            raise InputError(_OUT_OF_RANGE)
        self._velocity_km_s = require_numbers("the velocity", velocity_km_s, 3)
        if not math.hypot(*self._velocity_km_s) <= 100:
            raise InputError("the velocity must be three numbers in km/s, and at most 100 km/s in all")
        self._clock_zero_s = in_utc(date).timestamp() - time_s
        self._computed_s = self._sited_s = math.inf
        self._site: Site | None = None

    @property
    def is_used(self) -> bool:
        """Whether any frame has been dated by it."""
        return math.isfinite(self._computed_s)

    def unix_time_s(self, time_s: float) -> float:
        return self._clock_zero_s + time_s

    def can_date(self, time_s: float) -> bool:
        return _EPHEMERIS_UNIX_S[0] <= self.unix_time_s(time_s) <= _EPHEMERIS_UNIX_S[1]

    def follow_clock_step(self, step_s: float) -> None:
        """The frames' clock was moved on by that much, while the date was not."""
        self._clock_zero_s -= step_s
        self._computed_s += step_s
        self._sited_s += step_s

    def displacement(self, time_s: float, site: Site | None = None) -> Displacement:
        if abs(time_s - self._computed_s) > _REFRESH_S:
            self._compute_velocity(time_s)
        if not site:
            return self._in_space
        to_icrs = self._local_frame(time_s, site)
        speed_km_s = EARTH_RATE_RAD_S * _EQUATOR_KM * math.cos(math.radians(site.latitude_deg))
        velocity = rotation.moved(self._in_space.aberration, rotated(to_icrs, (0, 1, 0)), speed_km_s / _LIGHT_KM_S)
        return Displacement(velocity, rotated(to_icrs, (0, 0, -1)), self._refraction_rad)

    def local_attitude(self, time_s: float, site: Site, camera: ArrayLike, body: ArrayLike) -> HorizonAttitude:
        """From the camera's and the body's attitudes to ICRS."""
        to_local = rotation.inverse(self._local_frame(time_s, site))
        north, east, down = rotated(rotation.multiply(to_local, camera), (0, 0, 1))
        altitude_deg = math.degrees(math.atan2(-down, math.hypot(north, east)))
        azimuth_deg = math.degrees(math.atan2(east, north)) % 360 % 360  # a tiny negative angle first rounds to 360
        return HorizonAttitude(altitude_deg, azimuth_deg, rotation.multiply(to_local, body))

    def _compute_velocity(self, time_s: float) -> None:
        """Find the velocity about the solar system's barycentre. Using UTC for TDB changes aberration by 0.0003"."""
        import erfa.ufunc

        if not self.can_date(time_s):
            raise InputError(f"at time_s {time_s:g} {_OUT_OF_RANGE}")
        earth = erfa.ufunc.epv00(_UNIX_EPOCH_JD, self.unix_time_s(time_s) / 86_400)[1]["v"]
        x, y, z = ((earth * _KM_S_PER_AU_DAY + self._velocity_km_s) / _LIGHT_KM_S).tolist()
        self._computed_s, self._in_space = time_s, Displacement((x, y, z))

    def _local_frame(self, time_s: float, site: Site) -> Quaternion:
        """The turn from north, east and down to ICRS."""
        if site is not self._site or abs(time_s - self._sited_s) > _REFRESH_S:
            import erfa.ufunc

            unix_time_s = self.unix_time_s(time_s)
            earth_rad = float(erfa.ufunc.era00(_UNIX_EPOCH_JD, (unix_time_s + site.ut1_utc_s) / 86_400))
            meridian_rad = earth_rad + math.radians(site.longitude_deg)
            self._meridian = rotation.turned(pole_and_origin(unix_time_s), (0, 0, meridian_rad))
            self._site, self._sited_s, self._refraction_rad = site, time_s, site.refraction_rad()
        meridian = rotation.turned(self._meridian, (0, 0, EARTH_RATE_RAD_S * (time_s - self._sited_s)))
        return rotation.turned(meridian, (0, -math.radians(site.latitude_deg + 90), 0))


def displacement_at(date: datetime | str | None, site: Site | None = None) -> Displacement:
    """For one picture."""
    return NO_DISPLACEMENT if date is None else Observer(date, 0).displacement(0, site)


def _unit(vectors: Doubles) -> Doubles:
    unit: Doubles = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return unit

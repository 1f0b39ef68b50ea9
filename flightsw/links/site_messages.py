"""The messages of the host link for a tracker on or above the Earth: its site, and its attitude to the horizon."""

from typing import Annotated, Self

from flightsw.executive.report import Report
from flightsw.links.codes import FRAME_TIME, HEAD
from flightsw.links.fields import Field
from flightsw.links.message import Message, by_apid
from flightsw.optics.site import LIMITS, Site

STANDARD_AIR = -1000.0
_OR_STANDARD = ", or -1000 to use the standard atmosphere."


def _part(axis: str) -> Field:
    return Field("f64", f"The {axis} part of the quaternion from body to north, east and down.")


class LocalAttitude(Message, frozen=True):
    """The attitude relative to the horizon.

    It follows each Attitude, once the tracker has a site, a date and a first fix.
    """

    APID = 0x03F
    time_s: Annotated[float, FRAME_TIME]
    head: Annotated[int, HEAD]
    valid: Annotated[bool, Field("bool", "Stars in this very frame back the attitude.")]
    unix_time_s: Annotated[float, Field("f64", "The frame's UTC, as Unix time.", "s")]
    altitude_deg: Annotated[float, Field("f64", "The boresight's angle above the horizon.", "deg")]
    azimuth_deg: Annotated[float, Field("f64", "The boresight's azimuth, east of north.", "deg")]
    x: Annotated[float, _part("x")]
    y: Annotated[float, _part("y")]
    z: Annotated[float, _part("z")]
    w: Annotated[float, _part("scalar")]

    @classmethod
    def of(cls, report: Report, unix_time_s: float) -> Self:
        assert report.local_quaternion and report.altitude_deg is not None and report.azimuth_deg is not None
        angles_deg = (report.altitude_deg, report.azimuth_deg)
        return cls(report.time_s, report.head, report.valid, unix_time_s, *angles_deg, *report.local_quaternion)


class SetSite(Message, frozen=True):
    """Gives the tracker its site. With a date too, it corrects refraction. Send it again as the platform moves."""

    APID, IS_COMMAND = 0x05A, True
    latitude_deg: Annotated[
        float, Field("f64", "The geodetic latitude, north positive.", "deg", LIMITS["latitude_deg"])
    ]
    longitude_deg: Annotated[float, Field("f64", "The longitude, east positive.", "deg", LIMITS["longitude_deg"])]
    height_m: Annotated[float, Field("f64", "The height above sea level.", "m", LIMITS["height_m"])]
    pressure_hpa: Annotated[float, Field("f32", f"The air's pressure at the site{_OR_STANDARD}", "hPa")] = STANDARD_AIR
    temperature_c: Annotated[float, Field("f32", f"The air's temperature{_OR_STANDARD}", "degC")] = STANDARD_AIR
    ut1_utc_s: Annotated[float, Field("f32", "UT1 minus UTC, or 0 if it is not known.", "s", LIMITS["ut1_utc_s"])] = 0.0

    def site(self) -> Site:
        pressure = None if self.pressure_hpa == STANDARD_AIR else self.pressure_hpa
        temperature = None if self.temperature_c == STANDARD_AIR else self.temperature_c
        return Site(self.latitude_deg, self.longitude_deg, self.height_m, pressure, temperature, self.ut1_utc_s)


class SetDate(Message, frozen=True):
    """Gives the present date, so the host need not know the camera's clock. Send it every few seconds.

    Of the last few SetDate commands, the tracker uses the one that was delayed least.
    """

    APID, IS_COMMAND = 0x05B, True
    unix_time_s: Annotated[float, Field("f64", "UTC when this command arrives, as Unix time.", "s", (0, 4.1e9))]


TO_HOST = by_apid(LocalAttitude)
FROM_HOST = by_apid(SetSite, SetDate)

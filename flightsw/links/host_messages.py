"""The messages of the host link."""

from typing import Self

from flightsw.executive.events import Event
from flightsw.executive.modes import Mode
from flightsw.executive.report import Report
from flightsw.links.camera_messages import Chunk, SpotErrors, SpotList, WindowPixels
from flightsw.links.message import Ack, Message, by_apid

MODE_CODES = {
    None: 0,
    Mode.LOST: 1,
    Mode.TRACK: 2,
    Mode.RECOVER: 3,
    Mode.UNCALIBRATED: 4,
    Mode.RECALIBRATE: 5,
    Mode.STANDBY: 6,
    Mode.SAFE: 7,
}


class Attitude(Message, frozen=True):
    APID, LAYOUT = 0x030, ">dB?H18d"
    time_s: float
    mode: int
    valid: bool
    stars: int
    x: float  # camera to ICRS; all zero before the first fix
    y: float
    z: float
    w: float
    body_x: float
    body_y: float
    body_z: float
    body_w: float
    rate_x: float
    rate_y: float
    rate_z: float
    xx: float
    xy: float
    xz: float
    yy: float
    yz: float
    zz: float
    focal_length_px: float

    @classmethod
    def of(cls, report: Report) -> Self:
        none = (0.0, 0.0, 0.0, 0.0)
        numbers = [*(report.quaternion or none), *(report.body_quaternion or none), *report.rate_rad_s]
        numbers += [*report.covariance_rad2, report.focal_length_px]
        return cls(report.time_s, MODE_CODES[report.mode], report.valid, report.stars, *numbers)


class Health(Message, frozen=True):
    """Counts since the start, modulo 2 ** 32."""

    APID, LAYOUT = 0x031, ">BB13I"
    version: int
    mode: int
    uptime_s: int
    frames: int
    valid_frames: int
    dropped_frames: int
    camera_packets: int
    corrupt_packets: int
    oversized_packets: int
    repeated_packets: int
    missed_packets: int
    reconnections: int
    corrupt_commands: int
    dropped_telemetry: int
    write_failures: int

    def counters(self) -> dict[str, int]:
        return {name.replace("_", " "): getattr(self, name) for name in self.__struct_fields__[3:]}

    def summary(self) -> str:
        return ", ".join(f"{name} {count}" for name, count in self.counters().items() if count) or "nothing received"


class Notice(Message, frozen=True):
    """An event. `data` is its text."""

    APID, LAYOUT = 0x032, ">dBB"
    time_s: float
    old_mode: int
    new_mode: int
    data: bytes

    @classmethod
    def of(cls, time_s: float, event: Event) -> Self:
        text = f"{event.kind}: {event.cause}".encode(errors="replace")[:500]
        return cls(time_s, MODE_CODES[event.old_mode], MODE_CODES[event.new_mode], text)


class Parameter(Message, frozen=True):
    """`data` is its name, here and in the two commands."""

    APID, LAYOUT = 0x033, ">d"
    value: float
    data: bytes


class Reset(Message, frozen=True):
    APID, LAYOUT, IS_COMMAND = 0x040, ">B", True
    spare: int = 0


class Standby(Message, frozen=True):
    APID, LAYOUT, IS_COMMAND = 0x041, ">B", True
    spare: int = 0


class Hint(Message, frozen=True):
    APID, LAYOUT, IS_COMMAND = 0x042, ">5d", True
    x: float
    y: float
    z: float
    w: float
    sigma_deg: float


class GyroSample(Message, frozen=True):
    APID, LAYOUT, IS_COMMAND = 0x043, ">4d", True
    time_s: float
    x: float
    y: float
    z: float


class TimeAndVelocity(Message, frozen=True):
    APID, LAYOUT, IS_COMMAND = 0x044, ">5d", True
    time_s: float
    unix_time_s: float
    x_km_s: float
    y_km_s: float
    z_km_s: float


class GetParameter(Message, frozen=True):
    APID, LAYOUT, IS_COMMAND = 0x045, ">", True
    data: bytes


class SetParameter(Message, frozen=True):
    APID, LAYOUT, IS_COMMAND = 0x046, ">d", True
    value: float
    data: bytes


class DumpFrame(Message, frozen=True):
    APID, LAYOUT, IS_COMMAND = 0x047, ">?", True
    whole: bool  # ask the camera for a whole image, rather than pass on what it sends next


TO_HOST = by_apid(Attitude, Health, Notice, Parameter, Ack, SpotList, SpotErrors, WindowPixels, Chunk)
FROM_HOST = by_apid(Reset, Standby, Hint, GyroSample, TimeAndVelocity, GetParameter, SetParameter, DumpFrame)

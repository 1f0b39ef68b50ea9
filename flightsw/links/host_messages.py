"""The messages of the host link that steer a spacecraft, and the lists of all that the link carries."""

from typing import Annotated, Any, Self

from flightsw.executive.events import Event
from flightsw.executive.report import Report
from flightsw.links import body_messages, file_messages, operations_messages, site_messages
from flightsw.links.camera_messages import Chunk, SpotErrors, SpotList, WindowPixels
from flightsw.links.codes import FRAME_TIME, HEAD, HOST_TIME, MODE_CODES, MODES, SPARE, UNKNOWN_TIME_S
from flightsw.links.fields import Field, as_text
from flightsw.links.message import Ack, Message, by_apid
from flightsw.optics.rotation import ARCSEC

UNBOUNDED_RAD = 3.1415927410125732  # half a turn, as an f32
_NAME = Field("text", "The parameter's name.")
_CAMERA_TIME = Field("f64", "A time on the clock of head 0's camera.", "s")
_UNCERTAINTY = Field(
    "f32", "A bound on the error of `host_time_s`. It is 1e9 until TimeSync has tied the clocks.", "s", release=2
)


def _part(axis: str, turn: str) -> Field:
    return Field("f64", f"The {axis} part of the quaternion from {turn} to ICRS.")


def _covariance(axes: str) -> Field:
    return Field("f64", f"The {axes} term of the attitude's covariance, about the camera's axes.", "rad^2")


def _protection(axis: str) -> Field:
    return Field("f32", f"The protection level about the camera's {axis} axis: a bound on the error.", "rad", release=3)


class Attitude(Message, frozen=True):
    """The attitude, with its rate and covariance. The tracker sends one for each frame, and goes on at the frame rate
    while the camera is silent.

    The quaternions are all zero before the first fix.
    """

    APID = 0x030
    time_s: Annotated[float, FRAME_TIME]
    mode: Annotated[int, Field("u8", "The mode in which the frame was processed.", names=MODES)]
    valid: Annotated[bool, Field("bool", "Stars in this very frame back the attitude.")]
    stars: Annotated[int, Field("u16", "How many stars the fix used.")]
    x: Annotated[float, _part("x", "camera")]
    y: Annotated[float, _part("y", "camera")]
    z: Annotated[float, _part("z", "camera")]
    w: Annotated[float, _part("scalar", "camera")]
    body_x: Annotated[float, _part("x", "body")]
    body_y: Annotated[float, _part("y", "body")]
    body_z: Annotated[float, _part("z", "body")]
    body_w: Annotated[float, _part("scalar", "body")]
    rate_x: Annotated[float, Field("f64", "The rate about the camera's x axis.", "rad/s")]
    rate_y: Annotated[float, Field("f64", "The rate about the camera's y axis.", "rad/s")]
    rate_z: Annotated[float, Field("f64", "The rate about the camera's z axis.", "rad/s")]
    xx: Annotated[float, _covariance("xx")]
    xy: Annotated[float, _covariance("xy")]
    xz: Annotated[float, _covariance("xz")]
    yy: Annotated[float, _covariance("yy")]
    yz: Annotated[float, _covariance("yz")]
    zz: Annotated[float, _covariance("zz")]
    focal_length_px: Annotated[float, Field("f64", "The focal length of the camera model in use.", "px")]
    host_time_s: Annotated[float, HOST_TIME._replace(release=2)] = 0.0
    host_time_uncertainty_s: Annotated[float, _UNCERTAINTY] = UNKNOWN_TIME_S
    head: Annotated[int, HEAD._replace(release=2)] = 0
    protection_x: Annotated[float, _protection("x")] = UNBOUNDED_RAD
    protection_y: Annotated[float, _protection("y")] = UNBOUNDED_RAD
    protection_z: Annotated[float, _protection("z")] = UNBOUNDED_RAD

    @classmethod
    def of(cls, report: Report) -> Self:
        none = (0.0, 0.0, 0.0, 0.0)
        numbers: list[Any] = [*(report.quaternion or none), *(report.body_quaternion or none), *report.rate_rad_s]
        numbers += [*report.covariance_rad2, report.focal_length_px, report.host_time_s or 0.0]
        numbers += [min(report.host_time_uncertainty_s or UNKNOWN_TIME_S, UNKNOWN_TIME_S), report.head]
        numbers += [part * ARCSEC for part in report.protection_arcsec]
        return cls(report.time_s, MODE_CODES[report.mode], report.valid, report.stars, *numbers)


class Health(Message, frozen=True):
    """Counters since the tracker started, summed over all heads. Each wraps at 2^32."""

    APID = 0x031
    version: Annotated[int, Field("u8", "The protocol's version.")]
    mode: Annotated[int, Field("u8", "The mode that head 0's next frame will start in.", names=MODES)]
    uptime_s: Annotated[int, Field("u32", "The time since the start.", "s")]
    frames: Annotated[int, Field("u32", "Frames processed.")]
    valid_frames: Annotated[int, Field("u32", "Frames that were valid.")]
    dropped_frames: Annotated[int, Field("u32", "Frames that were incomplete, or came too late.")]
    camera_packets: Annotated[int, Field("u32", "Sound packets from the camera.")]
    corrupt_packets: Annotated[int, Field("u32", "Corrupt packets from the camera.")]
    oversized_packets: Annotated[int, Field("u32", "Packets from the camera that were too long.")]
    repeated_packets: Annotated[int, Field("u32", "Packets from the camera that came twice.")]
    missed_packets: Annotated[
        int, Field("u32", "Packets from the camera that were lost, judging by the sequence counts.")
    ]
    reconnections: Annotated[int, Field("u32", "Times that the camera's port was opened again.")]
    corrupt_commands: Annotated[int, Field("u32", "Corrupt packets from the host.")]
    dropped_telemetry: Annotated[
        int, Field("u32", "Packets dropped because the host link could not take them in time.")
    ]
    write_failures: Annotated[int, Field("u32", "Writes to a file or a pipe that failed, or were dropped.")]
    unauthorised_commands: Annotated[
        int, Field("u32", "Commands refused as unsigned, forged, altered or replayed.", release=2)
    ] = 0
    internal_errors: Annotated[
        int, Field("u32", "Unexpected errors in flightsw itself, which it caught and survived.", release=3)
    ] = 0

    def counters(self) -> dict[str, int]:
        return {name.replace("_", " "): getattr(self, name) for name in self.__struct_fields__[3:]}

    def summary(self) -> str:
        return ", ".join(f"{name} {count}" for name, count in self.counters().items() if count) or "nothing received"


class Notice(Message, frozen=True):
    """An event as text, sent before its frame's Attitude."""

    APID = 0x032
    time_s: Annotated[float, FRAME_TIME]
    old_mode: Annotated[int, Field("u8", "For a mode change, the mode before it.", names=MODES)]
    new_mode: Annotated[int, Field("u8", "For a mode change, the mode after it.", names=MODES)]
    data: Annotated[
        bytes, Field("text", "The event's text, as `kind: cause`. With several heads, it also names the head.")
    ]

    @classmethod
    def of(cls, time_s: float, event: Event, names_head: bool = False) -> Self:
        suffix = f" (head {event.head})" if names_head and event.kind != "heads" else ""
        text = as_text(f"{event.kind}: {event.cause}{suffix}")
        return cls(time_s, MODE_CODES[event.old_mode], MODE_CODES[event.new_mode], text)


class Parameter(Message, frozen=True):
    """The answer to GetParameter and SetParameter."""

    APID = 0x033
    value: Annotated[float, Field("f64", "The value in use. False is 0, and true is 1.")]
    data: Annotated[bytes, _NAME]


class Reset(Message, frozen=True):
    """Forget the attitude, and leave STANDBY. The calibration stays. It is refused in SAFE."""

    APID, IS_COMMAND = 0x040, True
    spare: Annotated[int, SPARE] = 0


class Standby(Message, frozen=True):
    """Stop the camera until Reset."""

    APID, IS_COMMAND = 0x041, True
    spare: Annotated[int, SPARE] = 0


class Hint(Message, frozen=True):
    """Gives a coarse attitude of head 0's camera, to help the next frame's search. It has no effect while tracking."""

    APID, IS_COMMAND = 0x042, True
    x: Annotated[float, _part("x", "camera")]
    y: Annotated[float, _part("y", "camera")]
    z: Annotated[float, _part("z", "camera")]
    w: Annotated[float, _part("scalar", "camera")]
    sigma_deg: Annotated[float, Field("f64", "One sigma of the hint's error, up to `recover_max_sigma_deg`.", "deg")]


class GyroSample(Message, frozen=True):
    """A gyro's reading. Send samples in order, before or with the frame that follows them."""

    APID, IS_COMMAND = 0x043, True
    time_s: Annotated[float, _CAMERA_TIME]
    x: Annotated[float, operations_messages.body_rate("x")]
    y: Annotated[float, operations_messages.body_rate("y")]
    z: Annotated[float, operations_messages.body_rate("z")]


class TimeAndVelocity(Message, frozen=True):
    """Gives the date and the velocity, which turns on the correction of aberration.

    The tracker refuses a time or date that is implausible.
    """

    APID, IS_COMMAND = 0x044, True
    time_s: Annotated[float, _CAMERA_TIME]
    unix_time_s: Annotated[float, Field("f64", "UTC at `time_s`, as Unix time.", "s", (0, 4.1e9))]
    x_km_s: Annotated[float, Field("f64", "The velocity relative to the Earth, along ICRS x.", "km/s")]
    y_km_s: Annotated[float, Field("f64", "The velocity relative to the Earth, along ICRS y.", "km/s")]
    z_km_s: Annotated[float, Field("f64", "The velocity relative to the Earth, along ICRS z.", "km/s")]


class GetParameter(Message, frozen=True):
    """Asks for Parameter."""

    APID, IS_COMMAND = 0x045, True
    data: Annotated[bytes, _NAME]


class SetParameter(Message, frozen=True):
    """Changes a parameter.

    The change is lost at a restart unless SaveParameters follows. The tracker answers with Parameter.
    """

    APID, IS_COMMAND = 0x046, True
    value: Annotated[float, Field("f64", "The new value.")]
    data: Annotated[bytes, _NAME]


class DumpFrame(Message, frozen=True):
    """Asks for a copy of head 0's next frame, in the camera link's messages. Telemetry has priority over them."""

    APID, IS_COMMAND = 0x047, True
    whole: Annotated[
        bool,
        Field(
            "bool", "If true, the tracker asks the camera for a whole image. If false, it copies whatever comes next."
        ),
    ]


DUMPED = by_apid(SpotList, WindowPixels, Chunk, SpotErrors)
TO_HOST = by_apid(Ack, Attitude, Health, Notice, Parameter) | operations_messages.TO_HOST | file_messages.TO_HOST
TO_HOST |= DUMPED | site_messages.TO_HOST | body_messages.TO_HOST
FROM_HOST = by_apid(Reset, Standby, Hint, GyroSample, TimeAndVelocity, GetParameter, SetParameter, DumpFrame)
FROM_HOST |= operations_messages.FROM_HOST | file_messages.FROM_HOST | site_messages.FROM_HOST | body_messages.FROM_HOST

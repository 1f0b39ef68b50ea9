"""The messages of the host link that a mission is operated with: time, status, star data, events and control."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from flightsw.links import codes
from flightsw.links.codes import FRAME_TIME, HEAD, HOST_TIME, SPARE
from flightsw.links.fields import Field, Record
from flightsw.links.message import Message, by_apid

_HOST_CLOCK_LIMITS_S = (-1e11, 1e11)

STAR = Record(
    "star",
    {
        "number": Field("u64", "The star's number in the catalogue."),
        "x": Field("f32", "The x of the star's measured direction, a unit vector in the camera's axes."),
        "y": Field("f32", "The y of that direction."),
        "z": Field("f32", "The z of that direction."),
        "column": Field("f32", "The centroid's x on the sensor.", "px"),
        "row": Field("f32", "The centroid's y on the sensor.", "px"),
        "magnitude": Field("f32", "The measured brightness, from the camera's own zero point.", "mag"),
        "sigma": Field("f32", "The centroid's uncertainty on each axis.", "px"),
        "residual_x": Field("f32", "The centroid's x minus the fitted x.", "px"),
        "residual_y": Field("f32", "The centroid's y minus the fitted y.", "px"),
    },
    most=8,
)
STAR_DTYPE = STAR.dtype


def body_rate(axis: str) -> Field:
    return Field("f64", f"The rate about the body's {axis} axis.", "rad/s")


class Status(Message, frozen=True):
    """Diagnostics of one frame. A value that cannot be measured from the frame is 0."""

    APID = 0x034
    time_s: Annotated[float, FRAME_TIME]
    head: Annotated[int, HEAD]
    mode: Annotated[int, Field("u8", "The mode in which the frame was processed.", names=codes.MODES)]
    reason: Annotated[int, Field("u8", "Why the frame is not valid.", names=codes.REASONS)]
    gyro: Annotated[int, Field("u8", "The gyro's state.", names=codes.GYRO_STATES)]
    stars: Annotated[int, Field("u16", "Stars used.")]
    spots: Annotated[int, Field("u16", "Spots that were usable.")]
    defects: Annotated[int, Field("u32", "Pixels in the defect map.")]
    rate_sigma_x: Annotated[float, Field("f32", "One sigma of the rate about the camera's x axis.", "rad/s")]
    rate_sigma_y: Annotated[float, Field("f32", "One sigma of the rate about the camera's y axis.", "rad/s")]
    rate_sigma_z: Annotated[float, Field("f32", "One sigma of the rate about the camera's z axis.", "rad/s")]
    residual_px: Annotated[float, Field("f32", "The root mean square length of the stars' residuals.", "px")]
    spot_width_px: Annotated[float, Field("f32", "One sigma of a star's image, without its trail.", "px")]
    background: Annotated[float, Field("f32", "The median pixel.", "counts")]
    exposure_s: Annotated[float, Field("f32", "The exposure.", "s")]
    gain: Annotated[float, Field("f32", "The gain, where 1 is unity.")]
    processing_s: Annotated[float, Field("f32", "The mean processing time of a frame since the last Status.", "s")]
    worst_processing_s: Annotated[float, Field("f32", "The longest processing time since the last Status.", "s")]


class Identity(Message, frozen=True):
    """The software and files in use. A checksum is a CRC-32, as in FileStatus, or 0 if there is no such file."""

    APID = 0x035
    head: Annotated[int, HEAD]
    heads: Annotated[int, Field("u8", "How many cameras there are.")]
    tables_checksum: Annotated[int, Field("u32", "The table image's checksum.")]
    camera_checksum: Annotated[int, Field("u32", "The camera file's checksum.")]
    dark_checksum: Annotated[int, Field("u32", "The dark frame's checksum.")]
    settings_checksum: Annotated[int, Field("u32", "The checksum that a download of the settings in use would have.")]
    is_recalibrated: Annotated[bool, Field("bool", "The camera model in use differs from the camera file's.")]
    data: Annotated[bytes, Field("text", "The software's version.")]


class StarData(Message, frozen=True):
    """Some of the stars that a valid frame used, brightest first. Directions are not corrected for aberration."""

    APID = 0x036
    time_s: Annotated[float, FRAME_TIME]
    head: Annotated[int, HEAD]
    total: Annotated[int, Field("u16", "How many stars are sent for this frame, in this packet and others.")]
    first: Annotated[int, Field("u16", "The index among those stars of this packet's first, from 0.")]
    data: Annotated[bytes, Field("records", "The stars.", record=STAR)]

    def stars(self) -> NDArray[np.void]:
        return np.frombuffer(self.data, STAR_DTYPE, len(self.data) // STAR_DTYPE.itemsize)


class LoggedEvent(Message, frozen=True):
    """An entry of the event log, sent when it is new and in answer to ReadEvents."""

    APID = 0x037
    index: Annotated[int, Field("u32", "The entry's index in the log, from 1. A gap means that entries were missed.")]
    time_s: Annotated[float, FRAME_TIME]
    host_time_s: Annotated[float, HOST_TIME]
    head: Annotated[int, HEAD]
    number: Annotated[int, Field("u16", "The kind of event.", names=codes.EVENTS)]
    severity: Annotated[int, Field("u8", "How much it matters.", names=codes.SEVERITIES)]
    argument_1: Annotated[float, Field("f64", "The first number in the event's text, or 0.")]
    argument_2: Annotated[float, Field("f64", "The second number in the text, or 0.")]
    argument_3: Annotated[float, Field("f64", "The third number in the text, or 0.")]
    argument_4: Annotated[float, Field("f64", "The fourth number in the text, or 0.")]
    data: Annotated[bytes, Field("text", "The event's text.")]


class ParameterEntry(Message, frozen=True):
    """One line of the answer to ListParameters."""

    APID = 0x038
    index: Annotated[int, Field("u16", "The entry's index in the list, from 0.")]
    total: Annotated[int, Field("u16", "The list's length.")]
    value: Annotated[float, Field("f64", "The value in use.")]
    default_value: Annotated[float, Field("f64", "The value that RestoreDefaults would give it.")]
    least: Annotated[float, Field("f64", "The lowest value allowed.")]
    most: Annotated[float, Field("f64", "The highest value allowed.")]
    data: Annotated[bytes, Field("text", "The parameter's name.")]


class TimeEcho(Message, frozen=True):
    """The answer to TimeSync."""

    APID = 0x039
    tracker_time_s: Annotated[float, Field("f64", "The tracker's own clock. Return it in the next TimeSync.", "s")]
    uncertainty_s: Annotated[
        float, Field("f32", "A bound on the error of the tracker's estimate of the host's clock.", "s")
    ]


class SelfTestResult(Message, frozen=True):
    """The outcome of SelfTest."""

    APID = 0x03A
    passed: Annotated[bool, Field("bool", "Nothing was found wrong.")]
    data: Annotated[bytes, Field("text", "What was found.")]


class Challenge(Message, frozen=True):
    """The values that the next Signed command needs.

    The tracker sends it in answer to RequestChallenge, and whenever it refuses a command as unauthorised.
    """

    APID = 0x03B
    challenge: Annotated[int, Field("u64", "A random number, drawn afresh at each start.")]
    counter: Annotated[int, Field("u64", "The counter of the last command that was accepted.")]


class HeadAlignment(Message, frozen=True):
    """A head's estimated mounting and clock offset. With several heads, it follows each Status."""

    APID = 0x03E
    time_s: Annotated[float, FRAME_TIME]
    head: Annotated[int, HEAD]
    standing: Annotated[
        int, Field("u8", "The result of cross-checking this head against the others.", names=codes.STANDINGS)
    ]
    x: Annotated[float, Field("f64", "The x part of the quaternion from camera to body.")]
    y: Annotated[float, Field("f64", "The y part of that quaternion.")]
    z: Annotated[float, Field("f64", "The z part of that quaternion.")]
    w: Annotated[float, Field("f64", "The scalar part of that quaternion.")]
    sigma_x: Annotated[float, Field("f32", "One sigma of the mounting about the body's x axis.", "rad")]
    sigma_y: Annotated[float, Field("f32", "One sigma of the mounting about the body's y axis.", "rad")]
    sigma_z: Annotated[float, Field("f32", "One sigma of the mounting about the body's z axis.", "rad")]
    clock_offset_s: Annotated[
        float, Field("f64", "Add this to the head's times to put them on the clock that all heads share.", "s")
    ]


class TimeSync(Message, frozen=True):
    """Lets the tracker measure the offset between the host's clock and the camera's, which ties the two.

    The tracker answers with TimeEcho. Send it every few seconds.
    """

    APID, IS_COMMAND = 0x048, True
    host_time_s: Annotated[float, Field("f64", "The host's clock, read before sending.", "s", _HOST_CLOCK_LIMITS_S)]
    most_delay_s: Annotated[
        float,
        Field(
            "f64",
            "A bound on the delay from reading `host_time_s` until the tracker reads this command.",
            "s",
            (0, 1e6),
        ),
    ]
    echo_tracker_time_s: Annotated[
        float, Field("f64", "The `tracker_time_s` of the latest TimeEcho, or 0 if there is none.", "s", (0, 1e11))
    ] = 0.0
    echo_host_time_s: Annotated[
        float, Field("f64", "The host's clock, read after that TimeEcho arrived.", "s", _HOST_CLOCK_LIMITS_S)
    ] = 0


class HostGyroSample(Message, frozen=True):
    """A GyroSample that is stamped on the host's clock. It is refused until TimeSync has tied the clocks."""

    APID, IS_COMMAND = 0x049, True
    host_time_s: Annotated[float, Field("f64", "A time on the host's clock.", "s", _HOST_CLOCK_LIMITS_S)]
    x: Annotated[float, body_rate("x")]
    y: Annotated[float, body_rate("y")]
    z: Annotated[float, body_rate("z")]


class NoOperation(Message, frozen=True):
    """Does nothing. The tracker answers with an Ack."""

    APID, IS_COMMAND = 0x04A, True
    spare: Annotated[int, SPARE] = 0


class RequestStatus(Message, frozen=True):
    """Asks for Health, Identity and Status now, whatever their rates."""

    APID, IS_COMMAND = 0x04B, True
    spare: Annotated[int, SPARE] = 0


class ReadEvents(Message, frozen=True):
    """Asks for entries of the event log, oldest first."""

    APID, IS_COMMAND = 0x04C, True
    first: Annotated[int, Field("u32", "The index of the first entry to send.")]
    most: Annotated[int, Field("u16", "The most entries to send.", limits=(1, 1024))]


class ListParameters(Message, frozen=True):
    """Asks for a ParameterEntry for each parameter."""

    APID, IS_COMMAND = 0x04D, True
    spare: Annotated[int, SPARE] = 0


class SaveParameters(Message, frozen=True):
    """Saves the values in use as the settings file, so that they survive a restart."""

    APID, IS_COMMAND, WRITES = 0x04E, True, True
    spare: Annotated[int, SPARE] = 0


class RestoreDefaults(Message, frozen=True):
    """Returns every parameter to what the command line gives.

    The saved settings file is unchanged until SaveParameters.
    """

    APID, IS_COMMAND = 0x04F, True
    spare: Annotated[int, SPARE] = 0


class RestoreCamera(Message, frozen=True):
    """Drops a head's recalibration and alignment, on disk too, and returns to its camera file."""

    APID, IS_COMMAND, WRITES = 0x050, True, True
    head: Annotated[int, HEAD] = 0


class ClearDefects(Message, frozen=True):
    """Empties the defect map, on disk too."""

    APID, IS_COMMAND, WRITES = 0x051, True, True
    head: Annotated[int, HEAD] = 0


class SelfTest(Message, frozen=True):
    """Checks the files, solves synthetic frames and checks the camera link. The tracker answers with SelfTestResult."""

    APID, IS_COMMAND = 0x052, True
    spare: Annotated[int, SPARE] = 0


class Restart(Message, frozen=True):
    """Saves any unsaved calibration, defects, alignment and events, and restarts the program."""

    APID, IS_COMMAND, WRITES = 0x053, True, True
    spare: Annotated[int, SPARE] = 0


class RequestChallenge(Message, frozen=True):
    """Asks a tracker with a key for its Challenge. It is the one command that is never signed."""

    APID, IS_COMMAND = 0x05E, True
    spare: Annotated[int, SPARE] = 0


class Signed(Message, frozen=True):
    """Wraps any other command, for a tracker that has a key.

    The Ack has the inner command's APID and this packet's sequence count.
    """

    APID, IS_COMMAND = 0x05F, True
    tag: Annotated[bytes, Field("tag", "The first 16 bytes of the HMAC-SHA-256 of the rest of this payload.")]
    challenge: Annotated[int, Field("u64", "From the tracker's Challenge.")]
    counter: Annotated[int, Field("u64", "It must be greater than the counter of every earlier command.")]
    apid: Annotated[int, Field("u16", "The inner command's APID.")]
    data: Annotated[bytes, Field("bytes", "The inner command's payload.")]


TO_HOST = by_apid(Status, Identity, StarData, LoggedEvent, ParameterEntry, TimeEcho, SelfTestResult, Challenge)
TO_HOST |= by_apid(HeadAlignment)
FROM_HOST = by_apid(TimeSync, HostGyroSample, NoOperation, RequestStatus, ReadEvents, ListParameters, SaveParameters)
FROM_HOST |= by_apid(RestoreDefaults, RestoreCamera, ClearDefects, SelfTest, Restart, RequestChallenge, Signed)

"""The messages of the camera link."""

from collections.abc import Iterator
from enum import IntFlag
from typing import Annotated, Self

import numpy as np

from flightsw.imaging.stars import Image
from flightsw.links.fields import Enumeration, Field, Record
from flightsw.links.message import Ack, MalformedMessage, Message, by_apid
from flightsw.optics.rotation import Doubles

MAX_SPOTS = 512
MAX_WINDOWS = 64
WINDOW_RANGE_PX = (8, 60)
CHUNK_BYTES = 4096
# These are bits of Hello's `abilities`, beside those of `Content`.
PLAYS_BACK = 8  # The camera plays back stored pictures, which may repeat.
SENDS_ERRORS = 16  # The camera sends SpotErrors before each SpotList.
TELLS_TIME = 32  # The camera answers ClockQuery.
_PLAIN_SPOT = np.dtype([("x", float), ("y", float), ("magnitude", float)])
_SPOT_SCALE = np.array([256.0, 256.0, 1000.0])
_SIGMA_SCALE, _CORRELATION_SCALE = 4096, 127
_PIXEL_TYPES = {8: ">u1", 16: ">u2"}

_SPOT = Record(
    "spot",
    {
        "x": Field("i32", "The centroid's column.", "px/256"),
        "y": Field("i32", "The centroid's row.", "px/256"),
        "magnitude": Field("i16", "The spot's magnitude, from any zero point. Smaller is brighter.", "mag/1000"),
    },
    MAX_SPOTS,
)
_SPOT_ERROR = Record(
    "spot_error",
    {
        "x": Field("u16", "The sigma of the centroid's column, or 0 if it is not known.", "px/4096"),
        "y": Field("u16", "The sigma of the centroid's row.", "px/4096"),
        "correlation": Field("i8", "The correlation of the two errors.", "1/127"),
    },
    MAX_SPOTS,
)
_WINDOW = Record(
    "window",
    {
        "x": Field("i16", "The star's column at `time_us`.", "px"),
        "y": Field("i16", "The star's row at `time_us`.", "px"),
        "speed_x": Field("i16", "The star's speed along x.", "px/s"),
        "speed_y": Field("i16", "The star's speed along y.", "px/s"),
    },
    MAX_WINDOWS,
)
SPOT, SPOT_ERROR = _SPOT.dtype, _SPOT_ERROR.dtype

_FRAME_TIME = Field("u64", "The middle of the exposure of the middle row, on the camera's clock.", "us")
_BITS = Field("u8", "Bits in a pixel: 8 or 16.")
_PIXELS = Field("bytes", "Pixels, row by row.")
_CONTENTS = Enumeration("content", {0: "NOTHING", 1: "SPOTS", 4: "FRAMES"})


class Content(IntFlag):
    NOTHING = 0
    SPOTS = 1
    WINDOWS = 2
    FRAMES = 4


def pixel_bytes(pixels: Image) -> bytes:
    return pixels.astype(_PIXEL_TYPES[8 * pixels.itemsize]).tobytes()


def pixels_from(data: bytes | bytearray, width: int, height: int, bits: int) -> Image:
    if bits not in _PIXEL_TYPES or len(data) != width * height * bits // 8:
        raise MalformedMessage(f"{len(data)} bytes are not {width} x {height} pixels of {bits} bits")
    return np.frombuffer(data, _PIXEL_TYPES[bits]).reshape(height, width).astype(f"u{bits // 8}")


class Hello(Message, frozen=True):
    """Describes the camera. The camera sends it at start-up, in answer to Greet, and whenever its size changes."""

    APID = 0x010
    version: Annotated[int, Field("u8", "The protocol's version.")]
    abilities: Annotated[
        int,
        Field(
            "u8",
            "What the camera can do, as a sum of flags: 1 spot lists, 2 windows, 4 whole frames, 8 it plays back "
            "stored pictures (which may repeat), 16 it sends SpotErrors, 32 it answers ClockQuery.",
        ),
    ]
    bits: Annotated[int, _BITS]
    width: Annotated[int, Field("u16", "The sensor's width.", "px")]
    height: Annotated[int, Field("u16", "The sensor's height.", "px")]
    boot_id: Annotated[int, Field("u32", "Any number that changes when the camera's clock restarts.")]
    exposure_us: Annotated[int, Field("u32", "The exposure, or 0 if it is not known.", "us")]
    gain_percent: Annotated[int, Field("u16", "The gain, or 0 if it is not known.", "%")]


class SpotList(Message, frozen=True):
    """One frame's spots. The list may be empty."""

    APID = 0x011
    time_us: Annotated[int, _FRAME_TIME]
    data: Annotated[bytes, Field("records", "The spots, in any order.", record=_SPOT)]

    @classmethod
    def of(cls, time_us: int, spots: Doubles) -> Self:
        x, y, magnitude = np.round(spots * _SPOT_SCALE).T
        records = np.empty(len(spots), SPOT)
        records["x"], records["y"], records["magnitude"] = x, y, magnitude.clip(-32768, 32767)
        return cls(time_us, records.tobytes())

    def spots(self) -> Doubles:
        if len(self.data) % SPOT.itemsize:
            raise MalformedMessage("a spot list ends in part of a spot")
        records = np.frombuffer(self.data, SPOT)
        spots: Doubles = records.astype(_PLAIN_SPOT).view(float).reshape(-1, 3) / _SPOT_SCALE
        return spots


class WindowPixels(Message, frozen=True):
    """One window of a frame."""

    APID = 0x012
    time_us: Annotated[int, _FRAME_TIME]
    number: Annotated[int, Field("u8", "Which window this is, from 0.")]
    total: Annotated[int, Field("u8", "How many windows the frame has.")]
    left: Annotated[int, Field("u16", "The window's first column on the sensor.", "px")]
    top: Annotated[int, Field("u16", "The window's first row on the sensor.", "px")]
    width: Annotated[int, Field("u8", "The window's width.", "px")]
    height: Annotated[int, Field("u8", "The window's height.", "px")]
    bits: Annotated[int, _BITS]
    data: Annotated[bytes, _PIXELS]


class Chunk(Message, frozen=True):
    """Part of a whole frame. Chunks come in order, and may have any size."""

    APID = 0x013
    time_us: Annotated[int, _FRAME_TIME]
    width: Annotated[int, Field("u16", "The frame's width.", "px")]
    height: Annotated[int, Field("u16", "The frame's height.", "px")]
    bits: Annotated[int, _BITS]
    offset: Annotated[int, Field("u32", "Where in the frame's pixels this part starts.", "B")]
    data: Annotated[bytes, _PIXELS]

    @classmethod
    def all_of(cls, time_us: int, image: Image, chunk_bytes: int = CHUNK_BYTES) -> Iterator[Self]:
        data, geometry = pixel_bytes(image), (image.shape[1], len(image), 8 * image.itemsize)
        for offset in range(0, len(data), chunk_bytes):
            yield cls(time_us, *geometry, offset, data[offset : offset + chunk_bytes])


class SpotErrors(Message, frozen=True):
    """Optional. A camera that knows its centroids' errors sends this just before the SpotList with the same time."""

    APID = 0x014
    time_us: Annotated[int, _FRAME_TIME]
    data: Annotated[
        bytes, Field("records", "One entry for each spot of the SpotList, in its order.", record=_SPOT_ERROR)
    ]

    @classmethod
    def of(cls, time_us: int, covariances: Doubles) -> Self:
        sigmas = np.sqrt(covariances[:, [0, 2]])
        records = np.empty(len(covariances), SPOT_ERROR)
        records["x"], records["y"] = np.round(sigmas * _SIGMA_SCALE).clip(0, 65535).T
        records["correlation"] = np.round(_CORRELATION_SCALE * covariances[:, 1] / (sigmas.prod(axis=1) + 1e-30))
        return cls(time_us, records.tobytes())

    def covariances(self) -> Doubles:
        """Rows of xx, xy and yy, in square pixels."""
        if len(self.data) % SPOT_ERROR.itemsize:
            raise MalformedMessage("a list of spot errors ends in part of one")
        records = np.frombuffer(self.data, SPOT_ERROR)
        x, y = records["x"] / _SIGMA_SCALE, records["y"] / _SIGMA_SCALE
        return np.column_stack([x * x, x * y * records["correlation"] / _CORRELATION_SCALE, y * y])


class ClockReply(Message, frozen=True):
    """The answer to ClockQuery."""

    APID = 0x015
    asked_us: Annotated[int, Field("u64", "The `asked_us` of the ClockQuery that this answers.", "us")]
    time_us: Annotated[int, Field("u64", "The camera's clock, read after the query came.", "us")]


class Greet(Message, frozen=True):
    """Asks for Hello."""

    APID, IS_COMMAND = 0x020, True
    version: Annotated[int, Field("u8", "The highest protocol version that the tracker speaks.")]


class Configure(Message, frozen=True):
    """Tells the camera what to send, and how often. The camera always answers with an Ack."""

    APID, IS_COMMAND = 0x021, True
    content: Annotated[int, Field("u8", "What to send.", names=_CONTENTS)]
    max_spots: Annotated[int, Field("u16", "The most spots in a list. The camera keeps the brightest.")]
    period_us: Annotated[int, Field("u32", "The time from one frame to the next.", "us")]
    exposure_us: Annotated[int, Field("u32", "The exposure. 0 leaves it as it is.", "us")]
    gain_percent: Annotated[int, Field("u16", "The gain, where 100 is unity. 0 leaves it as it is.", "%")]


class WindowRequest(Message, frozen=True):
    """Asks for windows in place of the configured content, for the next five frame periods.

    The camera sends an Ack only if it refuses.
    """

    APID, IS_COMMAND = 0x022, True
    time_us: Annotated[int, Field("u64", "When the stars will be at these places, on the camera's clock.", "us")]
    size: Annotated[int, Field("u8", "The side of each window.", "px", WINDOW_RANGE_PX)]
    data: Annotated[
        bytes,
        Field(
            "records", "The windows. An empty list ends windowing, and the configured content resumes.", record=_WINDOW
        ),
    ]

    @classmethod
    def of(cls, time_us: int, size: int, stars: Doubles) -> Self:
        return cls(time_us, size, np.round(np.nan_to_num(stars)).clip(-32768, 32767).astype(">i2").tobytes())

    def stars(self) -> Doubles:
        """Rows of x, y at `time_us`, and their speeds in pixels a second."""
        if len(self.data) % 8 or len(self.data) > 8 * MAX_WINDOWS:
            raise MalformedMessage(f"a window request lists up to {MAX_WINDOWS} whole windows")
        return np.frombuffer(self.data, ">i2").reshape(-1, 4).astype(float)


class ClockQuery(Message, frozen=True):
    """Asks for ClockReply.

    The tracker sends it only to a camera that offers it, and only if it needs the camera's clock: after a TimeSync,
    with several heads, or while the date comes from SetDate or the board's clock.
    """

    APID, IS_COMMAND = 0x023, True
    asked_us: Annotated[int, Field("u64", "The tracker's own clock.", "us")]


FROM_CAMERA = by_apid(Hello, SpotList, WindowPixels, Chunk, SpotErrors, ClockReply, Ack)
TO_CAMERA = by_apid(Greet, Configure, WindowRequest, ClockQuery)

"""The messages of the camera link."""

from collections.abc import Iterator
from enum import IntFlag
from typing import Self

import numpy as np

from flightsw.imaging.stars import Image
from flightsw.links.message import Ack, MalformedMessage, Message, by_apid
from flightsw.optics.rotation import Doubles

SPOT = np.dtype([("x", ">i4"), ("y", ">i4"), ("magnitude", ">i2")])
SPOT_ERROR = np.dtype([("x", ">u2"), ("y", ">u2"), ("correlation", "i1")])
MAX_SPOTS = 512
MAX_WINDOWS = 64
WINDOW_RANGE_PX = (8, 60)
CHUNK_BYTES = 4096
PLAYS_BACK = 8  # in Hello's abilities: the pictures are stored ones, and may repeat
SENDS_ERRORS = 16  # likewise: each SpotList comes after its SpotErrors
_PLAIN_SPOT = np.dtype([("x", float), ("y", float), ("magnitude", float)])
_SPOT_SCALE = np.array([256.0, 256.0, 1000.0])
_SIGMA_SCALE, _CORRELATION_SCALE = 4096, 127
_PIXEL_TYPES = {8: ">u1", 16: ">u2"}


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
    APID, LAYOUT = 0x010, ">BBBHHIIH"
    version: int
    abilities: int  # Content flags, PLAYS_BACK and SENDS_ERRORS
    bits: int
    width: int
    height: int
    boot_id: int  # changes whenever the camera's clock restarts
    exposure_us: int
    gain_percent: int


class SpotList(Message, frozen=True):
    APID, LAYOUT = 0x011, ">Q"
    time_us: int
    data: bytes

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
    APID, LAYOUT = 0x012, ">QBBHHBBB"
    time_us: int
    number: int
    total: int
    left: int
    top: int
    width: int
    height: int
    bits: int
    data: bytes


class Chunk(Message, frozen=True):
    APID, LAYOUT = 0x013, ">QHHBI"
    time_us: int
    width: int
    height: int
    bits: int
    offset: int
    data: bytes

    @classmethod
    def all_of(cls, time_us: int, image: Image, chunk_bytes: int = CHUNK_BYTES) -> Iterator[Self]:
        data, geometry = pixel_bytes(image), (image.shape[1], len(image), 8 * image.itemsize)
        for offset in range(0, len(data), chunk_bytes):
            yield cls(time_us, *geometry, offset, data[offset : offset + chunk_bytes])


class SpotErrors(Message, frozen=True):
    """Sent just before the SpotList with the same time, by a camera that knows its centroids' errors."""

    APID, LAYOUT = 0x014, ">Q"
    time_us: int
    data: bytes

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


class Greet(Message, frozen=True):
    APID, LAYOUT, IS_COMMAND = 0x020, ">B", True
    version: int


class Configure(Message, frozen=True):
    APID, LAYOUT, IS_COMMAND = 0x021, ">BHIIH", True
    content: int  # NOTHING, SPOTS or FRAMES
    max_spots: int
    period_us: int
    exposure_us: int  # 0 leaves it as it is
    gain_percent: int  # likewise


class WindowRequest(Message, frozen=True):
    """For a short while, windows take the place of the configured content. With none listed, that resumes."""

    APID, LAYOUT, IS_COMMAND = 0x022, ">QB", True
    time_us: int
    size: int
    data: bytes

    @classmethod
    def of(cls, time_us: int, size: int, stars: Doubles) -> Self:
        return cls(time_us, size, np.round(np.nan_to_num(stars)).clip(-32768, 32767).astype(">i2").tobytes())

    def stars(self) -> Doubles:
        """Rows of x, y at `time_us`, and their speeds in pixels a second."""
        if len(self.data) % 8 or len(self.data) > 8 * MAX_WINDOWS:
            raise MalformedMessage(f"a window request lists up to {MAX_WINDOWS} whole windows")
        return np.frombuffer(self.data, ">i2").reshape(-1, 4).astype(float)


FROM_CAMERA = by_apid(Hello, SpotList, SpotErrors, WindowPixels, Chunk, Ack)
TO_CAMERA = by_apid(Greet, Configure, WindowRequest)

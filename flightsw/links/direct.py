"""A whole frame from a camera on this board, and the bytes that a recording keeps it as."""

import struct

import numpy as np

from firmware_tables.errors import InputError
from flightsw.imaging.frame import Frame
from flightsw.imaging.raw import RawImage, RawLayout, from_parts, parts_of
from flightsw.links.message import MalformedMessage
from flightsw.optics.rotation import Doubles
from flightsw.sources.source import Exposure

_HEADER = struct.Struct("<QHHHHff")  # time_us, width, height, bytes in a pixel, full scale, exposure_s, gain
_RAW = 0  # This value of "bytes in a pixel" marks a raw frame.
_RAW_HEADER = struct.Struct("<B??BBIH")  # the fields of a RawLayout, the stride, and the pixels left of the image
_SPOTS_HEADER = struct.Struct("<QHHH")  # time_us, width, height, numbers for each spot


def frame_of(exposure: Exposure, full_scale: int) -> Frame:
    """Wrap an exposure as a frame, without copying its pixels. The numbers are rounded as a recording rounds them."""
    time_us = max(round(1e6 * exposure.time_s), 0)
    exposure_s, gain = np.array(exposure[2:], np.float32).tolist()
    return Frame(time_us, image=exposure.image, exposure_s=exposure_s, gain=gain, full_scale=full_scale)


def packed(frame: Frame) -> bytes:
    """The frame as bytes for a recording. A raw image keeps the sensor's own layout."""
    image = frame.image
    assert image is not None
    if isinstance(image, RawImage):
        data, layout, stride, left = parts_of(image)
        depth, pixels = _RAW, [_RAW_HEADER.pack(*layout, stride, left), data.data]
    else:
        depth, pixels = image.itemsize, [np.ascontiguousarray(image, f"<u{image.itemsize}").data]
    fields = (frame.time_us, image.shape[1], len(image), depth, frame.full_scale, frame.exposure_s, frame.gain)
    return b"".join([_HEADER.pack(*fields), *pixels])  # type: ignore[list-item]


def unpacked(data: bytes) -> Frame:
    """The inverse of `packed`. The frame's pixels are a view of `data`."""
    time_us, width, height, depth, full_scale, exposure_s, gain = _HEADER.unpack_from(data.ljust(_HEADER.size))
    frame = Frame(time_us, exposure_s=exposure_s, gain=gain, full_scale=full_scale)
    if depth == _RAW:
        return frame._replace(image=_raw_image(memoryview(data)[_HEADER.size :], (width, height)))
    if depth not in (1, 2) or len(data) != _HEADER.size + width * height * depth:
        raise MalformedMessage("a frame's size is not what its header says")
    return frame._replace(image=np.frombuffer(data, f"<u{depth}", offset=_HEADER.size).reshape(height, width))


def _raw_image(data: memoryview, size: tuple[int, int]) -> RawImage:
    try:
        *layout, stride, left = _RAW_HEADER.unpack_from(data)
        return from_parts(size, data[_RAW_HEADER.size :], RawLayout(*layout), stride, left)
    except (struct.error, InputError) as error:
        raise MalformedMessage(f"a raw frame is not what its header says: {error}") from error


def packed_spots(time_us: int, size: tuple[int, int], spots: Doubles, covariances: Doubles | None) -> bytes:
    """The spots of a whole frame, with their covariances if they were measured with any."""
    rows = np.reshape(spots, (-1, 3)) if covariances is None else np.column_stack([spots, covariances])
    return _SPOTS_HEADER.pack(time_us, *size, rows.shape[1]) + rows.astype("<f4").tobytes()


def unpacked_spots(data: bytes) -> tuple[Frame, tuple[int, int]]:
    """The spots as a frame, and the width and height of the image that they came from."""
    time_us, width, height, columns = _SPOTS_HEADER.unpack_from(data.ljust(_SPOTS_HEADER.size))
    if columns not in (3, 6) or len(data) < _SPOTS_HEADER.size or (len(data) - _SPOTS_HEADER.size) % (4 * columns):
        raise MalformedMessage("the length of a frame's spot data does not agree with its header")
    with np.errstate(invalid="ignore"):  # a NaN may be a signalling one
        rows = np.frombuffer(data, "<f4", offset=_SPOTS_HEADER.size).reshape(-1, columns).astype(float)
    return Frame(time_us, rows[:, :3].copy(), covariances=rows[:, 3:].copy() if columns == 6 else None), (width, height)

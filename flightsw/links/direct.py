"""A whole frame from a camera on this board, as the bytes that the session is given and a recording keeps."""

import struct

import numpy as np

from flightsw.imaging.frame import Frame
from flightsw.links.message import MalformedMessage
from flightsw.optics.rotation import Doubles
from flightsw.sources.source import Exposure

_HEADER = struct.Struct("<QHHHHff")  # time_us, width, height, bytes in a pixel, full scale, exposure_s, gain
_SPOTS_HEADER = struct.Struct("<QHHH")  # time_us, width, height, numbers for each spot


def packed(exposure: Exposure, full_scale: int) -> bytes:
    image, time_us = exposure.image, max(round(1e6 * exposure.time_s), 0)
    header = _HEADER.pack(
        time_us, image.shape[1], len(image), image.itemsize, full_scale, exposure.exposure_s, exposure.gain
    )
    return b"".join([header, np.ascontiguousarray(image, f"<u{image.itemsize}").data])


def unpacked(data: bytes) -> Frame:
    """The pixels are not copied."""
    time_us, width, height, depth, full_scale, exposure_s, gain = _HEADER.unpack_from(data.ljust(_HEADER.size))
    if depth not in (1, 2) or len(data) != _HEADER.size + width * height * depth:
        raise MalformedMessage("a frame's size is not what its header says")
    image = np.frombuffer(data, f"<u{depth}", offset=_HEADER.size).reshape(height, width)
    return Frame(time_us, image=image, exposure_s=exposure_s, gain=gain, full_scale=full_scale)


def packed_spots(time_us: int, size: tuple[int, int], spots: Doubles, covariances: Doubles | None) -> bytes:
    """The spots of a whole frame, with their covariances if they were measured with any."""
    rows = np.reshape(spots, (-1, 3)) if covariances is None else np.column_stack([spots, covariances])
    return _SPOTS_HEADER.pack(time_us, *size, rows.shape[1]) + rows.astype("<f4").tobytes()


def unpacked_spots(data: bytes) -> tuple[Frame, tuple[int, int]]:
    """The spots as a frame, and the width and height of the image that they came from."""
    time_us, width, height, columns = _SPOTS_HEADER.unpack_from(data.ljust(_SPOTS_HEADER.size))
    if columns not in (3, 6) or len(data) < _SPOTS_HEADER.size or (len(data) - _SPOTS_HEADER.size) % (4 * columns):
        raise MalformedMessage("a frame's spots are not as many as its header says")
    with np.errstate(invalid="ignore"):  # a NaN may be a signalling one
        rows = np.frombuffer(data, "<f4", offset=_SPOTS_HEADER.size).reshape(-1, columns).astype(float)
    return Frame(time_us, rows[:, :3].copy(), covariances=rows[:, 3:].copy() if columns == 6 else None), (width, height)

"""A whole frame from a camera on this board, as the bytes that the session is given and a recording keeps."""

import struct

import numpy as np

from flightsw.imaging.frame import Frame
from flightsw.links.message import MalformedMessage
from flightsw.sources.source import Exposure

_HEADER = struct.Struct("<QHHHHff")  # time_us, width, height, bytes in a pixel, full scale, exposure_s, gain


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

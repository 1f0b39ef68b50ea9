"""Frames as a sensor's buffer holds them, packed as on MIPI CSI-2."""

import numpy as np
from numpy.typing import NDArray

from flightsw.imaging.raw import AnyImage, RawImage, RawLayout
from flightsw.imaging.stars import Image
from hil.sky.simulator import Simulator


def packed_bytes(pixels: Image, layout: RawLayout, stride: int | None = None) -> NDArray[np.uint8]:
    """One row of bytes for each row of pixels. The width must fill whole groups."""
    if layout.is_packed:
        count, low_bits = 2 if layout.bits == 12 else 4, layout.bits - 8
        groups = pixels.reshape(len(pixels), -1, count).astype(np.uint32)
        lows = ((groups & (2**low_bits - 1)) << np.arange(count, dtype=np.uint32) * low_bits).sum(axis=2, dtype="<u4")
        low_bytes = lows[:, :, None].view(np.uint8)[:, :, : count * low_bits // 8]
        rows = np.concatenate([(groups >> low_bits).astype(np.uint8), low_bytes], axis=2).reshape(len(pixels), -1)
    else:
        rows = (pixels << layout.shift).astype("u1" if layout.bits + layout.shift <= 8 else "<u2").view(np.uint8)
    return np.pad(rows, ((0, 0), (0, (stride or rows.shape[1]) - rows.shape[1])), constant_values=255)


def raw_frame(sky: Simulator, time_s: float) -> AnyImage:
    """A plain array if the scenario's sensor is mono, and does not state its converter's bits."""
    sensor, counts = sky.truth.scenario.sensor, sky.image(time_s)
    if not (sensor.bayer or sensor.converter_bits):
        return counts
    bits = sensor.converter_bits or sensor.bits
    packing = "_CSI2P" if 8 < bits < 16 and counts.shape[1] % 4 == 0 else ""
    name = f"{'SRGGB' if sensor.bayer else 'R'}{bits}{packing}"
    return RawImage(packed_bytes(counts, RawLayout.named(name)), name, counts.shape[1], len(counts))

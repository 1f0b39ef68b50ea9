"""A picture as read from a file, and turning any array into the grey plane that star finding takes."""

from dataclasses import dataclass, replace

import numpy as np

from firmware_tables.errors import InputError
from flightsw.imaging.dark import Dark
from flightsw.imaging.stars import Image

_FULL_SCALE = 65535
_MARKER_BELOW, _MARKER_ABOVE = 30, 1e7  # times the width of the other values; no star is so bright


class NotAnImage(InputError):
    """The file may yet be a table of stars."""


@dataclass(frozen=True)
class Picture:
    pixels: Image  # 2-D uint8 or uint16
    fov_deg: float | None = None  # when the file's header gives it
    bottom_up: bool = False  # the file stores its rows in the opposite order
    is_mosaic: bool = False  # the file says that its pixels are raw colours
    pixel_aspect: float | None = None  # a pixel's width over its height, when the header gives it
    warnings: tuple[str, ...] = ()  # for the user, of what was passed over in the file

    def cleaned(self, dark: Dark | None, bayer: bool) -> "Picture":
        pixels = dark.apply(self.pixels) if dark else self.pixels
        return replace(self, pixels=_without_mosaic(pixels) if bayer or self.is_mosaic else pixels, is_mosaic=False)


def _forget_markers(values: Image) -> None:
    """Missing pixels are often marked by one value far from all the rest, such as -1e30 or -9999. They become NaN."""
    for _ in range(3):
        sample = values.ravel()[:: values.size // 200_000 | 1]
        if not (sample := sample[np.isfinite(sample)].astype(float)).size:
            return
        least, most = sample.min(), sample.max()
        if not (rest := sample[(sample > least) & (sample < most)]).size:
            return
        low, high = np.percentile(rest, [10, 90])
        is_marker = (least < low - _MARKER_BELOW * (high - low), most > high + _MARKER_ABOVE * (high - low))
        if high == low or not any(is_marker):
            return
        values[np.isin(values, np.compress(is_marker, (least, most)))] = np.nan


def _counts(values: Image) -> Image:
    """Any numbers as uint16: exactly when they are whole and fit, else scaled. NaN becomes sky."""
    values = values.astype(np.float32 if values.itemsize <= 2 or values.dtype == np.float32 else np.float64)
    _forget_markers(values)
    finite = np.isfinite(values)
    if not finite.any():
        return np.zeros(values.shape, np.uint16)
    sample = values[finite][:: max(1, values.size // 1_000_000)]
    low, sky, high = np.percentile(sample, [1, 50, 99])
    values[~finite] = np.round(sky) if (sample == np.round(sample)).all() else sky
    # Neither a wild value nor a marker for missing data may squeeze the noise into one count.
    span = max(high - low, 1e-30) if high > low else np.inf
    np.clip(values, low - 100 * span, sky + 10_000 * span, out=values)
    least, most = float(values.min()), float(values.max())
    if most - least <= _FULL_SCALE and (values == np.round(values)).all():
        return (values - (0 if least >= 0 and most <= _FULL_SCALE else least)).astype(np.uint16)
    scaled: Image = np.round((values - least) / ((most - least) or 1) * _FULL_SCALE).astype(np.uint16)
    return scaled


def _without_common_step(pixels: Image) -> Image:
    """Data shifted or stretched into 16 bits go back to the converter's own counts, with nothing lost."""
    step = int(np.gcd.reduce(pixels[:: max(1, len(pixels) // 16)], axis=None))
    if step > 1 and not (pixels % step).any():
        return pixels // step
    return pixels


def grey_plane(array: Image, origin: object) -> Image:
    """Colour is summed, not averaged, so no bit is lost; alpha is ignored."""
    if array.dtype.kind not in "buif":
        raise InputError(f"{origin} holds {array.dtype} values, not pixels")
    planes = array if array.ndim == 2 else array.squeeze()
    if planes.ndim == 3 and planes.shape[0] == 3 and planes.shape[2] > 4:
        planes = np.moveaxis(planes, 0, 2)
    if planes.ndim == 3 and planes.shape[2] <= 4:
        colours = planes[:, :, : 3 if planes.shape[2] >= 3 else 1]
        if (colours == colours[:, :, :1]).all():
            planes = colours[:, :, 0]
        else:
            planes = colours.sum(axis=2, dtype=np.uint16 if colours.dtype == np.uint8 else np.float64)
    if planes.ndim != 2 or not planes.size:
        raise InputError(f"{origin} has shape {array.shape}, which is not one image; save one plane to a file")
    if planes.dtype.kind != "u" or planes.itemsize > 2:
        planes = _counts(planes)
    return _without_common_step(np.ascontiguousarray(planes, planes.dtype.newbyteorder("=")))


def mosaic_sums(pixels: Image) -> Image:
    """Raw Bayer data of any pattern under a 1-2-1 blur, which takes equal red, green and blue at every pixel."""
    padded = np.pad(pixels.astype(np.uint32), 1, mode="reflect")
    rows = padded[:-2] + 2 * padded[1:-1] + padded[2:]
    sums: Image = rows[:, :-2] + 2 * rows[:, 1:-1] + rows[:, 2:]
    return sums


def _without_mosaic(pixels: Image) -> Image:
    sums = mosaic_sums(pixels)
    grey: Image = (sums // (int(sums.max()) // (_FULL_SCALE + 1) + 1)).astype(np.uint16)
    return grey

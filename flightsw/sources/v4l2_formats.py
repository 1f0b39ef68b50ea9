"""Video4Linux's pixel formats, and from a buffer in one of them to an image."""

import io

import numpy as np
from numpy.typing import NDArray

from firmware_tables.errors import InputError
from flightsw.imaging.raw import AnyImage, RawLayout, raw_image


def _bayer(codes: str, bits: int, is_packed: bool = False) -> dict[str, RawLayout]:
    """The codes are for BGGR, GBRG, GRBG and RGGB, in that order."""
    parities = zip(codes.split(), (1, 0, 0, 1), strict=True)
    return {code: RawLayout(bits, is_packed, is_bayer=True, green_parity=parity) for code, parity in parities}


# By four-character code, best first. The last few are gamma-coded luminance, for cameras that have nothing raw.
FORMATS = {
    "Y16 ": RawLayout(16),
    "Y12 ": RawLayout(12),
    "Y12P": RawLayout(12, is_packed=True),
    "Y10 ": RawLayout(10),
    "Y10P": RawLayout(10, is_packed=True),
    **_bayer("BYR2 GB16 GR16 RG16", 16),
    **_bayer("BG12 GB12 BA12 RG12", 12),
    **_bayer("pBCC pGCC pgCC pRCC", 12, is_packed=True),
    **_bayer("BG10 GB10 BA10 RG10", 10),
    **_bayer("pBAA pGAA pgAA pRAA", 10, is_packed=True),
    "GREY": RawLayout(8),
    **_bayer("BA81 GBRG GRBG RGGB", 8),
    **dict.fromkeys(["YUYV", "UYVY", "NV12", "YU12", "MJPG"], RawLayout(8)),
}
_USUAL_BITS = (10, 12, 14, 16)
_SAMPLED_WORDS = 1000


class Decoder:
    """A format of 16-bit words does not say which of their bits the sensor fills, so the highest count seen tells.

    Many sensors fill only the low 10 or 12 bits of Y16, and a Jetson puts 10 or 12 bits at the top of the word.
    """

    def __init__(self, code: str, size: tuple[int, int], stride: int) -> None:
        self._code, self._size, self._stride, self._layout = code, size, stride, FORMATS[code]
        self._highest: int | None = None

    @property
    def full_scale(self) -> int:
        if self._code == "Y16 " and self._highest is not None:
            return next(2**bits for bits in _USUAL_BITS if self._highest < 2**bits) - 1  # type: ignore[no-any-return]
        return self._layout.full_scale

    def image(self, data: NDArray[np.uint8]) -> AnyImage | None:
        """None for a frame that is cut short, as happens on a busy USB bus."""
        try:
            if self._code == "MJPG":
                return self._decompressed(data)
            if self._code == "UYVY":  # each pixel is the high byte of a word
                return raw_image(data, RawLayout(8, shift=8), self._size, self._stride)
            if self._code == "YUYV":
                width, height = self._size
                luminance = data[::2][: height * self._stride // 2]
                return luminance.reshape(height, -1)[:, :width].copy()
            image = raw_image(data, self._layout, self._size, self._stride)
        except (OSError, ValueError, InputError):
            return None
        if self._layout.bits == 8 or self._layout.is_packed:
            return image
        self._note_counts(np.ndarray(self._size[::-1], "<u2", data, strides=(self._stride, 2)))
        return raw_image(data, self._layout, self._size, self._stride)

    def _note_counts(self, words: NDArray[np.uint16]) -> None:
        """A sample of the pixels is enough, except at first, and when the sky seems to be nearing full scale."""
        step = max(int(np.sqrt(words.size / _SAMPLED_WORDS)), 1)
        sample = words[::step, ::step]
        seems_bright = self._code == "Y16 " and self.full_scale < 65535 and sample.mean() > self.full_scale / 4
        self._highest = max(self._highest or 0, int((words if self._highest is None or seems_bright else sample).max()))
        if self._highest >> self._layout.bits:
            self._layout = self._layout._replace(shift=16 - self._layout.bits)

    def _decompressed(self, data: NDArray[np.uint8]) -> AnyImage | None:
        import PIL.Image

        picture = PIL.Image.open(io.BytesIO(data.data), formats=["JPEG"])
        picture.draft("L", None)
        return np.asarray(picture.convert("L")) if picture.size == self._size else None

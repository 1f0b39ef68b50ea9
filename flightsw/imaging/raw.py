"""A sensor's own buffer, which the kernels read in place."""

import re
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from firmware_tables.errors import InputError
from flightsw.config import require_range, require_type, wrong_type
from flightsw_ext.detect.finder import SIDE_LIMIT
from flightsw_ext.detect.raw import RawBuffer, row_bytes

_FORMAT_NAME = re.compile(r"(?:R|S(RGGB|BGGR|GRBG|GBRG))(8|10|12|14|16)(_CSI2P)?")


class RawLayout(NamedTuple):
    bits: int  # that the sensor gives
    is_packed: bool = False
    is_bayer: bool = False
    shift: int = 0  # by which the bits stand to the left in a 16-bit word
    green_parity: int = 1  # of x + y

    @classmethod
    def named(cls, name: str, bits: int | None = None) -> "RawLayout":
        require_type("the format", name, str, "text such as SRGGB12_CSI2P")
        if not (parts := _FORMAT_NAME.fullmatch(name.upper())) or (parts[3] and parts[2] in ("8", "16")):
            raise InputError(f"the raw format {name!r} is not supported; give one like R8, R10_CSI2P or SRGGB12")
        mosaic, stored_bits, is_packed = parts[1] or "", int(parts[2]), bool(parts[3])
        bits = stored_bits if bits is None else bits
        require_range("bits", bits, stored_bits if is_packed else 8, stored_bits, f" in {name}")
        green_parity = 0 if mosaic.startswith("G") else 1
        return cls(bits, is_packed, bool(mosaic), stored_bits - bits, green_parity)

    @property
    def full_scale(self) -> int:
        """In the grey plane, which for a mosaic keeps as much of a sum of 16 counts as fits."""
        return int(2**self.bits - 1) << (min(4, 16 - self.bits) if self.is_bayer else 0)


class RawImage(RawBuffer):
    """A sensor's buffer, which is not copied. Do not change or release it during a call that is given it.

    `format` is libcamera's name for it, such as `SRGGB12_CSI2P` or `R8`. `stride` is the bytes from one row to the
    next; by default the rows have no padding. `bits` is for a sensor whose counts fill only the top of the format's
    bits, as on a Pi 5 or a Jetson. `numpy.asarray` makes a grey copy.
    """

    def __init__(
        self, buffer: Any, format: str, width: int, height: int, stride: int | None = None, *, bits: int | None = None
    ) -> None:
        layout = RawLayout.named(format, bits)
        for name, side in (("width", width), ("height", height)):
            require_type(name, side, (int, np.integer), "a whole number")
            require_range(name, side, 2, SIDE_LIMIT)
        require_range("stride", stride or 0, 0, 2**31)
        self._set_up(_bytes_of(buffer), layout, (int(width), int(height)), stride, 0)

    @property
    def shape(self) -> tuple[int, int]:
        """The height and the width."""
        return self._shape

    def __len__(self) -> int:
        return self._shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self._grey(0, 0, self._shape[1], self._shape[0]), dtype)

    def _set_up(
        self, data: NDArray[np.uint8], layout: RawLayout, size: tuple[int, int], stride: int | None, left: int
    ) -> None:
        self._layout, self._shape, self._left = layout, size[::-1], left
        self._stride = int(stride or row_bytes(size[0], layout.bits, layout.shift, layout.is_packed))
        try:
            RawBuffer.__init__(self, data, *size, self._stride, layout, left)
        except ValueError as error:
            raise InputError(str(error)) from error


AnyImage: TypeAlias = NDArray[Any] | RawImage


def raw_image(
    buffer: Any, layout: RawLayout, size: tuple[int, int], stride: int, left: int = 0, top: int = 0
) -> RawImage:
    """Wrap the part of a buffer that has this size, and whose top-left pixel is at `left` and `top`."""
    layout = layout._replace(green_parity=(layout.green_parity + left + top) % 2)
    return from_parts(size, _bytes_of(buffer)[top * stride :], layout, stride, left)


def parts_of(image: RawImage) -> tuple[NDArray[np.uint8], RawLayout, int, int]:
    """Its bytes, layout, stride and `left`, from which `from_parts` makes it again."""
    return image._bytes[: image._stride * len(image)], image._layout, image._stride, image._left


def from_parts(size: tuple[int, int], data: Any, layout: RawLayout, stride: int, left: int) -> RawImage:
    image = RawImage.__new__(RawImage)
    image._set_up(_bytes_of(data), layout, size, stride, left)
    return image


def grey_part(image: AnyImage, left: int, top: int, width: int, height: int) -> NDArray[Any]:
    """Return a rectangle of the grey plane. It must lie inside the image."""
    if isinstance(image, RawImage):
        return image._grey(left, top, width, height)
    return image[top : top + height, left : left + width]


def grey_rows(image: AnyImage, count: int) -> NDArray[Any]:
    """About that many rows, evenly spread."""
    step = max(len(image) // count, 1)
    if isinstance(image, RawImage):
        return np.concatenate([image._grey(0, row, image.shape[1], 1) for row in range(step // 2, len(image), step)])
    return image[::step]


def sampled_bytes(image: RawImage, rows: int, length: int) -> bytes:
    """Up to `length` bytes from the middle of each of about that many rows, evenly spread."""
    layout, stride, data = image._layout, image._stride, image._bytes.data
    whole = row_bytes(image._left + image.shape[1], layout.bits, layout.shift, layout.is_packed)
    starts = range(max(whole - length, 0) // 2, len(image) * stride, max(len(image) // rows, 1) * stride)
    return b"".join([data[start : start + min(length, whole)] for start in starts])


def _bytes_of(buffer: Any) -> NDArray[np.uint8]:
    if isinstance(buffer, np.ndarray) and not buffer.flags.c_contiguous:
        raise InputError("the buffer must be contiguous; give the whole of it, with its stride")
    try:
        return np.frombuffer(buffer, np.uint8)
    except (TypeError, ValueError, BufferError) as error:
        raise wrong_type("the buffer", buffer, "bytes, a memory map or an array") from error

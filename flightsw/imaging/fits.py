"""Reading FITS images, through astropy."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from firmware_tables.errors import InputError, import_extra
from flightsw.imaging.picture import NotAnImage, Picture, grey_plane
from flightsw.imaging.stars import Image, check_size, find_stars

_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}
STARTS = (b"SIMPLE", *_COMPRESSIONS)
_MOST_UNITS = 32
_MOST_PLANES = 4
_BLOCK_BYTES, _HEADER_LIMIT_BYTES = 2880, 4_000_000
_MEAN_PLANE = "AVEPIXEL"  # of a meteor camera, whose first plane is each pixel's peak and so is noisier


def _fov_deg(header: dict[str, Any], width: int) -> float | None:
    def value(*keys: str) -> float:
        return next((abs(header[key]) for key in keys if isinstance(header.get(key), int | float)), 0.0)

    cdelt_deg = value("CDELT1") * (math.hypot(value("PC1_1"), value("PC2_1")) or 1)
    scales_rad = [
        math.radians(math.hypot(value("CD1_1"), value("CD2_1"))),
        math.radians(cdelt_deg) if "CTYPE1" in header else 0.0,
        math.radians(value("PIXSCALE", "SECPIX", "SCALE") / 3600),
        value("XPIXSZ") / 1000 / (value("FOCALLEN") or math.inf),  # XPIXSZ includes binning
    ]
    scale = next((scale for scale in scales_rad if 0 < scale < 0.01), None)
    return math.degrees(2 * math.atan(scale * width / 2)) if scale else None


def _pixel_aspect(header: dict[str, Any]) -> float | None:
    """Some programs count the binning in the pixel's size, and some do not. So the first pair that differs is taken."""
    for keys in (("XPIXSZ", "YPIXSZ"), ("XBINNING", "YBINNING"), ("CCDXBIN", "CCDYBIN"), ("PIXSIZE1", "PIXSIZE2")):
        across, down = (value if isinstance(value := header.get(key), int | float) else 0 for key in keys)
        if across > 0 and down > 0 and across != down and 0.5 <= across / down <= 2:
            return across / down
    return None


class _Guarded:
    """A stream that refuses an endless header, which astropy would gather block by block."""

    def __init__(self, stream: Any) -> None:
        self._stream, self.header_bytes = stream, 0
        self.seek, self.tell, self.close = stream.seek, stream.tell, stream.close

    def read(self, size: int = -1) -> bytes:
        if 0 < size <= _BLOCK_BYTES:  # a longer read is of data
            self.header_bytes += size
        if self.header_bytes > _HEADER_LIMIT_BYTES:
            raise OSError("the header is too long")
        data: bytes = self._stream.read(size)
        return data


@contextmanager
def open_fits(path: Path) -> Iterator[list[Any]]:
    """The first few header and data units, whose data are not yet read. The file may be compressed as a whole."""
    with path.open("rb") as file:
        start = file.read(8)
        file.seek(0)
        module = next((name for magic, name in _COMPRESSIONS.items() if start.startswith(magic)), None)
        stream = import_module(module).open(file) if module else file
        if stream.read(6) != b"SIMPLE":
            raise InputError(f"{path} is compressed, but is not a FITS file; unpack it")
        stream.seek(0)
        fits = import_extra("astropy.io.fits", "fits", "reading FITS")
        guarded = _Guarded(stream)
        try:
            with fits.open(guarded if module else file, memmap=False) as units:
                yield list(islice(units, _MOST_UNITS))
        except (OSError, ValueError) as error:
            if guarded.header_bytes > _HEADER_LIMIT_BYTES:
                raise InputError(f"{path} has headers over the limit of {_HEADER_LIMIT_BYTES:,} bytes") from error
            raise


def sound_cards(unit: Any, skipped: list[str] | None = None) -> dict[str, Any]:
    """A header's values. The keyword of each card that cannot be parsed is added to `skipped`."""
    values: dict[str, Any] = {}
    for card in unit.header.cards:
        try:
            values.setdefault(card.keyword, card.value)
        except Exception:  # astropy's own error is not to be imported here
            if skipped is not None:
                skipped.append(card.keyword)
    return values


def _values_of(unit: Any) -> Image:
    """Astropy leaves BLANK in unsigned data."""
    header = sound_cards(unit)
    blank, zero, values = header.get("BLANK"), header.get("BZERO", 0), np.asarray(unit.data)
    if isinstance(blank, int) and values.dtype.kind in "iu":
        return np.where(values == blank + zero, np.nan, values)
    return values


def read_fits(path: Path, most_pixels: int) -> Picture:
    """The first image in the file. Rows are taken as stored, unless ROWORDER says that they run bottom-up."""
    with open_fits(path) as units:
        if not (images := [unit for unit in units if unit.is_image and len(unit.shape) >= 2]):
            raise NotAnImage(f"{path} holds no image")
        unit = next((unit for unit in images if unit.name == _MEAN_PLANE), images[0])
        height, width = sorted(unit.shape)[-2:]
        check_size(width, height, path, most_pixels)
        if math.prod(unit.shape) > _MOST_PLANES * width * height:
            raise InputError(f"{path} is a cube of shape {unit.shape}; save one plane to a file")
        skipped: list[str] = []
        header = sound_cards(units[0], skipped) | sound_cards(unit, skipped)
        values = _values_of(unit).squeeze()
    if values.ndim == 3 and len(values) in (2, _MOST_PLANES):  # these are not colours, so the starriest is taken
        pixels = max((grey_plane(plane, path) for plane in values), key=lambda plane: len(find_stars(plane)))
    else:
        pixels = grey_plane(values, path)
    bottom_up = str(header.get("ROWORDER", "")).strip().upper() == "BOTTOM-UP"
    is_mosaic = values.ndim == 2 and str(header.get("BAYERPAT", "")).strip().upper() in ("RGGB", "BGGR", "GRBG", "GBRG")
    warnings = tuple(f"the header card {keyword!r} is malformed, and was skipped" for keyword in dict.fromkeys(skipped))
    fov_deg, upright = _fov_deg(header, pixels.shape[1]), pixels[::-1].copy() if bottom_up else pixels
    return Picture(upright, fov_deg, bottom_up, is_mosaic, _pixel_aspect(header), warnings)

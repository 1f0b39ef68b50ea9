"""Reading image files. The kind is told from the content, not the name."""

import logging
import warnings
from collections.abc import Callable
from os import PathLike
from pathlib import Path

import numpy as np
import PIL

from firmware_tables.errors import InputError
from firmware_tables.files import blaming
from flightsw.config import require_type
from flightsw.imaging import fits, ser, tiff
from flightsw.imaging.common_formats import read_heif, read_with_pillow
from flightsw.imaging.dark import Dark
from flightsw.imaging.picture import NotAnImage, Picture, grey_plane
from flightsw.imaging.stars import PIXEL_LIMIT, Image, check_size

_IMAGE_ENDINGS = (
    *(".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".pnm", ".npy", ".gif", ".jp2"),
    *(".webp", ".avif", ".heic", ".heif", ".hif"),
    *(name + packing for name in (".fits", ".fit", ".fts") for packing in ("", ".gz", ".bz2", ".xz", ".fz")),
    *(".dng", ".cr2", ".cr3", ".nef", ".nrw", ".arw", ".orf", ".rw2", ".raf", ".pef", ".srw"),
)
_RAW_STARTS = (b"IIRO", b"IIRS", b"MMOR", b"IIU\0", b"FUJIFILM")
_NAMES_SHOWN = 10
_LARGEST_TILE_PIXELS = 1024 * 1024

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # or it would print what our own error says


def _sorted_out(folder: Path) -> tuple[list[Path], list[Path]]:
    """The images, and the rest, less hidden files."""
    with blaming(folder, "read"):
        paths = sorted(path for path in folder.iterdir() if path.name[0] != ".")
    images = [path for path in paths if path.name.lower().endswith(_IMAGE_ENDINGS)]
    return images, sorted({*paths} - {*images})


def images_in(folder: Path) -> list[Path]:
    return _sorted_out(folder)[0]


def passed_over(folder: Path) -> str | None:
    """A message that names what `images_in` leaves out, if anything."""
    if not (names := [repr(path.name) for path in _sorted_out(folder)[1]]):
        return None
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return f"{folder}: passed over, since they are not named as images: {', '.join(names[:_NAMES_SHOWN])}{more}"


def _read_npy(path: Path, most_pixels: int) -> Picture:
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    height, width = sorted((1, 1, *array.shape))[-2:]
    check_size(width, height, path, most_pixels)
    return Picture(grey_plane(np.asarray(array), path))


def _reader_for(start: bytes) -> Callable[[Path, int], Picture]:
    brands = start[8 : int.from_bytes(start[:4])] if start[4:8] == b"ftyp" else b""
    is_canon_raw = b"crx " in brands or (start.startswith(tiff.STARTS) and start[8:10] == b"CR")
    if is_canon_raw or start.startswith(_RAW_STARTS):
        return tiff.read_raw
    if brands and b"avif" not in brands and any(brand in brands for brand in (b"hei", b"mif1")):
        return read_heif
    readers = ((tiff.STARTS, tiff.read_tiff), (fits.STARTS, fits.read_fits), ((b"\x93NUMPY",), _read_npy))
    if start.startswith(ser.START):
        return ser.read_first_frame
    return next((reader for starts, reader in readers if start.startswith(starts)), read_with_pillow)


def read_picture(path: Path, most_pixels: int = PIXEL_LIMIT) -> Picture:
    """Its size is checked from its header, before any memory is taken for its pixels."""
    with blaming(path, "read"):
        if path.is_dir():
            raise InputError(f"{path} is a folder{'' if images_in(path) else ' with no images in it'}")
    with blaming(path, "read"), path.open("rb") as file:
        start = file.read(64)
    try:
        with warnings.catch_warnings(action="ignore"):
            return _reader_for(start)(path, most_pixels)
    except InputError:
        raise
    except PIL.UnidentifiedImageError as error:
        what = "not a PNG, JPEG, TIFF, FITS or other image that flightsw knows, or its header is damaged"
        raise NotAnImage(f"{path} is {what if start else 'empty'}") from error
    except Exception as error:  # decoders raise nearly anything on a damaged file
        raise InputError(f"{path} is cut short or corrupt: {error}") from error


def read_dark(path: Path, size: tuple[int, int] | None = None) -> Dark:
    """`size` is the camera's width and height, if they are known yet."""
    # A raw file has margins, and a small TIFF may have a tile that is larger than itself.
    most_pixels = min(max(2 * size[0] * size[1], _LARGEST_TILE_PIXELS), PIXEL_LIMIT) if size else PIXEL_LIMIT
    dark = Dark.of(read_picture(path, most_pixels).pixels)
    if size:
        dark.check_size(*size)
    return dark


def read_image(path: str | PathLike[str]) -> Image:
    """Read any picture that `flightsw solve` takes, as the 2-D uint8 or uint16 array that the other calls take."""
    require_type("the path", path, (str, PathLike), "text or a path")
    return read_picture(Path(path)).cleaned(None, bayer=False).pixels

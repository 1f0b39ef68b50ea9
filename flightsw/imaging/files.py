"""Reading image files. The kind is told from the content, not the name."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
from PIL.ExifTags import IFD, Base
from PIL.Image import Transpose
from PIL.ImageFile import ImageFile

from firmware_tables.errors import InputError, import_extra
from firmware_tables.files import blaming
from flightsw.imaging.dark import Dark
from flightsw.imaging.fits import read_fits
from flightsw.imaging.picture import Picture, grey_plane
from flightsw.imaging.stars import Image, check_size

_ENDINGS = {".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".fits", ".fit", ".fts", ".npy"}
_FORMATS = ("PNG", "TIFF", "JPEG", "BMP", "PPM")
_MM_PER_UNIT = {2: 25.4, 3: 10.0, 4: 1.0, 5: 0.001}  # EXIF's FocalPlaneResolutionUnit
_UNTURN = {
    2: Transpose.FLIP_LEFT_RIGHT,
    3: Transpose.ROTATE_180,
    4: Transpose.FLIP_TOP_BOTTOM,
    5: Transpose.TRANSPOSE,
    6: Transpose.ROTATE_90,
    7: Transpose.TRANSVERSE,
    8: Transpose.ROTATE_270,
}
_FULL_FRAME_DIAGONAL_MM = math.hypot(36, 24)


def images_in(folder: Path) -> list[Path]:
    with blaming(folder, "read"):
        return sorted(path for path in folder.iterdir() if path.suffix.lower() in _ENDINGS and path.name[0] != ".")


def _exif_fov_deg(image: PIL.Image.Image, width: int, height: int) -> float | None:
    tags: dict[int, Any] = {**image.getexif(), **image.getexif().get_ifd(IFD.Exif)}
    try:
        if tags.get(Base.FocalLength) and tags.get(Base.FocalPlaneXResolution):
            # The resolution counts the camera's own pixels, which a resized copy no longer has.
            pixels = tags.get(Base.ExifImageWidth) or width
            unit_mm = _MM_PER_UNIT[tags.get(Base.FocalPlaneResolutionUnit, 2)]
            across = pixels / tags[Base.FocalPlaneXResolution] * unit_mm / tags[Base.FocalLength]
        else:
            across = _FULL_FRAME_DIAGONAL_MM * width / math.hypot(width, height) / tags[Base.FocalLengthIn35mmFilm]
        return math.degrees(2 * math.atan(across / 2))
    except (KeyError, TypeError, ZeroDivisionError):
        return None


def _as_stored(image: PIL.Image.Image) -> Image:
    """Pillow turns a TIFF by its orientation tag as it loads, though no other kind. That is undone."""
    orientation = image.getexif().get(Base.Orientation, 1) if image.format == "TIFF" else 1
    image.draft("L", None)  # a JPEG's luminance is stored in full, and its colour coarsely
    plain = image.convert("RGB") if image.mode in ("P", "PA", "CMYK", "YCbCr") else image
    return np.asarray(plain.transpose(_UNTURN[orientation]) if orientation in _UNTURN else plain)


def _has_deep_colour(image: ImageFile) -> bool:
    if image.mode not in ("RGB", "RGBA", "LA") or image.format == "BMP" or not image.tile:
        return False
    layout = image.tile[0].args
    if image.format == "PPM" and isinstance(layout, tuple) and len(layout) == 2:
        return int(layout[1]) > 255  # the file's greatest value
    return ";16" in str(layout)


def _deep_colour(path: Path) -> Image:
    """Pillow would cut 16-bit colour to 8 bits."""
    cv2 = import_extra("cv2", "opencv", f"{path} has 16-bit colour, and reading it whole")
    array: Image | None = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_UNCHANGED)
    if array is None:
        raise InputError(f"{path} is cut short or corrupt")
    return array


def _read_with_pillow(path: Path) -> Picture:
    PIL.Image.MAX_IMAGE_PIXELS = None  # check_size applies our own limit
    # From an open file Pillow copies the pixels; given a name it may map them, and crash if the file is cut.
    with path.open("rb") as file, PIL.Image.open(file, formats=_FORMATS) as image:
        check_size(*image.size, path)
        if image.format == "TIFF" and getattr(image, "n_frames", 1) > 1:
            raise InputError(f"{path} holds several images; save one to a file")
        pixels = grey_plane(_deep_colour(path) if _has_deep_colour(image) else _as_stored(image), path)
        return Picture(pixels, _exif_fov_deg(image, *pixels.shape[::-1]))


def _read_npy(path: Path) -> Picture:
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    height, width = sorted((1, 1, *array.shape))[-2:]
    check_size(width, height, path)
    return Picture(grey_plane(np.asarray(array), path))


def read_picture(path: Path) -> Picture:
    with blaming(path, "read"):
        if path.is_dir():
            raise InputError(f"{path} is a folder{'' if images_in(path) else ' with no images in it'}")
    with blaming(path, "read"), path.open("rb") as file:
        start = file.read(8)
    reader = {b"SIMPLE": read_fits, b"\x93NUMPY": _read_npy}.get(start[:6], _read_with_pillow)
    try:
        with warnings.catch_warnings(action="ignore"):
            return reader(path)
    except InputError:
        raise
    except PIL.UnidentifiedImageError as error:
        what = "not a PNG, TIFF, JPEG, BMP, PGM, FITS or .npy image, or its header is damaged" if start else "empty"
        raise InputError(f"{path} is {what}") from error
    except Exception as error:  # decoders raise nearly anything on a damaged file
        raise InputError(f"{path} is cut short or corrupt: {error}") from error


def read_dark(path: Path, size: tuple[int, int] | None = None) -> Dark:
    """`size` is the camera's width and height, if they are known yet."""
    dark = Dark.of(read_picture(path).pixels)
    if size:
        dark.check_size(*size)
    return dark

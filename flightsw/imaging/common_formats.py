"""The formats that Pillow reads, and HEIF through its plug-in. Pixels stay as the sensor stored them."""

import math
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
from PIL.ExifTags import IFD, Base
from PIL.Image import Transpose
from PIL.ImageFile import ImageFile

from firmware_tables.errors import InputError, import_extra
from flightsw.imaging.picture import Picture, grey_plane
from flightsw.imaging.stars import Image, check_size

_FORMATS = ("PNG", "TIFF", "JPEG", "BMP", "PPM", "WEBP", "AVIF", "GIF", "JPEG2000")
_COMMON_PLUG_INS = {b"\x89PNG": "Png", b"\xff\xd8\xff": "Jpeg", b"II*\0": "Tiff", b"MM\0*": "Tiff"}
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


def exif_fov_deg(exif: PIL.Image.Exif, width: int, height: int) -> float | None:
    tags: dict[int, Any] = {**exif, **exif.get_ifd(IFD.Exif)}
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


def has_deep_colour(image: ImageFile) -> bool:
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


def open_with_pillow(file: Any) -> ImageFile:
    """From an open file Pillow copies the pixels; given a name it may map them, and crash if the file is cut."""
    PIL.Image.MAX_IMAGE_PIXELS = None  # check_size applies our own limit
    start = file.read(4)
    file.seek(0)
    if plug_in := next((name for magic, name in _COMMON_PLUG_INS.items() if start.startswith(magic)), None):
        import_module(f"PIL.{plug_in}ImagePlugin")  # since loading them all takes longer than a solve
        return PIL.Image.open(file, formats=[plug_in.upper()])
    PIL.Image.init()
    return PIL.Image.open(file, formats=[name for name in _FORMATS if name in PIL.Image.OPEN])


def read_with_pillow(path: Path, most_pixels: int) -> Picture:
    with path.open("rb") as file, open_with_pillow(file) as image:
        check_size(*image.size, path, most_pixels)
        if image.format in ("GIF", "WEBP", "AVIF") and getattr(image, "is_animated", False):
            raise InputError(f"{path} holds several images; save one to a file")
        pixels = grey_plane(_deep_colour(path) if has_deep_colour(image) else _as_stored(image), path)
        return Picture(pixels, exif_fov_deg(image.getexif(), *pixels.shape[::-1]))


def read_heif(path: Path, most_pixels: int) -> Picture:
    """The decoder always turns the picture upright, and its EXIF tells by how much."""
    heif = import_extra("pillow_heif", "images", f"{path} is a HEIF file, and reading it")
    file, exif = heif.open_heif(path, convert_hdr_to_8bit=False), PIL.Image.Exif()
    check_size(file.size[0], file.size[1], path, most_pixels)
    exif.load(file.info.get("exif") or b"")
    pixels = grey_plane(np.asarray(file), path)
    if (orientation := exif.get(Base.Orientation)) in _UNTURN:
        pixels = np.asarray(PIL.Image.fromarray(pixels).transpose(_UNTURN[orientation]))
    return Picture(pixels, exif_fov_deg(exif, *pixels.shape[::-1]))

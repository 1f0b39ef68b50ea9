"""TIFF files of any layout, through tifffile, and camera raw files, most of which are TIFF files too."""

import math
from contextlib import suppress
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
from PIL.ExifTags import Base

from firmware_tables.errors import InputError, import_extra
from flightsw.imaging.common_formats import exif_fov_deg, has_deep_colour, open_with_pillow, read_with_pillow
from flightsw.imaging.picture import Picture, grey_plane
from flightsw.imaging.stars import Image, check_size

STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_WHITE_IS_ZERO, _PALETTE, _MOSAIC, _LINEAR_RAW = 0, 3, 32803, 34892  # photometric interpretations
_MOST_PAGES, _MOST_SAMPLES = 64, 4


def read_tiff(path: Path, most_pixels: int) -> Picture:
    """The largest image in the file, so never a thumbnail. Pillow does for a plain file if tifffile cannot."""
    is_plain, exif = _look_with_pillow(path)
    if is_plain and not find_spec("tifffile"):
        return read_with_pillow(path, most_pixels)
    tifffile = import_extra("tifffile", "images", f"{path} is not a plain TIFF file, and reading it")
    with tifffile.TiffFile(path) as file:
        page = _largest_page(file, path, most_pixels)
        is_raw = file.is_dng or page.photometric in (_MOSAIC, _LINEAR_RAW)
        is_decodable = page.compression in tifffile.TIFF.DECOMPRESSORS
        if is_raw and (find_spec("rawpy") or not is_decodable or page.is_reduced):
            try:
                return read_raw(path, most_pixels)
            except InputError:
                if page.photometric not in (_MOSAIC, _LINEAR_RAW) or not is_decodable:
                    raise
        if not is_decodable and is_plain:
            return read_with_pillow(path, most_pixels)
        if not is_decodable:
            import_extra("imagecodecs", "images", f"{path} is compressed, and reading it")
        pixels = grey_plane(_values_of(page), path)
    return Picture(pixels, exif_fov_deg(exif, *pixels.shape[::-1]), is_mosaic=page.photometric == _MOSAIC)


def _look_with_pillow(path: Path) -> tuple[bool, PIL.Image.Exif]:
    """Whether Pillow would read the whole picture rightly, and the EXIF."""
    with suppress(OSError, ValueError), path.open("rb") as file, open_with_pillow(file) as image:
        exif = image.getexif()
        exif_fov_deg(exif, 1, 1)  # which loads its parts while the file is open
        is_planar = exif.get(Base.PlanarConfiguration) == 2 and exif.get(Base.SamplesPerPixel, 1) > 1
        has_more = exif.get(Base.NewSubfileType) or Base.SubIFDs in exif or getattr(image, "is_animated", False)
        return not (is_planar or has_more or Base.DNGVersion in exif or has_deep_colour(image)), exif
    return False, PIL.Image.Exif()


def _largest_page(file: Any, path: Path, most_pixels: int) -> Any:
    pages = list(islice(file.pages, _MOST_PAGES))
    pages += [inner for page in pages for inner in islice(page.pages or (), _MOST_PAGES)]
    if not (pages := [page for page in pages if not page.is_mask]):
        raise InputError(f"{path} is cut short or corrupt: it holds no image")
    largest = max(pages, key=lambda page: (page.photometric == _MOSAIC, page.imagewidth * page.imagelength))
    check_size(largest.imagewidth, largest.imagelength, path, most_pixels)
    check_size(largest.tilewidth, largest.tilelength * largest.tiledepth, f"a tile of {path}", most_pixels)
    is_stack = sum(page.shape == largest.shape and not page.is_reduced for page in pages) > 1
    if is_stack or math.prod(largest.shape) > _MOST_SAMPLES * largest.imagewidth * largest.imagelength:
        raise InputError(f"{path} holds several images; save one to a file")
    return largest


def _values_of(page: Any) -> Image:
    values: Image = page.asarray()
    if "S" in page.axes:
        values = np.moveaxis(values, page.axes.index("S"), -1)
    if area := page.tags.valueof("ActiveArea"):
        values = values[area[0] : area[2], area[1] : area[3]]
    if page.photometric == _PALETTE:
        values = page.colormap.T[values]
    return values.max() - values if page.photometric == _WHITE_IS_ZERO and values.dtype.kind != "b" else values


def read_raw(path: Path, most_pixels: int) -> Picture:
    """The sensor's own counts, with no demosaicing, lens correction or turning."""
    rawpy = import_extra("rawpy", "images", f"{path} is a camera raw file, and reading it")
    try:
        with rawpy.RawPy() as raw:
            raw.open_file(str(path))
            check_size(raw.sizes.raw_width, raw.sizes.raw_height, path, most_pixels)
            values = np.array(raw.raw_image_visible)
            is_mosaic = values.ndim == 2 and raw.num_colors > 1
            if is_mosaic and len(raw.raw_pattern) > 2:  # the blur that evens out a Bayer mosaic would not do for this
                values = _levelled(values, raw.raw_colors_visible)
    except rawpy.LibRawError as error:
        raise InputError(f"{path} is cut short or corrupt, or is from a camera that LibRaw does not know") from error
    return Picture(grey_plane(values, path), is_mosaic=is_mosaic)


def _levelled(values: Image, colours: Image) -> Image:
    """With the sky at one level in every colour."""
    skies = np.array([np.median(values[colours == colour]) for colour in range(colours.max() + 1)], np.int32)
    levelled: Image = values + (skies.max() - skies)[colours]
    return levelled

"""Reading FITS images, through astropy."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from firmware_tables.errors import InputError, import_extra
from flightsw.imaging.picture import Picture, grey_plane
from flightsw.imaging.stars import check_size


def _fov_deg(header: dict[str, Any], width: int) -> float | None:
    def value(*keys: str) -> float:
        return next((abs(header[key]) for key in keys if isinstance(header.get(key), int | float)), 0.0)

    scales_rad = [
        math.radians(math.hypot(value("CD1_1"), value("CD2_1"))),
        math.radians(value("CDELT1") * (math.hypot(value("PC1_1"), value("PC2_1")) or 1)) * ("CTYPE1" in header),
        math.radians(value("PIXSCALE", "SECPIX", "SCALE") / 3600),
        value("XPIXSZ") / 1000 / (value("FOCALLEN") or math.inf),  # XPIXSZ includes binning
    ]
    scale = next((scale for scale in scales_rad if 0 < scale < 0.01), None)
    return math.degrees(2 * math.atan(scale * width / 2)) if scale else None


def read_fits(path: Path) -> Picture:
    """The first image in the file. Rows are taken as stored, unless ROWORDER says that they run bottom-up."""
    fits = import_extra("astropy.io.fits", "fits", "reading FITS")
    with path.open("rb") as file, fits.open(file, memmap=False) as units:
        unit = next((unit for unit in units if unit.is_image and len(unit.shape) >= 2), None)
        if unit is None:
            raise InputError(f"{path} holds no image")
        height, width = sorted(unit.shape)[-2:]
        check_size(width, height, path)
        if math.prod(unit.shape) > 4 * width * height:
            raise InputError(f"{path} is a cube of shape {unit.shape}; save one plane to a file")
        header = {**units[0].header, **unit.header}
        pixels = grey_plane(np.asarray(unit.data), path)
    bottom_up = str(header.get("ROWORDER", "")).strip().upper() == "BOTTOM-UP"
    return Picture(pixels[::-1].copy() if bottom_up else pixels, _fov_deg(header, pixels.shape[1]), bottom_up)

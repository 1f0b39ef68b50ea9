"""A solution as a FITS world coordinate system: TAN or, for a fisheye, ZPN; with SIP polynomials for what is left."""

from pathlib import Path

import numpy as np

from firmware_tables.errors import import_extra
from firmware_tables.files import replacing
from flightsw.optics.rotation import Doubles, ra_dec_deg
from flightsw.solving.solution import Solution

_ORDER = 7
_GRID = 24


def _polynomials(names: tuple[str, str], inputs: Doubles, outputs: Doubles, lowest: int) -> dict[str, float]:
    """SIP cards for outputs = inputs + polynomial(inputs)."""
    scale = abs(inputs).max()
    powers = [(p, q) for p in range(_ORDER + 1) for q in range(_ORDER + 1 - p) if p + q >= lowest]
    design = np.column_stack([(inputs[:, 0] / scale) ** p * (inputs[:, 1] / scale) ** q for p, q in powers])
    cards: dict[str, float] = {}
    for name, column in zip(names, np.linalg.lstsq(design, outputs - inputs, rcond=None)[0].T, strict=True):
        cards[f"{name}_ORDER"] = _ORDER
        cards.update(
            {f"{name}_{p}_{q}": value / scale ** (p + q) for (p, q), value in zip(powers, column, strict=True)}
        )
    return cards


def write_wcs(path: Path, solution: Solution, bottom_up: bool) -> None:
    """FITS pixel (1, 1) is the first pixel that the image's file stores."""
    fits = import_extra("astropy.io.fits", "fits", "--wcs")
    camera = solution.camera
    axis, flip = np.array(camera.axis), np.array([1, -1 if bottom_up else 1])
    centre = solution.directions_of([axis])[0]
    ra, dec = ra_dec_deg(centre)
    east = np.array([-np.sin(np.radians(ra)), np.cos(np.radians(ra)), 0])

    is_fisheye, (k1, k2, k3, k4) = camera.projection == "fisheye", camera.distortion[:4]
    radial = [0.0, 1.0, 0.0, k1, 0.0, k2, 0.0, k3, 0.0, k4] if is_fisheye else []  # by powers of the angle

    def on_plane_deg(offsets: Doubles) -> Doubles:
        directions = solution.directions_of(axis + offsets * flip)
        across, depth = directions @ np.column_stack([east, np.cross(centre, east)]), (directions @ centre)[:, None]
        if not is_fisheye:
            return np.asarray(np.degrees(across / depth))
        sine = np.linalg.norm(across, axis=1, keepdims=True) + 1e-300
        return np.asarray(np.degrees(across / sine * np.polyval(radial[::-1], np.arctan2(sine, depth))))

    matrix = (on_plane_deg(np.eye(2)) - on_plane_deg(-np.eye(2))).T / 2
    distorted = any(camera.distortion[4:] if is_fisheye else camera.distortion)
    projection = ("ZPN" if is_fisheye else "TAN") + "-SIP" * distorted
    cards: dict[str, object] = {
        "WCSAXES": 2,
        "CTYPE1": f"RA---{projection}",
        "CTYPE2": f"DEC--{projection}",
        "RADESYS": "ICRS",
        "LONPOLE": 180.0,
        "CRVAL1": ra,
        "CRVAL2": dec,
        "CRPIX1": axis[0] + 1,
        "CRPIX2": camera.height - axis[1] if bottom_up else axis[1] + 1,
        **{f"CD{row + 1}_{column + 1}": matrix[row, column] for row in range(2) for column in range(2)},
        **{f"PV2_{power}": value for power, value in enumerate(radial)},
        "IMAGEW": camera.width,
        "IMAGEH": camera.height,
    }
    if distorted:
        grid = np.meshgrid(np.linspace(0, camera.width - 1, _GRID), np.linspace(0, camera.height - 1, _GRID))
        pixels = np.reshape(grid, (2, -1)).T
        is_lit = (
            abs(camera.project(camera.unproject(pixels)) - pixels).max(axis=1) < 0.01
        )  # a fisheye's corners are not
        offsets = (pixels[is_lit] - axis) * flip
        straight = on_plane_deg(offsets) @ np.linalg.inv(matrix).T
        cards |= _polynomials(("A", "B"), offsets, straight, 2) | _polynomials(("AP", "BP"), straight, offsets, 1)
    with replacing(path) as file:
        file.write(fits.PrimaryHDU(header=fits.Header(cards)).header.tostring().encode())

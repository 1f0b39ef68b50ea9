"""A solution as a FITS world coordinate system: TAN or, for a fisheye, ZPN; with SIP polynomials for what is left."""

import math
from pathlib import Path

import numpy as np

from firmware_tables.errors import import_extra
from firmware_tables.files import replacing
from flightsw.optics.rotation import Doubles, ra_dec_deg
from flightsw.solving.solution import Solution

_ORDERS = range(2, 16)  # Some readers stop at order 9, so the lowest order that fits is used.
_AIM_PX, _TOLERANCE_PX = 0.02, 0.1
_GRID = 65  # points along each side; every second point is fitted, and all are checked
_WIDEST_LIT_RAD = math.radians(100)  # from a fisheye's axis


def _polynomials(
    names: tuple[str, str], inputs: Doubles, outputs: Doubles, to_pixels: Doubles, lowest: int
) -> tuple[dict[str, float], float]:
    """SIP cards for outputs = inputs + polynomial(inputs), and their worst error in pixels.

    `to_pixels` has a matrix for each point, which takes an error of its output to one on the sensor.
    """
    scale, fits = abs(inputs).max(), []
    weights = np.linalg.norm(to_pixels[::2], axis=(1, 2))[:, None]
    for order in _ORDERS:
        powers = [(p, q) for p in range(order + 1) for q in range(order + 1 - p) if p + q >= lowest]
        design = np.column_stack([(inputs[:, 0] / scale) ** p * (inputs[:, 1] / scale) ** q for p, q in powers])
        terms = np.linalg.lstsq(weights * design[::2], weights * (outputs - inputs)[::2], rcond=None)[0]
        errors = to_pixels @ (inputs + design @ terms - outputs)[:, :, None]
        fits.append((float(np.linalg.norm(errors, axis=1).max()), order, powers, terms))
        if fits[-1][0] < (_AIM_PX if order < 9 else _TOLERANCE_PX):
            break
    error_px, order, powers, terms = min(fits, key=lambda fit: fit[0])
    cards: dict[str, float] = {f"{name}_ORDER": order for name in names}
    for name, column in zip(names, terms.T, strict=True):
        cards |= {f"{name}_{p}_{q}": value / scale ** (p + q) for (p, q), value in zip(powers, column, strict=True)}
    return cards, error_px


def write_wcs(path: Path, solution: Solution, bottom_up: bool) -> str | None:
    """Write the header. Returns a warning if no polynomial follows the lens closely enough.

    FITS pixel (1, 1) is the first pixel that the image's file stores.
    """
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
    distorted = any(camera.distortion[4:] if is_fisheye else camera.distortion) or bool(solution._residual_field)
    projection = ("ZPN" if is_fisheye else "TAN") + ("-SIP" if distorted else "")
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
    forward_px = inverse_px = 0.0
    if distorted:
        grid = np.meshgrid(np.linspace(0, camera.width - 1, _GRID), np.linspace(0, camera.height - 1, _GRID))
        pixels = np.reshape(grid, (2, -1)).T
        rays = camera.unproject(pixels)
        is_lit = (abs(camera.project(rays) - pixels).max(axis=1) < 0.01) & (rays[:, 2] > math.cos(_WIDEST_LIT_RAD))
        offsets, unscale = (pixels[is_lit] - axis) * flip, np.linalg.inv(matrix).T
        straight = on_plane_deg(offsets) @ unscale
        slopes = (
            np.stack([on_plane_deg(offsets + 0.01 * step) @ unscale - straight for step in np.eye(2)], axis=2) / 0.01
        )
        forward, forward_px = _polynomials(("A", "B"), offsets, straight, np.linalg.pinv(slopes), 2)
        inverse, inverse_px = _polynomials(("AP", "BP"), straight, offsets, np.tile(np.eye(2), (len(offsets), 1, 1)), 1)
        cards |= forward | inverse
    with replacing(path) as file:
        file.write(fits.PrimaryHDU(header=fits.Header(cards)).header.tostring().encode())
    if max(forward_px, inverse_px) <= _TOLERANCE_PX:
        return None
    return (
        f"no polynomial follows this lens to {_TOLERANCE_PX} pixel; the header is up to {forward_px:.2f} pixels out "
        f"from pixels to the sky, and {inverse_px:.2f} the other way"
    )

"""The table image that a camera needs."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from firmware_tables.cache import cached_tables
from firmware_tables.errors import InputError
from firmware_tables.image import Tables
from firmware_tables.spec import TableSpec
from flightsw.config import require_type
from flightsw.optics.camera import Camera, diagonal_rad, field_area_sr, lens_of
from flightsw.optics.rotation import ARCSEC
from flightsw.solving.methods import METHODS, builders_for, new_kernel
from flightsw.solving.optics import fixed
from flightsw.version import RELEASE_YEAR
from flightsw_ext.match.sky import Sky
from flightsw_ext.match.verifier import Verifier

TableSource = str | PathLike[str] | Tables | None

_MARGIN = 1.15  # on the diagonal, for a focal length that shrinks
_BLEND_PX = 2.6  # on the axis; the same angle is about 3 pixels in a corner
_STARS_A_FIELD = 80
_LIFE_YEARS = 50  # of a release: a later date is from a clock that has failed
_YEAR_S = 365.25 * 86_400
# The shared series, by the side of a square with the field's area.
_NARROWEST_SIDE_RAD, _SERIES_RATIO, _SERIES_LENGTH = math.radians(5.5) / 1.6, 1.6, 9
_SERIES_DIAGONAL = 1.8  # over the side
_SERIES_DEEPER = 0.3  # magnitudes, for the fields that are smaller than their table's
_SERIES_SIDE_PX = 1000


def _rounded(value: float) -> float:
    """Three figures, so that nearly equal cameras share a cached image."""
    return float(f"{value:.3g}")


def _depth_for(area_sr: float) -> float:
    """Hipparcos has 1,712 stars to Hp 5.12, and three times as many with each magnitude."""
    stars = _STARS_A_FIELD * 4 * math.pi / area_sr
    return round(min(5.12 + math.log10(stars / 1712) / 0.475, 13), 1)


def depth_of(camera: Camera) -> float:
    """The magnitude limit: by default that of an average field with 80 stars."""
    return camera.magnitude_limit or _depth_for(field_area_sr(camera))


def _present_epoch() -> float:
    """A board with no clock boots in 1970, so a date that cannot be right gives way to that of this release."""
    year = 1970 + round(2 * time.time() / _YEAR_S) / 2
    return year if RELEASE_YEAR <= year <= RELEASE_YEAR + _LIFE_YEARS else RELEASE_YEAR


def shared_spec(camera: Camera) -> TableSpec:
    """For a lens that is only guessed: the nearest of one series of tables, which spans all scales."""
    step = round(math.log(math.sqrt(field_area_sr(camera)) / _NARROWEST_SIDE_RAD, _SERIES_RATIO))
    side_rad = _NARROWEST_SIDE_RAD * _SERIES_RATIO ** min(max(step, 0), _SERIES_LENGTH - 1)
    return TableSpec(
        diagonal_deg=_rounded(min(_SERIES_DIAGONAL * math.degrees(side_rad), 180)),
        field_area_sr=_rounded(side_rad**2),
        magnitude_limit=_depth_for(side_rad**2) + _SERIES_DEEPER,
        epoch=_present_epoch(),
        blend_arcsec=_rounded(_BLEND_PX * side_rad / _SERIES_SIDE_PX / ARCSEC),
    )


def spec_for(camera: Camera, *methods: str) -> TableSpec:
    extras = builders_for(*methods)
    needs_noise = any(entry.sized_by_noise and entry.builder in extras for entry in METHODS.values())
    pixel_arcsec = 1 / camera.focal_length_px / ARCSEC
    return TableSpec(
        diagonal_deg=_rounded(min(_MARGIN * math.degrees(diagonal_rad(camera)), 180)),
        field_area_sr=_rounded(field_area_sr(camera)),
        magnitude_limit=float(depth_of(camera)),
        epoch=float(camera.epoch or _present_epoch()),
        blend_arcsec=_rounded(_BLEND_PX * pixel_arcsec),
        noise_arcsec=_rounded(fixed(camera).sigma_px * pixel_arcsec) if needs_noise else 0.0,
        extras=extras,
    )


def covers(tables: Tables, camera: Camera) -> bool:
    return min(math.degrees(diagonal_rad(camera)), 180) <= tables.spec.diagonal_deg


def tables_for(camera: Camera, method: str, source: TableSource = None) -> Tables:
    """The given image once it is known to suit, or else a cached one."""
    if source is None:
        return cached_tables(spec_for(camera, method))
    require_type("tables", source, (str, PathLike, Tables), "the path of a table image")
    tables = source if isinstance(source, Tables) else Tables.open(Path(source))
    if not covers(tables, camera):
        raise InputError(
            f"table image {tables.origin} is too narrow for this camera: it covers {tables.spec.diagonal_deg:.1f} "
            f"degrees, and the camera's diagonal is {math.degrees(diagonal_rad(camera)):.1f}"
        )
    if not set(builders_for(method)) <= set(tables.spec.extras):
        raise InputError(f"table image {tables.origin} has no tables for {method}; build it with --method {method}")
    return tables


@contextmanager
def blaming_tables(tables: Tables) -> Iterator[None]:
    """Around kernels opening their sections, which is when types, shapes and indices are checked."""
    try:
        yield
    except KeyError as error:
        raise InputError(f"table image {tables.origin} lacks section {error.args[0]}") from error
    except ValueError as error:
        raise InputError(f"table image {tables.origin} is corrupt: {error}") from error


def usable_methods(tables: Tables) -> list[str]:
    """The methods that an image has tables for, after opening each to check them."""
    names = [name for name in METHODS if set(builders_for(name)) <= set(tables.spec.extras)]
    with blaming_tables(tables):
        verifier = Verifier(Sky(tables), lens_of(Camera.from_fov(1024, 1024, 20)))
        for name in names:
            new_kernel(name, verifier)
    return names

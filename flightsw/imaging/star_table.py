"""Tables with one star a row: CSV, SExtractor catalogues, photutils ECSV, and FITS tables such as astrometry.net's."""

import re
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from firmware_tables.delimited import SIZE_LIMIT_BYTES
from firmware_tables.errors import InputError
from firmware_tables.files import read_text
from flightsw.imaging import fits
from flightsw.imaging.stars import look_like_fluxes
from flightsw.imaging.text_table import TextTable, plain_name, text_table
from flightsw.optics.rotation import Doubles
from flightsw_ext.match.verifier import SPOT_LIMIT

# Each kind of column, by its name in lower case with only letters and digits. The first that a table has is used.
_POSITIONS = {  # and the coordinate of the first pixel's centre; None is 1 in a FITS table, and otherwise 0
    "{}winimage": 1,
    "{}psfimage": 1,
    "{}image": 1,
    "{}fit": 0,
    "{}centroid": 0,
    "{}centroidwin": 0,
    "centroid{}": 0,
    "{}center": 0,
    "{}peak": 0,
    "{}": None,
    "{}px": 0,
    "{}pix": 0,
    "{}pixel": 0,
    "{}pixels": 0,
    "pixel{}": 0,
    "{}pos": 0,
}
_MAGNITUDE = re.compile(r"(?!.*err)(m|.?mag.*|inst.*mag.*)")
_FLUX = re.compile(r"(?!.*(err|radius))(.*flux.*|intensity|brightness|counts|adu|(aperture)?sum|peak(value)?)")
_SEXTRACTOR_COLUMN = re.compile(r"^#\s+(\d+)\s+([A-Z][A-Z0-9_]+)\b", re.MULTILINE)
_NO_MAGNITUDE = 90  # SExtractor writes 99


class StarTable(NamedTuple):
    spots: Doubles  # with no brightness in the file, the first row is taken to be the brightest
    size: tuple[int, int] | None = None  # of the image, if the file gives it
    text: TextTable | None = None  # with any other columns


def position_form(names: Sequence[str]) -> str | None:
    """How a header names its x and y, if it does."""
    plain = set(map(plain_name, names))
    return next((form for form in _POSITIONS if {form.format("x"), form.format("y")} <= plain), None)


def read_star_table(path: Path) -> StarTable | None:
    """None if the file is no table at all."""
    with path.open("rb") as file:
        if file.read(8).startswith(fits.STARTS):
            return _read_fits_table(path)
    try:
        text = read_text(path, SIZE_LIMIT_BYTES)
    except InputError:
        return None
    if not re.search(r"\d.*[\s,;|].*\d", text[:100_000]):
        return None
    declared = {name: int(place) - 1 for place, name in _SEXTRACTOR_COLUMN.findall(text)}
    table = text_table(text, path, position_form)
    if len(table.rows) > SPOT_LIMIT:
        raise InputError(f"{path} is over the limit of {SPOT_LIMIT:,} stars")
    places = table.places or (declared if position_form(list(declared)) else _unnamed_places(table))
    spots = _spots({name: partial(table.numbers, place) for name, place in places.items()}, 0, path)
    return StarTable(spots, text=table)


def _unnamed_places(table: TextTable) -> dict[str, int]:
    widest = max(len(cells) for _, cells in table.rows)
    if widest > 3 or any(len(cells) == widest for cells in table.titles):
        raise InputError(
            f"{table.path}: name its columns x, y, and flux or mag; for one scene a row, use `flightsw identify`"
        )
    return {"x": 0, "y": 1} | ({"": 2} if widest == 3 else {})


def _read_fits_table(path: Path) -> StarTable | None:
    try:
        with warnings.catch_warnings(action="ignore"), fits.open_fits(path) as units:
            tables = [unit for unit in units if hasattr(unit, "columns")]
            if not (unit := next((unit for unit in tables if position_form(unit.columns.names)), None)):
                if tables:
                    raise InputError(f"{path} holds no image, and no table with columns X and Y")
                return None
            if unit.header["NAXIS2"] > SPOT_LIMIT or unit.size > SIZE_LIMIT_BYTES:
                raise InputError(f"{path} is over the limit of {SPOT_LIMIT:,} stars, or of {SIZE_LIMIT_BYTES:,} bytes")
            columns = {name: lambda name=name: np.array(unit.data[name], float) for name in unit.columns.names}
            header = {**units[0].header, **unit.header}
            size = (int(header["IMAGEW"]), int(header["IMAGEH"])) if {"IMAGEW", "IMAGEH"} <= {*header} else None
            return StarTable(_spots(columns, 1, path), size)
    except InputError:
        raise
    except Exception as error:  # astropy raises nearly anything on a damaged file
        raise InputError(f"{path} is cut short or corrupt: {error}") from error


def _spots(columns: Mapping[str, Any], usual_origin: int, path: Path) -> Doubles:
    """Each column is a function that gives its values, so that those which are not used need not be numbers."""
    form, columns = position_form(list(columns)), {plain_name(name): read for name, read in columns.items()}
    assert form is not None
    origin = usual_origin if (stated := _POSITIONS[form]) is None else stated
    x, y = (columns[form.format(axis)]() - origin for axis in "xy")
    flux, magnitude = (
        next((columns[name] for name in columns if kind.fullmatch(name)), None) for kind in (_FLUX, _MAGNITUDE)
    )
    brightness = (flux or magnitude or columns.get("") or (lambda: np.arange(len(x)) / len(x)))()
    if brightness.ndim > 1:  # one for each aperture
        brightness = brightness.reshape(len(x), -1)[:, 0]
    if flux or (not magnitude and look_like_fluxes(brightness)):
        brightness = -2.5 * np.log10(np.where(brightness > 0, brightness, np.nan))
    elif look_like_fluxes(brightness):
        raise InputError(f"{path}: its magnitudes look like fluxes; name that column flux")
    return np.column_stack([x, y, np.where(brightness < _NO_MAGNITUDE, brightness, np.nan)])

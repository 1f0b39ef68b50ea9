"""Tables with one star a row: CSV, SExtractor catalogues, photutils ECSV, and FITS tables such as astrometry.net's."""

import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from firmware_tables.delimited import SIZE_LIMIT_BYTES, number, split_rows
from firmware_tables.errors import InputError
from firmware_tables.files import read_text
from flightsw.imaging import fits
from flightsw.imaging.stars import look_like_fluxes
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


def _plain(name: str) -> str:
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name).lower()


def position_form(names: Sequence[str]) -> str | None:
    """How a header names its x and y, if it does."""
    plain = set(map(_plain, names))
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
    # NumPy writes its header as a comment.
    text = re.sub(r"(?m)^#[ \t]*", lambda mark: "" if _is_header(text, mark.end()) else mark[0], text, count=200)
    rows = [(line, cells) for line, cells in split_rows(text, path) if cells]
    if len(rows) > SPOT_LIMIT:
        raise InputError(f"{path} is over the limit of {SPOT_LIMIT:,} stars")
    return StarTable(_spots_of_rows(rows, declared if position_form(list(declared)) else {}, path))


def _is_header(text: str, start: int) -> bool:
    line = text[start : start + 1000].partition("\n")[0]
    return ":" not in line and position_form(re.split(r"[\s,;|]+", line)) is not None


def _spots_of_rows(rows: list[tuple[int, list[str]]], places: dict[str, int], path: Path) -> Doubles:
    first = next((index for index, (_, cells) in enumerate(rows) if _is_data(cells)), len(rows))
    headers = [cells for _, cells in rows[:first]]
    if header := next((cells for cells in reversed(headers) if position_form(cells)), None):
        places = {name: place for place, name in enumerate(header)}
        if len({_plain(name) for name in header if name}) < sum(map(bool, header)):
            raise InputError(f"{path}: two columns have the same name")
    if not (rows := [(line, cells) for line, cells in rows[first:] if cells != header]):
        raise InputError(f"{path} holds no rows of numbers")
    widest = max(len(cells) for _, cells in rows)
    if not places:
        if widest > 3 or any(len(cells) == widest for cells in headers):
            raise InputError(
                f"{path}: name its columns x, y, and flux or mag; for one scene a row, use `flightsw identify`"
            )
        places = {"x": 0, "y": 1} | ({"": 2} if widest == 3 else {})
    elif header and widest > len(header):
        raise InputError(f"{path} has more columns than names; if its decimals are commas, separate with semicolons")

    def column(place: int) -> Doubles:
        values = []
        for line, cells in rows:
            cell = cells[place] if place < len(cells) else ""
            if (value := number(cell) if cell.strip("-") else np.nan) is None:
                raise InputError(f"{path}, line {line}: {cell[:40]!r} is not a number")
            values.append(value)
        return np.array(values)

    return _spots({name: lambda place=place: column(place) for name, place in places.items()}, 0, path)


def _is_data(cells: list[str]) -> bool:
    return sum(number(cell) is not None for cell in cells) >= 2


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
    form, columns = position_form(list(columns)), {_plain(name): read for name, read in columns.items()}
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

"""Scene lists: one row of x, y, magnitude triples for each frame."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from firmware_tables.delimited import number, read_rows
from firmware_tables.errors import InputError
from flightsw.cli.console import complain
from flightsw.imaging.stars import MAGNITUDE_SPAN, look_like_fluxes
from flightsw.optics.camera import Camera
from flightsw.optics.rotation import Doubles
from flightsw.solving.ladder import LEAST_STARS
from flightsw.solving.origin import off_sensor_message
from flightsw_ext.match.verifier import SPOT_LIMIT

_ONE_STAR_A_ROW = "each row must be a whole scene, and a table with one star a row is for `flightsw solve`"
_ROWS_TO_JUDGE_FORMAT = 4


def _spots(place: str, cells: list[str], values: list[float | None]) -> Doubles:
    if None in values:
        column = values.index(None)
        raise InputError(f"{place}, value {column + 1}: {cells[column][:40]!r} is not a number")
    numbers = np.array(values, dtype=float)
    may_have_decimal_commas = len(cells) % 6 == 0 and not any("." in cell for cell in cells)
    if cells and may_have_decimal_commas and np.ptp(numbers[2::3]) > MAGNITUDE_SPAN:
        raise InputError(
            f"{place}: commas seem to be both decimal marks and separators; "
            "separate with semicolons. Or else the magnitudes are fluxes"
        )
    if len(values) % 3:
        raise InputError(
            f"{place}: {len(values)} values, which is not a whole number of x, y, magnitude triples; {_ONE_STAR_A_ROW}"
        )
    if len(values) > 3 * SPOT_LIMIT:
        raise InputError(f"{place}: over the limit of {SPOT_LIMIT:,} spots in a scene")
    return numbers.reshape(-1, 3)


def read_scenes(path: Path) -> Iterator[Doubles]:
    """Yield each scene's spots. Warn if the file seems to hold fluxes, or one star a row."""
    rows = sparse_rows = 0
    has_told_of_fluxes = False
    for spots in _scenes(path):
        if len(spots):
            rows += 1
            if len(spots) < LEAST_STARS:
                sparse_rows += 1
        if not has_told_of_fluxes and rows <= _ROWS_TO_JUDGE_FORMAT and look_like_fluxes(spots[:, 2]):
            has_told_of_fluxes = True
            complain(f"{path}: the magnitudes look like fluxes, which puts the faintest first; give -2.5 log10(flux)")
        yield spots
    if sparse_rows == rows and rows >= _ROWS_TO_JUDGE_FORMAT:
        complain(f"{path}: no row has {LEAST_STARS} spots; {_ONE_STAR_A_ROW}")


def _scenes(path: Path) -> Iterator[Doubles]:
    """An empty row is a scene with no spots. Lines of words at the top, and blank lines above them, are skipped."""
    empty_rows, begun, has_heading = 0, False, False
    for line_number, cells in read_rows(path):
        values = [number(cell) for cell in cells]
        if not begun and not cells:
            empty_rows += 1
        elif not begun and 2 * sum(value is not None for value in values) < sum(map(bool, cells)):
            empty_rows, has_heading = 0, True
        else:
            if has_heading and empty_rows:
                raise InputError(
                    f"{path}, line {line_number - 1}: a blank line after a heading may or may not be a scene with no "
                    "spots; remove the heading or the blank line"
                )
            yield from [np.empty((0, 3))] * empty_rows
            empty_rows, begun = 0, True
            yield _spots(f"{path}, line {line_number}", cells, values)
    if has_heading and not begun:
        raise InputError(f"{path} holds no rows of numbers; a scene is x1,y1,m1,x2,y2,m2,...")
    yield from [np.empty((0, 3))] * empty_rows


class OriginCheck:
    """Counts the scenes that lie off the sensor. A few are worth a warning; a file of them is bad input."""

    def __init__(self, path: Path, camera: Camera) -> None:
        self._path, self._camera = path, camera
        self._scenes = self._off_sensor = 0

    def note(self, is_off_sensor: bool) -> None:
        self._scenes += 1
        if is_off_sensor:
            self._off_sensor += 1

    def finish(self) -> None:
        count = f"{self._off_sensor} of {self._scenes} scenes"
        message = f"{self._path}: in {count}, {off_sensor_message(self._camera)}"
        if 2 * self._off_sensor > self._scenes:
            raise InputError(message)
        if self._off_sensor:
            complain(message)

"""Reading and solving the pictures named on a command line, for `solve` and `calibrate`."""

from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from firmware_tables.errors import InputError
from firmware_tables.files import blaming
from firmware_tables.image import Tables
from flightsw.imaging.files import images_in, read_dark, read_picture
from flightsw.imaging.picture import Picture
from flightsw.optics.camera import Camera
from flightsw.optics.field_of_view import focal_length_for
from flightsw.solving.methods import method_name
from flightsw.solving.photo import solve_image
from flightsw.solving.solution import Solution
from flightsw.solving.tables import tables_for


class Solved(NamedTuple):
    picture: Picture
    solution: Solution
    tables: Tables


def expand(names: tuple[str, ...]) -> list[str]:
    """File names as given, with each folder replaced by its images. An empty folder stays, to be complained of."""
    expanded: list[str] = []
    for name in names:
        with blaming(name, "read"):
            inside = images_in(Path(name)) if Path(name).is_dir() else []
        expanded += [str(path) for path in inside] or [name]
    return expanded


class PictureSolver:
    def __init__(
        self,
        camera: Path | None,
        fov_deg: float | None,
        *,
        dark: Path | None,
        bayer: bool,
        method: str = "auto",
        tables: Path | None = None,
        date: datetime | None = None,
    ) -> None:
        if camera and fov_deg is not None:
            raise InputError("give --fov or --camera, not both")
        if fov_deg is not None:
            focal_length_for(1, fov_deg)
        self.camera = Camera.load(camera) if camera else None
        self._fov_deg, self._bayer, self._method, self._date = fov_deg, bayer, method_name(method), date
        self._dark = read_dark(dark) if dark else None
        source = Tables.open(tables) if tables else None
        self._tables_for = lru_cache(2)(lambda camera: tables_for(camera, self._method, source))

    def solve(self, path: Path) -> Solved:
        return self.solve_picture(read_picture(path), path)

    def solve_picture(self, picture: Picture, origin: object) -> Solved:
        try:
            picture = picture.cleaned(self._dark, self._bayer)
            fov_deg = None if self.camera else self._fov_deg or picture.fov_deg
            if not (self.camera or fov_deg):
                raise InputError("its header gives no field of view; give --fov or --camera")
            height, width = picture.pixels.shape
            tables = self._tables_for(self.camera or Camera.from_fov(width, height, fov_deg or 0))
            solution = solve_image(
                picture.pixels, self.camera, fov_deg=fov_deg, method=self._method, tables=tables, date=self._date
            )
        except InputError as error:
            raise InputError(f"{origin}: {error}") from error
        return Solved(picture, solution, tables)

"""Reading and solving the pictures named on a command line, for `solve` and `calibrate`."""

from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from firmware_tables.errors import InputError
from firmware_tables.files import blaming
from firmware_tables.image import Tables
from flightsw.cli.console import complain
from flightsw.imaging.files import images_in, passed_over, read_dark, read_picture
from flightsw.imaging.passes import Passes
from flightsw.imaging.picture import NotAnImage, Picture
from flightsw.imaging.star_table import StarTable, read_star_table
from flightsw.imaging.stars import check_size
from flightsw.optics.camera import Camera
from flightsw.optics.field_of_view import FOV_RANGES_DEG
from flightsw.solving.methods import method_name
from flightsw.solving.photo import KnownCamera, UnknownCamera
from flightsw.solving.solution import Solution
from flightsw.solving.unknown_lens import check_fov


class Solved(NamedTuple):
    picture: Picture  # black, for a table of stars
    solution: Solution
    tables: Tables | None  # of a solution


def expand(names: tuple[str, ...]) -> list[str]:
    """File names as given, with each folder replaced by its images. An empty folder stays, to be complained of."""
    expanded: list[str] = []
    for name in names:
        with blaming(name, "read"):
            is_folder = Path(name).is_dir()
        inside = images_in(Path(name)) if is_folder else []
        expanded += [str(path) for path in inside] or [name]
        if is_folder and (message := passed_over(Path(name))):
            complain(message)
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
            check_fov(fov_deg)
        self.camera = Camera.load(camera) if camera else None
        self._fov_deg, self._bayer, self._method, self._date = fov_deg, bayer, method_name(method), date
        self._dark = read_dark(dark) if dark else None
        self._tables = Tables.open(tables) if tables else None
        self._known: KnownCamera | None = None
        self._unknown = UnknownCamera(self._method, self._tables, date)

    def solve(self, path: Path) -> Solved:
        try:
            picture = read_picture(path)
        except NotAnImage:
            if (table := read_star_table(path)) is None:
                raise
            return self._solve_table(table, path)
        return self.solve_picture(picture, path)

    def solve_picture(self, picture: Picture, origin: object, is_quick: bool = False) -> Solved:
        try:
            picture = picture.cleaned(self._dark, self._bayer)
            return self._solve(picture, Passes.of_image(picture.pixels), is_quick)
        except InputError as error:
            raise InputError(f"{origin}: {error}") from error

    def _solve_table(self, table: StarTable, path: Path) -> Solved:
        if not (size := table.size or (self.camera and (self.camera.width, self.camera.height))):
            raise InputError(f"{path} is a table of stars, which does not give the image's size; give --camera")
        check_size(*size, path)
        try:
            return self._solve(Picture(np.zeros(size[::-1], np.uint8)), Passes(size, table.spots), False)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error

    def _solve(self, picture: Picture, passes: Passes, is_quick: bool) -> Solved:
        if self.camera:
            self._known = self._known or KnownCamera(self.camera, self._method, self._tables, self._date)
            return Solved(picture, *self._known.solve(passes, is_quick))
        is_possible = FOV_RANGES_DEG["pinhole"][0] <= (picture.fov_deg or 0) <= FOV_RANGES_DEG["fisheye"][1]
        fov_deg = self._fov_deg or (picture.fov_deg if is_possible else None)
        return Solved(picture, *self._unknown.solve(passes, fov_deg, self._fov_deg is not None, is_quick))

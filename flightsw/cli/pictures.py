"""Reading and solving the pictures named on a command line, for `solve` and `calibrate`."""

from collections.abc import Iterator
from contextlib import contextmanager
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
from flightsw.imaging.star_table import read_star_table
from flightsw.imaging.stars import check_size
from flightsw.optics.camera import Camera
from flightsw.optics.field_of_view import FOV_RANGES_DEG
from flightsw.optics.observer import displacement_at
from flightsw.optics.rotation import Doubles
from flightsw.optics.site import Site
from flightsw.solving.attempts import Effort
from flightsw.solving.known_camera import KnownCamera
from flightsw.solving.methods import method_name
from flightsw.solving.solution import Solution
from flightsw.solving.unknown_camera import UnknownCamera
from flightsw.solving.unknown_lens import check_fov


class Solved(NamedTuple):
    picture: Picture  # black, for a table of stars
    solution: Solution
    tables: Tables | None  # the tables that gave the solution


def expand(names: tuple[str, ...]) -> list[str]:
    """Replace each folder by its images. An empty folder stays in the list, so that reading it reports an error."""
    expanded: list[str] = []
    for name in names:
        with blaming(name, "read"):
            is_folder = Path(name).is_dir()
        inside = images_in(Path(name)) if is_folder else []
        expanded += [str(path) for path in inside] or [name]
        if is_folder and (message := passed_over(Path(name))):
            complain(message)
    return expanded


class Sky(NamedTuple):
    """When and where the pictures were taken, as far as the command line says."""

    date: datetime | None = None
    site: Site | None = None

    def date_of(self, path: Path) -> datetime | None:
        """The date on the command line, if any. Otherwise the picture's own date, but only if a site needs it."""
        if self.date or not self.site:
            return self.date
        from flightsw.imaging.picture_times import picture_times

        if not (times := picture_times(path)):
            raise InputError(f"{path} does not say when it was taken, and --site needs that; give --date")
        return times[0].date


class Shot(NamedTuple):
    """A picture, or a list of spots with a black picture, that is ready to be solved."""

    name: str
    picture: Picture
    passes: Passes
    date: datetime | None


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
        sky: Sky | None = None,
        size: tuple[int, int] | None = None,
    ) -> None:
        if camera and fov_deg is not None:
            raise InputError("give --fov or --camera, not both")
        if fov_deg is not None:
            check_fov(fov_deg)
        self.camera, self.sky = Camera.load(camera) if camera else None, sky or Sky()
        self.size = size or (self.camera and (self.camera.width, self.camera.height))  # for a table that gives none
        self._fov_deg, self._bayer, self._method = fov_deg, bayer, method_name(method)
        self._dark = read_dark(dark) if dark else None
        self._tables = Tables.open(tables) if tables else None
        self._known: KnownCamera | None = None
        self._unknown = UnknownCamera(self._method, self._tables)

    def read(self, path: Path) -> Shot:
        try:
            picture = read_picture(path)
        except NotAnImage:
            if (table := read_star_table(path)) is None:
                raise
            if not (size := table.size or self.size):
                problem = "is a table of stars, which does not give the image's size"
                raise InputError(f"{path} {problem}; give --size or --camera") from None
            return self.shot_of_spots(str(path), table.spots, size, self.sky.date_of(path))
        for warning in picture.warnings:
            complain(f"{path}: {warning}")
        return self.shot_of_picture(str(path), picture, self.sky.date_of(path))

    def shot_of_picture(self, name: str, picture: Picture, date: datetime | None) -> Shot:
        with _naming(name):
            picture = picture.cleaned(self._dark, self._bayer)
            return self._shot(name, picture, Passes.of_image(picture.pixels), date)

    def shot_of_spots(self, name: str, spots: Doubles, size: tuple[int, int], date: datetime | None) -> Shot:
        check_size(*size, name)
        return self._shot(name, Picture(np.zeros(size[::-1], np.uint8)), Passes(size, spots), date)

    def solve(self, shot: Shot, effort: Effort | None = None) -> Solved:
        picture = shot.picture
        with _naming(shot.name):
            if self.camera:
                self._known = self._known or KnownCamera(self.camera, self._method, self._tables)
                return Solved(picture, *self._known.solve(shot.passes, effort))
            is_possible = FOV_RANGES_DEG["pinhole"][0] <= (picture.fov_deg or 0) <= FOV_RANGES_DEG["fisheye"][1]
            fov_deg = self._fov_deg or (picture.fov_deg if is_possible else None)
            return Solved(picture, *self._unknown.solve(shot.passes, fov_deg, self._fov_deg is not None, effort))

    def _shot(self, name: str, picture: Picture, passes: Passes, date: datetime | None) -> Shot:
        passes.displacement = displacement_at(date, self.sky.site)
        passes.likeliest_aspect = picture.pixel_aspect or passes.likeliest_aspect
        return Shot(name, picture, passes, date)


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error

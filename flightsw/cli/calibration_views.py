"""From the files on `calibrate`'s command line to solved views.

A blind search is slow on a picture that has few stars. So it goes on only until a few views are solved, and the lens
that those give then solves the rest.
"""

from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np

from firmware_tables.errors import InputError
from firmware_tables.image import Tables
from flightsw.cli.console import complain
from flightsw.cli.pictures import PictureSolver, Shot
from flightsw.imaging.timed_tables import has_timed_spots, read_spot_frames
from flightsw.optics.observer import in_utc
from flightsw.optics.rotation import Doubles
from flightsw.solving.attempts import Effort
from flightsw.solving.calibrate import calibrate
from flightsw.solving.known_camera import Found, KnownCamera
from flightsw.solving.solution import Solution

_TABLE_VIEWS = 60  # the most views to take from one table of timed spots
_FIRST_VIEWS = 3  # views to solve by blind search, before the lens is fitted
_MOST_LONG_SEARCHES = 12  # After this many long searches have failed, no more are tried.
_COMMON_SIZES = (
    *((640, 480), (720, 480), (720, 576), (800, 600), (1024, 768), (1024, 1024), (1280, 720), (1280, 800), (1280, 960)),
    *((1280, 1024), (1456, 1088), (1920, 1080), (1920, 1200), (2048, 1536), (2048, 2048), (3280, 2464), (4056, 3040)),
)
_EDGE = 0.05  # the fraction of the picture, at its edge, in which a star finder may report nothing


class Views:
    """The views to calibrate from. Each picture is read again whenever it is needed, to keep few in memory."""

    def __init__(self, solver: PictureSolver, names: list[str]) -> None:
        self.has_bad_input = False
        self.tables: Tables | None = None
        self._solver, self._size = solver, (0, 0)
        self._solved: dict[str, Solution] = {}
        self._reasons: dict[str, str | None] = {}
        self._readers: dict[str, Callable[[], Shot]] = {}
        for name in names:
            if has_timed_spots(Path(name)):
                self._readers |= _views_of_table(solver, Path(name))
            else:
                self._readers[name] = partial(solver.read, Path(name))

    def solve(self) -> dict[str, Solution]:
        self._solve_blind(is_quick=True, wanted_views=_FIRST_VIEWS)
        self._solve_blind(is_quick=False, wanted_views=1)
        for _ in range(2):  # The second round has more views, and so a better lens.
            if self._solved and self._unsolved():
                self._solve_with_fitted_lens()
        if self._solved and len(self._unsolved()) <= _MOST_LONG_SEARCHES:
            for name in self._unsolved():
                self._try(name, lambda shot: Found(*self._solver.solve(shot)[1:]))
        for name in self._unsolved():
            complain(f"{name} is left out: {self._reasons[name]}")
        return {name: self._solved[name] for name in self._readers if name in self._solved}

    def _unsolved(self) -> list[str]:
        return [name for name in self._readers if name not in self._solved]

    def _solve_blind(self, is_quick: bool, wanted_views: int) -> None:
        long_failures = 0
        for name in self._unsolved():
            if len(self._solved) >= wanted_views or long_failures >= _MOST_LONG_SEARCHES:
                return
            is_solved = self._try(name, lambda shot: Found(*self._solver.solve(shot, Effort(is_quick=is_quick))[1:]))
            if not is_solved and not is_quick:
                long_failures += 1

    def _solve_with_fitted_lens(self) -> None:
        assert self.tables
        with suppress(InputError):  # the views so far may be too poor to give a lens
            camera = calibrate(self._solver.camera, list(self._solved.values()), self.tables).camera
            known = KnownCamera(camera, "auto", None)
            for name in self._unsolved():
                self._try(name, lambda shot: known.solve(shot.passes, Effort(is_quick=True)))

    def _try(self, name: str, solve: Callable[..., Found]) -> bool:
        try:
            shot = self._readers[name]()
            if self._solved and shot.passes.size != self._size:
                raise InputError(f"{name} differs in size from the images before it")
            solution, tables = solve(shot)
        except InputError as error:
            complain(error)
            del self._readers[name]
            self.has_bad_input = True
            return False
        if solution.solved:
            self._solved[name], self._size = solution, shot.passes.size
            self.tables = self.tables or tables
        self._reasons[name] = solution.reason
        return solution.solved


def _views_of_table(solver: PictureSolver, path: Path) -> dict[str, Callable[[], Shot]]:
    """Cut the table into equal parts, and take the frame with the most spots from each. The richest comes first."""
    times, frames = read_spot_frames(path)
    if solver.sky.site and not (times.is_utc or solver.sky.date):
        raise InputError(f"{path} has no dates, and --site needs them; give --date, the date at time 0")
    size = solver.size or _likely_size(np.vstack(frames), path)
    counts = np.array([len(frame) for frame in frames])
    parts = np.array_split(np.arange(len(frames)), min(_TABLE_VIEWS, len(frames)))
    zero_s = 0.0 if times.is_utc or not solver.sky.date else in_utc(solver.sky.date).timestamp()
    views: dict[str, Callable[[], Shot]] = {}
    for row in sorted((int(part[counts[part].argmax()]) for part in parts), key=lambda row: -counts[row]):
        name = f"{path}, frame {row + 1}"
        date = datetime.fromtimestamp(zero_s + times.seconds[row], UTC) if times.is_utc or zero_s else None
        views[name] = partial(solver.shot_of_spots, name, frames[row], size, date)
    return views


def _likely_size(spots: Doubles, path: Path) -> tuple[int, int]:
    """Guess the sensor's size, among the common ones. Over a night, the stars reach nearly to every edge."""
    reach = spots[:, :2].max(axis=0, initial=0)
    fitting = [size for size in _COMMON_SIZES if (reach < size).all() and (reach > (1 - _EDGE) * np.array(size)).all()]
    if not fitting:
        raise InputError(f"{path} is a table of stars, which does not give the image's size; give --size or --camera")
    complain(
        "{}: by how far the spots reach, the image is taken to be {} x {}; give --size if not".format(path, *fitting[0])
    )
    return fitting[0]

"""`flightsw calibrate --source`: setting the exposure, gathering views, and telling the user what is still needed."""

import math
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from firmware_tables.errors import InputError
from flightsw.cli.console import complain
from flightsw.cli.pictures import PictureSolver
from flightsw.imaging.frame import Frame, Window
from flightsw.imaging.picture import Picture
from flightsw.imaging.stars import find_broad_stars, find_stars
from flightsw.monitor.focus import measure_focus
from flightsw.optics import rotation
from flightsw.service import board_clock
from flightsw.service.session.auto_exposure import AutoExposure, Limits, Seen, count_saturated
from flightsw.solving.attempts import Effort
from flightsw.solving.solution import Solution
from flightsw.solving.survey import COVERING_STARS, Survey, angle_between
from flightsw.sources.focusing import best_lens_position
from flightsw.sources.opening import open_source
from flightsw.sources.source import Exposure, Source, SourceLost, Wanted

if TYPE_CHECKING:
    from flightsw.monitor.board import Board

_PERIOD_S = 0.2
_LIMITS = Limits(exposure_s=1.0, gain=16.0)  # for a camera that is held still
_WANTED_STARS = 30
_STILL_RAD_S = math.radians(0.3)  # At a higher rate, a rolling shutter would bias the fit.
_TIMEOUT_S = 10.0
_LENS_DELAY_FRAMES = 8
_FULL_SEARCH_PERIOD_FRAMES = 20  # The other frames get a quick search, so that the picture stays live for focusing.


class _LiveCamera:
    """A source with automatic exposure, which is opened again if it is lost."""

    def __init__(self, name: str, wanted: Wanted) -> None:
        self._name, self._wanted = name, wanted
        self.source: Source = open_source(name, wanted)
        self.auto = None if self.source.is_file else AutoExposure(self.source.exposure_s, self.source.gain)
        self._asked: tuple[float, float] | None = None
        self.lens_dioptres: float | None = None  # the best focus, once it has been found

    def frames(self) -> Iterator[Exposure]:
        while True:
            try:
                self._adjust()
                if (exposure := self.source.read(_TIMEOUT_S)) is None:
                    return
                yield exposure
            except SourceLost as error:
                if self.source.is_file:
                    raise
                complain(f"{error}; opening it again")
                self._reopen()

    def star_diameter_at(self, dioptres: float) -> float | None:
        """Move the lens, and measure the stars' diameter in pixels. Frames exposed before the move are skipped."""
        self.source.move_lens(dioptres)
        exposure = next(islice(self.frames(), _LENS_DELAY_FRAMES, None))
        pixels = np.asarray(exposure.image)
        spots = max(find_stars(exposure.image), find_broad_stars(pixels, 4), key=len)
        focus = measure_focus([Window(0, 0, pixels)], spots, self.source.full_scale)
        return focus.diameter_px if focus else None

    def focus(self) -> None:
        complain("focusing; keep the camera on the stars")
        self.lens_dioptres = best_lens_position(self.star_diameter_at)
        self.source.move_lens(self.lens_dioptres or 0.0)

    def close(self) -> None:
        self.source.close()

    def _adjust(self) -> None:
        if self.auto and (wanted := (self.auto.exposure_s, self.auto.gain)) != self._asked:
            try:
                self.source.adjust(_PERIOD_S, *wanted)
                self._asked = wanted
            except InputError as error:
                complain(f"the exposure is left as it is: {error}")
                self.auto = None

    def _reopen(self) -> None:
        self.source.close()
        self.source, self._asked = Source(), None
        while type(self.source) is Source:
            time.sleep(0.5)
            with suppress(SourceLost):
                self.source = open_source(self._name, self._wanted)
        self.source.move_lens(self.lens_dioptres or 0.0)


def gather(name: str, solver: PictureSolver, duration_s: float, monitor: str | None) -> Survey:
    """Gather views until the fit is good, the source ends, the time is up, or the user presses Ctrl-C."""
    given, survey, board = solver.camera, Survey(solver.camera), _board(monitor)
    wanted = Wanted((given.width, given.height), given.line_time_s, _PERIOD_S) if given else Wanted(period_s=_PERIOD_S)
    wanted = replace(wanted, keeps_own_times=True)
    earlier: tuple[float, Solution] | None = None
    with closing(_LiveCamera(name, wanted)) as camera, suppress(KeyboardInterrupt):
        began_s, was_solved = time.monotonic(), True
        complain("point the camera at clear sky and hold it still; then move on by a field or so, and hold it again")
        for count, exposure in enumerate(camera.frames(), 1):
            full_scale = camera.source.full_scale
            frame = Frame(0, image=exposure.image, exposure_s=exposure.exposure_s, gain=exposure.gain)
            known_deg = survey.solutions[0].camera.fov_deg if survey.solutions else None
            is_quick = not camera.source.is_file and (known_deg is not None or count % _FULL_SEARCH_PERIOD_FRAMES != 0)
            shot = solver.shot_of_picture(
                name, Picture(np.asarray(exposure.image), known_deg), _date_of(exposure, camera.source, solver)
            )
            picture, solution, tables = solver.solve(shot, Effort(is_quick=is_quick))
            named = solution.spots[solution.hip >= 0]
            if camera.auto:
                saturated = count_saturated(frame, named, full_scale)
                seen = Seen(len(find_stars(picture.pixels)), len(named), _WANTED_STARS, saturated)
                camera.auto.take(frame, seen, _LIMITS, full_scale)
            if camera.source.has_lens_motor and camera.lens_dioptres is None and (solution.solved or not is_quick):
                camera.focus()
                continue  # the focus changes the focal length, so this frame is of no use
            is_still = camera.source.is_file or (solution.solved and _is_still(earlier, exposure.time_s, solution))
            earlier = (exposure.time_s, solution) if solution.solved else None
            if solution.solved and tables and is_still and survey.offer(solution, tables, exposure.time_s):
                complain(_progress(survey))
            elif not solution.solved and was_solved:
                complain(f"not solved yet: {solution.reason}")
            was_solved = solution.solved
            if board and board.is_watched:
                _show(board, frame._replace(full_scale=full_scale), solution, survey, is_still)
            if survey.is_done or time.monotonic() - began_s > duration_s:
                break
        if camera.lens_dioptres is not None:
            complain(
                f"the camera file holds for the best focus; set lens_position_dioptres = {camera.lens_dioptres:.2f}"
            )
        if camera.auto:
            gain = f" at gain {camera.auto.gain:.3g}" if camera.auto.gain else ""
            complain(f"the exposure was {camera.auto.exposure_s:.3g} s{gain}")
    return survey


def _date_of(exposure: Exposure, source: Source, solver: PictureSolver) -> datetime | None:
    """The date of an exposure. For a file, the date on the command line is the date at the file's time 0."""
    date, site = solver.sky
    if source.is_file and (zero := date or source.date_at_zero):
        return zero + timedelta(seconds=exposure.time_s)
    if not source.is_file and site and (unix_time_s := board_clock.synchronised_unix_time_s()):
        return datetime.fromtimestamp(unix_time_s, UTC)
    if site and not date:
        raise InputError("--site needs the date, and neither the frames nor this board's clock give it; give --date")
    return date


def _is_still(earlier: tuple[float, Solution] | None, time_s: float, solution: Solution) -> bool:
    return earlier is not None and angle_between(earlier[1], solution) < _STILL_RAD_S * (time_s - earlier[0])


def _progress(survey: Survey) -> str:
    rows = " / ".join("".join("#" if stars >= COVERING_STARS else "." for stars in row) for row in survey.coverage)
    need = f"needs {lack}" if (lack := survey.lack()) else "the fit is good"
    return f"view {len(survey.solutions)}, {survey.solutions[-1].stars} stars; covered {rows}; {need}"


def _board(address: str | None) -> "Board | None":
    if not address:
        return None
    from flightsw.monitor.board import Board
    from flightsw.monitor.server import serve

    serve(board := Board(), address)
    return board


def _show(board: "Board", frame: Frame, solution: Solution, survey: Survey, is_still: bool) -> None:
    from flightsw.monitor.board import Snapshot

    assert frame.image is not None
    advice = "Move on by a field or so, and hold still again." if is_still else "Hold the camera still."
    facts = {"Views": str(len(survey.solutions)), "Needs": survey.lack() or "nothing more"}
    if survey.calibration:
        facts["Residuals"] = f"{survey.calibration.rms_px:.2f} px"
    if frame.exposure_s:
        facts["Exposure"] = f"{1000 * frame.exposure_s:.3g} ms" + (f", gain {frame.gain:.3g}" if frame.gain else "")
    board.snapshots[0] = Snapshot(
        size=(frame.image.shape[1], len(frame.image)),
        frame=frame,
        mode="CALIBRATING",
        is_valid=solution.solved,
        explanation=advice if solution.solved else f"Not solved: {solution.reason}.",
        facts=facts,
        quaternion=None if solution.quaternion is None else rotation.normalised(solution.quaternion),
        numbers=solution.hip[solution.hip >= 0],
        named=solution.spots[solution.hip >= 0],
        full_scale=frame.full_scale,
        coverage=survey.coverage.tolist(),
    )

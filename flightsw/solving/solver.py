"""Lost in space: methods take turns proposing, until the verifier accepts one."""

import threading
from collections.abc import Sequence
from datetime import datetime

from flightsw.config import require_range, require_type
from flightsw.optics.camera import Camera
from flightsw.optics.observer import NO_DISPLACEMENT, Displacement, Observer
from flightsw.optics.rotation import Doubles
from flightsw.solving import optics
from flightsw.solving.ladder import (
    AXIS_TOO_FAR,
    LEAST_STARS,
    MAX_CHANCE,
    MISFIT,
    UNKNOWN_RATE_RAD_S,
    Ladder,
    Rung,
    SearchLimits,
    rungs_for,
)
from flightsw.solving.methods import method_name
from flightsw.solving.origin import lies_off_sensor, off_sensor_message
from flightsw.solving.solution import Solution, unsolved
from flightsw.solving.tables import TableSource, tables_for


def too_few(usable: int) -> str:
    noun = "spot" if usable == 1 else "spots"
    return (
        f"only {usable} usable {noun}, and {LEAST_STARS} stars are the least that will do; "
        "lengthen the exposure or raise the gain, and check the focus"
    )


class Solver:
    """Finds the attitude of single frames.

    `tables` is the path of a table image; by default one is built and cached. `max_chance` is the accepted chance
    of a false fix in a frame. `effort` scales the search budget. With `date`, and optionally the velocity relative
    to the Earth in ICRS, stellar aberration is corrected.
    """

    def __init__(
        self,
        camera: Camera,
        method: str = "auto",
        *,
        tables: TableSource = None,
        max_chance: float = MAX_CHANCE,
        effort: float = 1.0,
        date: datetime | str | None = None,
        velocity_km_s: Sequence[float] = (0.0, 0.0, 0.0),
    ) -> None:
        require_type("the camera", camera, Camera, "a Camera, as from Camera.load")
        require_range("max_chance", max_chance, 1e-30, 0.1)
        require_range("effort", effort, 1e-3, 1e4)
        method = method_name(method)
        self._camera = camera
        self._lock = threading.RLock()  # the kernels' work space serves one frame at a time
        limits = SearchLimits(max_chance, effort, hold_axis=True)
        self._tables, self._limits = tables_for(camera, method, tables), limits
        self._ladder = Ladder(self._tables, camera, self._rungs(method), limits)
        self._displace(NO_DISPLACEMENT if date is None else Observer(date, 0, velocity_km_s).displacement(0))
        verifier = self._ladder.verifier
        verifier.set_shutter(camera.line_time_s, (0.0, 0.0, 0.0), UNKNOWN_RATE_RAD_S)
        verifier.limit_axis(camera.axis, optics.axis_reach_px(self._camera))

    def solve(self, spots: Doubles) -> Solution:
        """Identify rows of x, y, magnitude, in any order."""
        verifier, camera = self._ladder.verifier, self._camera
        with self._lock:
            usable = verifier.load(spots)
            if verifier.off_sensor and lies_off_sensor(verifier, usable, spots, camera):
                reason = off_sensor_message(camera)
            elif rung := self._ladder.climb_interleaved():
                return Solution(camera, self._displacement, spots, rung.method, *verifier.outcome(), verifier.surplus)
            else:
                reason = self._why(usable)
            return unsolved(camera, spots, reason, verifier.surplus)

    def _displace(self, displacement: Displacement) -> None:
        self._displacement = displacement
        self._ladder.verifier.set_displacement(displacement)

    def _rungs(self, method: str) -> list[Rung]:
        return rungs_for(self._camera, method)

    def _why(self, usable: int) -> str:
        if usable < LEAST_STARS:
            return too_few(usable)
        tried = " and ".join(dict.fromkeys(rung.method for rung in self._ladder.rungs))
        if self._ladder.best_failure == AXIS_TOO_FAR:
            return (
                f"{tried} recognised stars among {usable} spots, but only with the optical axis over "
                f"{optics.axis_reach_px(self._camera):.0f} pixels from the camera's; "
                "check for cropping, and the spots' origin"
            )
        if self._ladder.best_failure == MISFIT:
            return (
                f"{tried} recognised stars among {usable} spots, but they do not lie where the camera model puts them; "
                "use method auto, run `flightsw calibrate`, or raise centroid_sigma_px"
            )
        return (
            f"{tried} found no star pattern among {usable} spots; check the field of view and whether the image is "
            "mirrored, and that the brightest spots are stars"
        )


class PatientSolver(Solver):
    """For offline work. The ladder is first climbed on a flight budget, so that what is easy stays quick.

    Then the search with the camera held fixed goes on, with all the effort given. It accepts nothing that it would not
    have accepted before, since the chance bound counts every hypothesis whether or not it was tried.
    """

    def _rungs(self, method: str) -> list[Rung]:
        effort, rungs = self._limits.effort, super()._rungs(method)
        if effort <= 1:
            return rungs
        deep = [rung for rung in rungs if not rung.fits_camera][-1:] or rungs[:1]
        return [rung._replace(budget_divisor=effort) for rung in rungs] + deep

"""Lost in space: methods take turns proposing, until the verifier accepts one."""

import threading
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from flightsw.config import require_range
from flightsw.optics.aberration import Observer
from flightsw.optics.camera import Camera, lens_of
from flightsw.optics.rotation import Doubles
from flightsw.solving import optics
from flightsw.solving.methods import method_name, new_kernel
from flightsw.solving.optics import Optics
from flightsw.solving.solution import Solution
from flightsw.solving.tables import TableSource, blaming_tables, tables_for
from flightsw_ext.match.sky import Sky
from flightsw_ext.match.verifier import Verifier
from flightsw_ext.methods.method import VERDICTS

UNMATCHED, VERIFIED, MISFIT = VERDICTS
MAX_CHANCE = 1e-5
LEAST_STARS = 4
FRAME_BUDGET = 4_000_000  # in the kernels' units of effort


class Step(NamedTuple):
    method: str
    optics: Optics
    share: float  # of the frame's budget, and of its chance of a false fix


def steps_for(camera: Camera, method: str) -> list[Step]:
    if method == "auto":
        return [
            Step("pyramid", optics.fixed(camera), 0.45),
            Step("ndsia", optics.drifted(camera), 0.22),
            Step("ndsia", optics.rough(camera), 0.08),
        ]
    if method == "ndsia":
        return [Step(method, optics.drifted(camera), 0.8), Step(method, optics.rough(camera), 0.2)]
    return [Step(method, optics.fixed(camera), 1.0)]


def too_few(usable: int) -> str:
    return (
        f"only {usable} usable spot{'s' * (usable != 1)}, and {LEAST_STARS} stars are the least that will do; "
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
        date: datetime | None = None,
        velocity_km_s: Sequence[float] = (0.0, 0.0, 0.0),
    ) -> None:
        require_range("max_chance", max_chance, 1e-30, 0.1)
        require_range("effort", effort, 1e-3, 1e4)
        method = method_name(method)
        self._camera = camera
        self._lock = threading.Lock()  # the kernels' work space serves one frame at a time
        self._tables = tables_for(camera, method, tables)
        steps = self._steps(method)
        with blaming_tables(self._tables):
            self._verifier = Verifier(Sky(self._tables), lens_of(camera))
            self._kernels = [(step.method, new_kernel(step.method, self._verifier)) for step in steps]
        for step, (_, kernel) in zip(steps, self._kernels, strict=True):
            slack = step.optics._replace(
                prior_sigmas=() if step.optics.prior_sigmas else optics.drifted(camera).prior_sigmas
            )
            kernel.configure(step.optics, slack, max_chance * step.share, int(FRAME_BUDGET * effort * step.share), True)
        self._aberration = Observer(date, 0, velocity_km_s).velocity_over_c(0) if date else (0.0, 0.0, 0.0)
        self._verifier.set_aberration(*self._aberration)

    def solve(self, spots: Doubles) -> Solution:
        """Identify rows of x, y, magnitude, in any order."""
        verifier = self._verifier
        misfit = False
        with self._lock:
            usable = verifier.load(spots)
            for name, kernel in self._kernels:
                verdict = kernel.run()
                if verdict == VERIFIED:
                    return Solution(self._camera, self._aberration, spots, name, *verifier.outcome(), verifier.surplus)
                misfit |= verdict == MISFIT
            dropped = verifier.surplus
        unnamed, reason = np.full(len(spots), -1, np.int64), self._why(usable, misfit)
        return Solution(
            self._camera, self._aberration, spots, None, None, unnamed, dropped_spots=dropped, reason=reason
        )

    def _steps(self, method: str) -> list[Step]:
        return steps_for(self._camera, method)

    def _why(self, usable: int, misfit: bool) -> str:
        if usable < LEAST_STARS:
            return too_few(usable)
        tried = " and ".join(dict.fromkeys(name for name, _ in self._kernels))
        if misfit:
            return (
                f"{tried} recognised stars among {usable} spots, but they do not lie where the camera model puts them; "
                "use method auto, run `flightsw calibrate`, or raise centroid_sigma_px"
            )
        return (
            f"{tried} found no star pattern among {usable} spots; check the field of view and whether the image is "
            "mirrored, and that the brightest spots are stars"
        )

"""Solving one picture from Python. attempts.py has the ladder of searches."""

from datetime import datetime
from functools import lru_cache

from firmware_tables.errors import InputError
from flightsw.config import require_range, require_type
from flightsw.imaging.passes import Passes
from flightsw.imaging.raw import AnyImage
from flightsw.optics.camera import Camera
from flightsw.optics.observer import displacement_at
from flightsw.solving.attempts import Effort
from flightsw.solving.known_camera import KnownCamera
from flightsw.solving.methods import method_name
from flightsw.solving.solution import Solution
from flightsw.solving.tables import TableSource
from flightsw.solving.unknown_camera import UnknownCamera


@lru_cache(2)
def _kept(camera: Camera | None, method: str) -> KnownCamera | UnknownCamera:
    return KnownCamera(camera, method, None) if camera else UnknownCamera(method, None)


def solve_image(
    image: AnyImage,
    camera: Camera | None = None,
    *,
    fov_deg: float | None = None,
    method: str = "auto",
    tables: TableSource = None,
    date: datetime | str | None = None,
    time_limit_s: float | None = None,
) -> Solution:
    """Solve a 2-D uint8 or uint16 image or a `RawImage`, given a camera, a field of view within 10%, or neither.

    With no camera, the lens is fitted, a mirrored image is recognised (see `solution.camera`), and the quaternion's +Z
    is the image centre. No further search is begun once `time_limit_s` has passed.
    """
    require_type("the camera", camera, (Camera, type(None)), "a Camera; give a field of view as fov_deg")
    if camera and fov_deg is not None:
        raise InputError("give either a camera or a field of view, not both")
    if time_limit_s is not None:
        require_range("time_limit_s", time_limit_s, 1e-3, 1e6)
    effort = Effort(time_limit_s)
    passes, method = Passes.of_image(image), method_name(method)
    passes.displacement = displacement_at(date)
    if tables is None:
        solver = _kept(camera, method)
    else:  # the file may have changed since the last call
        solver = KnownCamera(camera, method, tables) if camera else UnknownCamera(method, tables)
    if isinstance(solver, KnownCamera):
        return solver.solve(passes, effort).solution
    return solver.solve(passes, fov_deg, fov_deg is not None, effort).solution

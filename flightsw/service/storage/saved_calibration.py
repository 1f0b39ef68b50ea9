"""The calibration found in flight, kept across restarts as a camera file."""

import math
import zlib
from pathlib import Path

from firmware_tables.errors import InputError
from firmware_tables.files import blaming, write_text
from flightsw.optics.camera import Camera, camera_text, changed, read_camera
from flightsw.service.storage.appender import warn
from flightsw.solving.optics import axis_reach_px

_LEAST_INTERVAL_S = 30  # flash wears out


def _fingerprint(camera: Camera) -> str:
    """Of the geometry. Saved files hold it, so it must never change."""
    numbers = (camera.width, camera.height, camera.focal_length_px, camera.pixel_aspect, *camera.axis)
    text = ",".join(f"{number:.6f}" for number in (*numbers, *camera.distortion, camera.mirrored))
    text += "" if camera.projection == "pinhole" else f",{camera.projection}"
    return f"{zlib.crc32(text.encode()):08x}"


def calibration_text(camera: Camera, file_camera: Camera) -> str:
    return camera_text(camera, _fingerprint(file_camera))


class SavedCalibration:
    """`camera` is the given one, with the saved geometry if that was derived from it."""

    def __init__(self, path: Path, given: Camera) -> None:
        self.camera = self._given = given
        self.failures = 0
        self._path, self._refines = path, _fingerprint(given)
        self._saved_s = -math.inf
        if not path.parent.is_dir():
            raise InputError(f"cannot keep the calibration in {path}: there is no folder {path.parent}")
        if path.exists():
            self._restore(given)

    def keep(self, camera: Camera, now_s: float, is_urgent: bool = False) -> None:
        """Save a camera that has changed, unless one was saved a moment ago. A return to the file is saved at once."""
        is_dropped = camera == self._given and not self.failures
        if camera is self.camera or (now_s - self._saved_s < _LEAST_INTERVAL_S and not (is_dropped or is_urgent)):
            return
        self._saved_s = now_s
        try:
            if camera == self._given:
                with blaming(self._path, "remove"):
                    self._path.unlink(missing_ok=True)
            else:
                write_text(self._path, calibration_text(camera, self._given))
            self.camera = camera
        except InputError as error:
            self.failures += 1
            warn(f"{error}; tracking goes on")

    def _restore(self, given: Camera) -> None:
        saved, refines = read_camera(self._path)
        if refines is None:
            raise InputError(f"{self._path} is not a saved calibration, and would be overwritten")
        if refines != self._refines:
            warn(f"{self._path} was saved for another camera file, and is not used")
            return
        if math.dist(saved.axis, given.axis) > axis_reach_px(given):
            warn(f"{self._path} puts the axis further from the camera file's than it can be, and is not used")
            return
        fitted = ("focal_length_px", "axis_px", "axis_sigma_px", "distortion")
        self.camera = changed(given, **{name: getattr(saved, name) for name in fitted})

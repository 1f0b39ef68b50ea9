"""The calibration found in flight, kept across restarts as a camera file."""

import math
import zlib
from pathlib import Path

from flightsw.optics.camera import Camera, camera_text, changed, read_camera
from flightsw.service.storage.saved_file import NotOursError, SavedFile, Saver
from flightsw.service.storage.writer import warn
from flightsw.solving.optics import axis_reach_px

_LEAST_INTERVAL_S = 30  # Writes are spaced out to spare the flash memory.


def _fingerprint(camera: Camera) -> str:
    """A checksum of the camera's geometry. Saved files store it, so this calculation must never change."""
    numbers = (camera.width, camera.height, camera.focal_length_px, camera.pixel_aspect, *camera.axis)
    text = ",".join(f"{number:.6f}" for number in (*numbers, *camera.distortion, camera.mirrored))
    text += "" if camera.projection == "pinhole" else f",{camera.projection}"
    return f"{zlib.crc32(text.encode()):08x}"


def calibration_text(camera: Camera, file_camera: Camera) -> str:
    return camera_text(camera, _fingerprint(file_camera))


def _read(path: Path) -> tuple[Camera, str]:
    camera, refines = read_camera(path)
    if refines is None:
        raise NotOursError("it is a camera file, and not a saved calibration")
    return camera, refines


class SavedCalibration:
    """`camera` is the given one, with the saved geometry if that was derived from it."""

    def __init__(self, path: Path, given: Camera, saver: Saver) -> None:
        self.camera = self._given = given
        self._path, self._refines = path, _fingerprint(given)
        self._file = SavedFile(path, saver, _LEAST_INTERVAL_S)
        if saved := self._file.load(_read, restores_missing=False):
            self._restore(given, *saved)

    def keep(self, camera: Camera, now_s: float, is_urgent: bool = False) -> None:
        """Save a camera that has changed, unless one was saved a moment ago. A return to the file is saved at once."""
        if camera is self.camera and not self._file.has_failed:
            return
        is_dropped = camera == self._given
        if self._file.is_due(now_s, is_urgent or (is_dropped and not self._file.has_failed)):
            self._file.save(None if is_dropped else calibration_text(camera, self._given).encode(), now_s)
            self.camera = camera

    def _restore(self, given: Camera, saved: Camera, refines: str) -> None:
        if refines != self._refines:
            warn(f"{self._path} was saved for another camera file, and is not used")
            return
        if math.dist(saved.axis, given.axis) > axis_reach_px(given):
            warn(f"{self._path} puts the axis implausibly far from the camera file's, and is not used")
            return
        fitted = ("focal_length_px", "axis_px", "axis_sigma_px", "distortion")
        self.camera = changed(given, **{name: getattr(saved, name) for name in fitted})

"""The defect map found in flight, kept across restarts beside the saved calibration."""

import math
from pathlib import Path

import msgspec

from firmware_tables.errors import InputError
from firmware_tables.files import read_text, write_text
from flightsw.config import check_format
from flightsw.optics.camera import Camera
from flightsw.service.storage.appender import warn
from flightsw_ext.detect.defects import DefectMap

FORMAT_VERSION = 1
_LEAST_INTERVAL_S = 300  # flash wears out, and a lost map is learnt again in seconds
_SIZE_LIMIT_BYTES = 64_000_000


class _Version(msgspec.Struct):
    format: int


class _File(_Version):
    width: int
    height: int
    pixels: list[tuple[int, int]]  # x and y


def defects_path(calibration: Path) -> Path:
    return calibration.with_name(f"{calibration.name}.defects")


def defects_text(defects: DefectMap) -> str:
    pixels = [(place % defects.width, place // defects.width) for place in defects.defects().tolist()]
    return msgspec.json.encode(_File(FORMAT_VERSION, defects.width, defects.height, pixels)).decode() + "\n"


class SavedDefects:
    """`places` are those restored, each as row times width plus column."""

    def __init__(self, path: Path, camera: Camera) -> None:
        self.failures = 0
        self.places: list[int] = []
        self._path, self._size = path, (camera.width, camera.height)
        if path.exists():
            self._restore()
        self._saved_s, self._saved = -math.inf, (0, len(self.places))  # the map's count of changes, and of pixels

    def keep(self, defects: DefectMap, now_s: float, is_urgent: bool = False) -> None:
        """Save a map that has changed, unless one was saved a short while ago."""
        if (defects.changes, defects.count) == self._saved or (
            now_s - self._saved_s < _LEAST_INTERVAL_S and not is_urgent
        ):
            return
        self._saved_s = now_s
        try:
            write_text(self._path, defects_text(defects))
            self._saved = (defects.changes, defects.count)
        except InputError as error:
            self.failures += 1
            warn(f"{error}; tracking goes on")

    def _restore(self) -> None:
        text, (width, height) = read_text(self._path, _SIZE_LIMIT_BYTES), self._size
        try:
            check_format(msgspec.json.decode(text, type=_Version).format, FORMAT_VERSION, self._path)
            saved = msgspec.json.decode(text, type=_File)
        except msgspec.DecodeError as error:
            raise InputError(f"{self._path} is not a saved defect map, and would be overwritten: {error}") from error
        if (saved.width, saved.height) != self._size:
            warn(f"{self._path} was saved for a sensor of another size, and is not used")
            return
        self.places = [y * width + x for x, y in saved.pixels if 0 <= x < width and 0 <= y < height]

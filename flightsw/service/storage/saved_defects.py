"""The defect map found in flight, kept across restarts beside the saved calibration."""

from pathlib import Path

import msgspec

from flightsw.optics.camera import Camera
from flightsw.service.storage.saved_file import SavedFile, Saver, Versioned, read_json
from flightsw.service.storage.writer import warn
from flightsw_ext.detect.defects import DefectMap

FORMAT_VERSION = 1
_LEAST_INTERVAL_S = 300  # flash wears out, and a lost map is learnt again in seconds


class _File(Versioned):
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

    def __init__(self, path: Path, camera: Camera, saver: Saver) -> None:
        self.places: list[int] = []
        self._file, width, height = SavedFile(path, saver, _LEAST_INTERVAL_S), camera.width, camera.height
        saved = self._file.load(lambda path: read_json(path, _File, FORMAT_VERSION), restores_missing=False)
        if saved and (saved.width, saved.height) != (width, height):
            warn(f"{path} was saved for a sensor of another size, and is not used")
        elif saved:
            self.places = [y * width + x for x, y in saved.pixels if 0 <= x < width and 0 <= y < height]
        self._saved = (0, len(self.places))  # the map's count of changes, and of pixels

    def keep(self, defects: DefectMap, now_s: float, is_urgent: bool = False) -> None:
        """Save a map that has changed, unless one was saved a short while ago."""
        has_changed = (defects.changes, defects.count) != self._saved or self._file.has_failed
        if has_changed and self._file.is_due(now_s, is_urgent):
            self._file.save(defects_text(defects).encode(), now_s)
            self._saved = (defects.changes, defects.count)

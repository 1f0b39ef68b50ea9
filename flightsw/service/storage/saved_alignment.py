"""The heads' mountings as they were aligned in flight, kept across restarts beside the saved calibration."""

import math
from pathlib import Path

import msgspec

from firmware_tables.errors import InputError
from firmware_tables.files import read_text, write_text
from flightsw.config import SIZE_LIMIT_BYTES, check_format
from flightsw.executive.estimation.alignment import Alignment
from flightsw.optics import rotation
from flightsw.optics.rotation import ARCSEC, Quaternion
from flightsw.service.storage.appender import warn

FORMAT_VERSION = 1
_LEAST_INTERVAL_S = 300  # flash wears out
_LEAST_CHANGE_RAD = 2 * ARCSEC


class _Head(msgspec.Struct, frozen=True):
    file: Quaternion  # the mounting in the camera file
    aligned: Quaternion | None


class _Version(msgspec.Struct):
    format: int


class _File(_Version):
    heads: list[_Head]


def alignment_path(calibration: Path) -> Path:
    return calibration.with_name(f"{calibration.name}.alignment")


def alignment_text(alignment: Alignment) -> str:
    return msgspec.json.encode(_File(FORMAT_VERSION, _heads(alignment))).decode() + "\n"


def _heads(alignment: Alignment) -> list[_Head]:
    return [_Head(file, alignment.learnt(head)) for head, file in enumerate(alignment.file_mountings)]


def _are_near(one: Quaternion, other: Quaternion) -> bool:
    return math.hypot(*rotation.turn_between(one, other)) < _LEAST_CHANGE_RAD


class SavedAlignment:
    def __init__(self, path: Path) -> None:
        self.failures = 0
        self._path, self._saved_s = path, -math.inf
        self._heads: list[_Head] = []
        if path.exists():
            text = read_text(path, SIZE_LIMIT_BYTES)
            try:
                check_format(msgspec.json.decode(text, type=_Version).format, FORMAT_VERSION, path)
                self._heads = msgspec.json.decode(text, type=_File).heads
            except msgspec.DecodeError as error:
                raise InputError(f"{path} is not a saved alignment, and would be overwritten: {error}") from error
            if not all(
                abs(math.hypot(*one) - 1) < 1e-3 for head in self._heads for one in (head.file, head.aligned) if one
            ):
                raise InputError(f"{path} holds a quaternion that is not of unit length")

    def mounting(self, head: int, files: list[Quaternion]) -> Quaternion | None:
        """It holds only while that head's camera file, and the first's, give the mountings that they did."""
        saved = self._heads
        holds = head < len(saved) and all(_are_near(saved[one].file, files[one]) for one in (0, head))
        return saved[head].aligned if holds else None

    def keep(self, alignment: Alignment, now_s: float, is_urgent: bool = False) -> None:
        if now_s - self._saved_s < _LEAST_INTERVAL_S and not is_urgent:
            return
        files = alignment.file_mountings
        if all(
            _are_near(self.mounting(head, files) or files[head], now) for head, now in enumerate(alignment.mountings)
        ):
            return
        self._saved_s = now_s
        try:
            write_text(self._path, alignment_text(alignment))
            self._heads = _heads(alignment)
        except InputError as error:
            self.failures += 1
            warn(f"{error}; tracking goes on")

"""The heads' mountings as they were aligned in flight, kept across restarts beside the saved calibration."""

import math
from pathlib import Path

import msgspec

from firmware_tables.errors import InputError
from flightsw.executive.estimation.alignment import Alignment
from flightsw.optics import rotation
from flightsw.optics.rotation import ARCSEC, Quaternion
from flightsw.service.storage.saved_file import SavedFile, Saver, Versioned, read_json

FORMAT_VERSION = 1
_LEAST_INTERVAL_S = 300  # Writes are spaced out to spare the flash memory.
_LEAST_CHANGE_RAD = 2 * ARCSEC


class _Head(msgspec.Struct, frozen=True):
    file: Quaternion  # the mounting in the camera file
    aligned: Quaternion | None


class _File(Versioned):
    heads: list[_Head]


def alignment_path(calibration: Path) -> Path:
    return calibration.with_name(f"{calibration.name}.alignment")


def alignment_text(alignment: Alignment) -> str:
    return msgspec.json.encode(_File(FORMAT_VERSION, _heads(alignment))).decode() + "\n"


def _heads(alignment: Alignment) -> list[_Head]:
    return [_Head(file, alignment.learnt(head)) for head, file in enumerate(alignment.file_mountings)]


def _are_near(one: Quaternion, other: Quaternion) -> bool:
    return math.hypot(*rotation.turn_between(one, other)) < _LEAST_CHANGE_RAD


def _read(path: Path) -> list[_Head]:
    heads = read_json(path, _File, FORMAT_VERSION).heads
    if not all(abs(math.hypot(*one) - 1) < 1e-3 for head in heads for one in (head.file, head.aligned) if one):
        raise InputError(f"{path} holds a quaternion that is not of unit length")
    return heads


class SavedAlignment:
    def __init__(self, path: Path, saver: Saver) -> None:
        self._file = SavedFile(path, saver, _LEAST_INTERVAL_S)
        self._heads = self._file.load(_read, restores_missing=False) or []

    def mounting(self, head: int, files: list[Quaternion]) -> Quaternion | None:
        """A head's saved mounting, or None if the mounting in its camera file, or in head 0's, has changed since."""
        saved = self._heads
        holds = head < len(saved) and all(_are_near(saved[one].file, files[one]) for one in (0, head))
        return saved[head].aligned if holds else None

    def keep(self, alignment: Alignment, now_s: float, is_urgent: bool = False) -> None:
        if not self._file.is_due(now_s, is_urgent):
            return
        files = alignment.file_mountings
        saved = [self.mounting(head, files) or file for head, file in enumerate(files)]
        if self._file.has_failed or not all(map(_are_near, saved, alignment.mountings)):
            self._file.save(alignment_text(alignment).encode(), now_s)
            self._heads = _heads(alignment)

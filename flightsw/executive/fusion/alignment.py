"""The heads' mountings: from their camera files, and as the alignment filter has learnt them."""

import math
from collections.abc import Sequence

from flightsw.executive.settings import Settings
from flightsw.optics import rotation
from flightsw.optics.rotation import ARCSEC, Quaternion
from flightsw_ext.fusion.alignment import AlignmentFilter

_SAVED_SIGMA_RAD = 60 * ARCSEC  # by which a mounting may have moved since it was saved, as with the season


class Alignment(AlignmentFilter):
    def __init__(self, file_mountings: Sequence[Quaternion], settings: Settings) -> None:
        super().__init__(len(file_mountings))
        self.file_mountings = [rotation.normalised(mounting) for mounting in file_mountings]
        self.is_measured = [False] * self.heads  # against the body, in this run
        self.configure(settings)
        for head in range(self.heads):
            self.forget(head)

    @property
    def mountings(self) -> list[Quaternion]:
        return [self.mounting(head) for head in range(self.heads)]

    def configure(self, settings: Settings) -> None:
        self.least_walk_rad = settings.alignment_walk_arcsec * ARCSEC
        self._file_sigma_rad = math.radians(settings.alignment_sigma_deg)

    def from_file_rad(self, head: int) -> float:
        return math.hypot(*rotation.turn_between(self.file_mountings[head], self.mounting(head)))

    def learnt(self, head: int) -> Quaternion | None:
        """The mounting, unless it is still the file's."""
        return self.mounting(head) if self.from_file_rad(head) > 1e-12 else None

    def forget(self, head: int) -> None:
        """Go back to the camera file's mounting, which for the first head is right by definition."""
        self.start(head, self.file_mountings[head], self._file_sigma_rad if head else 0.0)
        self.is_measured[head] = head == 0

    def restore(self, head: int, mounting: Quaternion) -> None:
        self.start(head, mounting, min(_SAVED_SIGMA_RAD, self._file_sigma_rad))

"""What every source of images offers."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_tables.errors import InputError
from flightsw.imaging.raw import AnyImage


class Exposure(NamedTuple):
    """`time_s` is the middle of the exposure of the middle row: on the system's steady clock, or in a file its own."""

    image: AnyImage  # in the converter's own counts; a camera's buffer is not filled again until this is dropped
    time_s: float
    exposure_s: float = 0.0  # that this very frame had, or 0 if that is not known
    gain: float = 0.0


@dataclass(frozen=True)
class Wanted:
    """What the camera file and the settings say of the camera, before it is opened."""

    size: tuple[int, int] | None = None
    line_time_s: float = 0.0
    period_s: float = 0.1
    keeps_own_times: bool = False  # a folder's pictures go by the times that they give, if they all give one


class SourceLost(InputError):
    """The source has stalled or gone. Opening it again may help."""


class Source:
    """A subclass sets the geometry when it is opened, and overrides `read`."""

    width: int
    height: int
    full_scale: int  # the count of a saturated pixel
    is_file = False  # it has times of its own, and an end
    is_simulated = False
    has_lens_motor = False
    date_at_zero: datetime | None = None  # of a file's times, if it says
    exposure_s = gain = 0.0  # 0: not known

    def adjust(self, period_s: float, exposure_s: float, gain: float) -> None:
        """An exposure or gain of 0 is left alone. Raises InputError if the camera cannot comply."""
        if exposure_s or gain:
            raise InputError("this source has no exposure or gain")

    def move_lens(self, dioptres: float) -> None:
        """0 is focused at infinity. A camera with no lens motor does nothing."""

    def read(self, timeout_s: float) -> Exposure | None:
        """The newest frame, or a file's next. None at the end of a file. Raises SourceLost if none comes in time."""
        raise NotImplementedError

    def close(self) -> None:
        """Free the device."""


def lent(buffer: Any, give_back: Callable[[], object]) -> NDArray[np.uint8]:
    """A driver's bytes, not copied. `give_back` is called, on any thread, once nothing refers to them any more."""
    data = np.frombuffer(memoryview(buffer), np.uint8)
    weakref.finalize(data, give_back).atexit = False
    return data


def middle_s(first_row_read_s: float, exposure_s: float, height: int, line_time_s: float) -> float:
    """Return the middle row's mid-exposure time. The first row's exposure ends as its readout begins."""
    return first_row_read_s - exposure_s / 2 + abs(line_time_s) * (height - 1) / 2

from collections.abc import Callable
from typing import Final

from numpy.typing import ArrayLike

from flightsw_ext.arrays import Triple

MOST_BUFFERS: int

class Fingerprints:
    is_frozen: Final[bool]
    def spots(self, spots: ArrayLike) -> bool: ...
    def note_image(self, fingerprint: int, is_blank: Callable[[], bool]) -> bool: ...
    def note_windows(self, is_repeat: bool) -> bool: ...

class Odometer:
    has_gap: Final[bool]
    def __init__(self, least_across_rad: float, least_roll_rad: float) -> None: ...
    def is_due(self, time_s: float, rate_rad_s: Triple | None) -> bool: ...
    def take_turn(self) -> Triple: ...

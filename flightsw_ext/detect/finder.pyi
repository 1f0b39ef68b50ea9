from numpy.typing import ArrayLike

from flightsw_ext.arrays import Doubles

SIDE_LIMIT: int

class Finder:
    def __init__(self, height: int, width: int) -> None: ...
    @property
    def shape(self) -> tuple[int, int]: ...
    def search(
        self, image: ArrayLike, sigmas: float, keep_sharp: bool, wanted: int, drop_hits: bool = False
    ) -> int: ...
    def found(self) -> Doubles: ...
